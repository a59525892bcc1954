"""Equalities leave an offset and a null space, in which the problem is again a free one."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from polyquery._types import EPS, Floats
from polyquery.regression.constrained.conditions import InfeasibleError
from polyquery.regression.norm import Norm
from polyquery.regression.problem import Basis, Explicit, Problem
from polyquery.regression.solvers.certificate import Optimum

# Equalities count as dependent below this singular value, and as unmet by this part of their terms.
_DEPENDENT, _UNMET = 64 * EPS, 1e-9
_REFINEMENTS = 2
_SMALL_RESIDUALS = 1e-3


@dataclass(frozen=True, eq=False)
class Subspace:
    """The coefficients `origin + directions @ z`. The directions are orthonormal on the problem's rows."""

    origin: Floats
    directions: Floats

    @staticmethod
    def of(problem: Problem, rows: Floats, values: Floats) -> Subspace:
        """Where rows @ c = values. The origin is the least-squares fit there, unless 0 does as well."""
        gram, right = problem.normal_equations
        origin, root = gram.solve(right), gram.root
        if not len(rows):
            return Subspace(origin * _is_worth_centring(problem, origin), root)
        lengths = np.hypot.reduce(rows @ root, axis=1)
        lengths[lengths == 0] = 1
        left, sizes, turned = np.linalg.svd(rows @ root / lengths[:, None])
        rank = int((sizes > _DEPENDENT).sum())
        inverse = root @ (turned[:rank].T / sizes[:rank]) @ left[:, :rank].T / lengths
        terms = np.abs(rows) @ np.abs(origin)
        for _ in range(1 + _REFINEMENTS):
            origin = origin + inverse @ (values - rows @ origin)
        if (np.abs(values - rows @ origin) > _UNMET * (terms + np.abs(rows) @ np.abs(origin))).any():
            raise InfeasibleError
        return Subspace(origin, root @ turned[rank:].T)

    def at(self, z: Floats) -> Floats:
        return self.origin + self.directions @ z

    def restated(self, best: Optimum, whole: Problem, norm: Norm) -> Optimum:
        """An optimum for z, as one of the whole problem."""
        return replace(best, coefficients=self.directions @ best.coefficients).shifted(
            self.origin, whole, norm
        )

    def problem(self, whole: Problem) -> Problem:
        """That for z. It reads the rows as the whole one does, so large inputs still go by passes."""
        if isinstance(whole.basis, Explicit):
            matrix, b = whole.dense()
            return Problem.explicit(matrix @ self.directions, b - matrix @ self.origin)
        inner, (gram, right) = (
            whole.centred(self.origin) if self.origin.any() else whole,
            whole.normal_equations,
        )
        known = whole.known and (whole.known[0], (right - gram.matrix @ self.origin) @ self.directions)
        return replace(inner, basis=_Combined(whole.basis, self.directions), known=known)


def _is_worth_centring(problem: Problem, fit: Floats) -> bool:
    """Subtracting the fit costs every pass an evaluation. It pays if the residuals are far smaller than b."""
    if problem.witnesses is None:
        return True
    matrix, b = problem.dense(problem.witnesses)
    return bool(np.median(np.abs(b - matrix @ fit)) <= _SMALL_RESIDUALS * np.abs(b).max())


class _Combined(Basis):
    """Combinations of the columns of another basis, whose fast products it keeps."""

    def __init__(self, basis: Basis, directions: Floats) -> None:
        self._basis, self._directions, self.is_compiled = basis, directions, basis.is_compiled

    @property
    def columns(self) -> int:
        return int(self._directions.shape[1])

    def matrix(self, x: Floats) -> Floats:
        return self._basis.matrix(x) @ self._directions

    def apply(self, x: Floats, coefficients: Floats) -> Floats:
        return self._basis.apply(x, self._directions @ coefficients)

    def adjoint(self, x: Floats, vector: Floats) -> Floats:
        return self._basis.adjoint(x, vector) @ self._directions

    def moments(self, x: Floats, weights: Floats) -> Floats:
        return self._basis.moments(x, weights)

    def gram(self, moments: Floats) -> Floats:
        return self._directions.T @ self._basis.gram(moments) @ self._directions

    def quadratic(self, root: Floats) -> Callable[[Floats], Floats]:
        return self._basis.quadratic(self._directions @ root)
