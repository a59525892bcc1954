"""The ways to compute a fitted polynomial, from the cheapest to the most robust."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias

import numpy as np

from polyquery.inputs.variable import Variable
from polyquery.models.newton import Curve
from polyquery.models.orthonormal import Surface
from polyquery.models.problems import Model
from polyquery.output.export.expressions import (
    Expression,
    Operation,
    Scheme,
    power,
    product,
    quotient,
    total,
)
from polyquery.output.export.names import Names
from polyquery.output.formula import round_frames

# A centre and a radius for each variable, or None for the variables themselves.
Frames: TypeAlias = Sequence[tuple[float, float]] | None
_Terms: TypeAlias = list[tuple[list[int], float]]  # exponents, and a coefficient that is not 0

ALL_DIGITS = 17


def frames_to_try(model: Model) -> Iterator[Frames]:
    """Chosen powers are never shifted: that would lose their symmetry, and their accuracy near 0."""
    yield None
    if isinstance(model, Surface) or model.only is None:
        yield round_frames(model)


class _Draft:
    """A scheme in the making. A value is defined when it is first needed, so that none is left unused."""

    def __init__(self, model: Model, names: Names, frames: Frames = None) -> None:
        self._model, self._names = model, names
        self._frames = frames or [(0.0, 1.0)] * len(names.inputs)
        self._steps: list[tuple[str, Expression]] = []
        self._defined: set[str] = set()

    def assign(self, name: str, expression: Expression) -> str:
        self._steps.append((name, expression))
        self._defined.add(name)
        return name

    def once(self, name: str, expression: Callable[[], Expression]) -> str:
        return name if name in self._defined else self.assign(name, expression())

    def argument(self, j: int) -> str:
        """The variable in its frame, and through its transform if it has one."""
        given, (centre, radius), transform = self._names.inputs[j], self._frames[j], "linear"
        if isinstance(self._model, Surface) and (own := self._model.space.variables[j]).transform != "linear":
            centre, radius, transform = own.centre, own.scale, own.transform
        scaled = quotient(total(given, -centre), radius)
        expression = scaled if transform == "linear" else Operation(transform, (scaled,))
        return given if expression == given else self.once(self._names.argument(j), lambda: expression)

    def factors(self, j: int, exponent: int) -> list[str]:
        """A power of the argument, through its square where that saves work."""
        if exponent < 2:
            return [self.argument(j) for _ in range(exponent)]
        square = self.once(self._names.square(j), lambda: product(self.argument(j), self.argument(j)))
        return [square] * (exponent // 2) + self.factors(j, exponent % 2)

    def finished(self, result: Expression) -> Scheme:
        return Scheme(self._names.inputs, self._steps, result)


def _terms(model: Model, coefficients: Sequence[float], digits: int = ALL_DIGITS) -> _Terms:
    pairs = zip(model.terms.tolist(), coefficients, strict=True)
    return [(term, float(f"{value:.{digits}g}")) for term, value in pairs if value]


def horner(model: Model, names: Names, frames: Frames) -> Scheme:
    """Horner's rule in the first variable, with coefficients that are Horner's rule in the others."""
    draft = _Draft(model, names, frames)

    def nested(terms: _Terms, j: int, depth: int) -> Expression:
        if j == len(names.inputs) or not terms:
            return total(*(value for _, value in terms))
        groups: dict[int, _Terms] = defaultdict(list)
        for term in terms:
            groups[term[0][j]].append(term)
        exponents = sorted(groups, reverse=True)
        value = nested(groups[exponents[0]], j + 1, depth)
        for high, low in itertools.pairwise(exponents):
            step = total(product(value, *draft.factors(j, high - low)), nested(groups[low], j + 1, depth + 1))
            value = draft.assign(names.accumulator(depth), step)
        return product(value, *draft.factors(j, exponents[-1]))

    return draft.finished(nested(_terms(model, model.monomials(frames).tolist()), 0, 0))


def power_sum(model: Model, names: Names, frames: Frames, digits: int, negligible: float) -> Scheme:
    """Ascending powers, for reading. With fewer than all digits, `negligible` terms are left out."""
    draft, (coefficients, sizes) = _Draft(model, names, frames), model.powers(frames)
    kept = coefficients if digits == ALL_DIGITS else np.where(sizes > negligible, coefficients, 0)
    parts = [
        product(value, *(power(draft.argument(j), exponent) for j, exponent in enumerate(term) if exponent))
        for term, value in _terms(model, kept.tolist(), digits)
    ]
    return draft.finished(total(*parts))


def nested_newton(curve: Curve, names: Names, centre: float = 0.0) -> Scheme:
    """The very operations by which a curve evaluates itself. A `centre` lets the nodes have fewer digits."""
    draft = _Draft(curve, names, [(centre, 1.0)])
    (*coefficients, value), nodes = curve.coefficients.tolist(), curve.basis.nodes - centre
    for k in reversed(range(curve.degree)):
        factor = product(total(draft.argument(0), -float(nodes[k])), float(curve.basis.gains[k]))
        if value != 0.0:
            value = draft.assign(names.accumulator(0), total(product(value, factor), coefficients[k]))
        else:
            value = coefficients[k]
    return draft.finished(value)


def basis_sum(model: Model, names: Names, is_closed: bool = False) -> Scheme:
    """The sum over the model's own basis, each polynomial of which comes from those before it.

    Written out in one expression, a three-term recurrence would double at each step. `is_closed` asks for
    products over the polynomials' roots instead.
    """
    terms = _terms(model, model.coefficients.tolist())
    degrees = np.max([term for term, _ in terms] or model.terms[:1], axis=0).tolist()
    if isinstance(model, Surface):
        variables, define = model.space.variables, _from_roots if is_closed else _by_recurrence
        draft = _Draft(model, names, [(variable.centre, variable.scale) for variable in variables])
        bases = [define(draft, names, j, variables[j], degree) for j, degree in enumerate(degrees)]
    else:
        draft = _Draft(model, names)
        bases = [_newton_basis(draft, names, model, degrees[0])]
    parts = (
        product(value, *(basis[k] for basis, k in zip(bases, term, strict=True))) for term, value in terms
    )
    return draft.finished(total(*parts))


def _newton_basis(draft: _Draft, names: Names, curve: Curve, degree: int) -> list[Expression]:
    basis: list[Expression] = [1.0]
    for k in range(degree):
        # The gain is a power of two, so multiplying it out is exact. It keeps each factor near 1.
        gain, node = float(curve.basis.gains[k]), float(curve.basis.nodes[k])
        factor = total(product(gain, draft.argument(0)), -gain * node)
        basis.append(draft.assign(names.basis(0, k + 1), product(basis[k], factor)))
    return basis


def _by_recurrence(draft: _Draft, names: Names, j: int, variable: Variable, degree: int) -> list[Expression]:
    basis: list[Expression] = [1.0]
    shifts, lengths = variable.shifts.tolist(), variable.lengths.tolist()
    for k in range(degree):
        older = product(-lengths[k - 1], basis[k - 1]) if k else 0.0
        step = quotient(total(product(total(draft.argument(j), -shifts[k]), basis[k]), older), lengths[k])
        basis.append(draft.assign(names.basis(j, k + 1), step))
    return basis


def _from_roots(draft: _Draft, names: Names, j: int, variable: Variable, degree: int) -> list[Expression]:
    basis: list[Expression] = [1.0]
    for k in range(1, degree + 1):
        jacobi = np.diag(variable.shifts[:k]) + np.diag(variable.lengths[: k - 1], -1)
        factors = [total(draft.argument(j), -root) for root in np.linalg.eigvalsh(jacobi).tolist()]
        leading = float(np.prod(1 / variable.lengths[:k]))
        basis.append(draft.assign(names.basis(j, k), product(leading, *factors)))
    return basis
