"""Mehrotra's interior-point method for the two linear programs, on orthonormal or sparse columns.

Both pair each row with two slacks v ≥ 0 and two multipliers a ≥ 0, one of each for either sign of the
residual r, and drive every product a·v to zero. They differ only in the equations that tie these together.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from polyquery._types import EPS, Floats
from polyquery.regression.linalg import Gram
from polyquery.regression.norm import Norm
from polyquery.regression.solvers.sparse import weighted_products

Step = tuple[Floats, Floats, Floats]  # of the unknowns, the slacks and the multipliers

_SIGNS = np.array([[1.0], [-1.0]])
_TO_BOUNDARY = 0.995
_STIFF = 1e4  # a ratio a/v, in units of the level, from which steps are refined
# The closing full step squares this relative accuracy, so it ends at rounding level.
_ACCURACY = 1e-10
_MAX_ITERATIONS = 200
_RIDGE = 16 * EPS


class _Program(ABC):
    """The state of a linear program: its unknowns, slacks (2 × n) and multipliers (2 × n)."""

    unknowns: Floats
    slacks: Floats
    multipliers: Floats

    def __init__(self, basis: Floats, b: Floats) -> None:
        self.basis, self.b = basis, b
        self.columns, self.is_sparse = basis.shape[1], not isinstance(basis, np.ndarray)

    @abstractmethod
    def linearise(self) -> Callable[[Floats], Step]:
        """The function from the wanted change in each product a·v to the Newton step."""

    @abstractmethod
    def dual(self, multipliers: Floats) -> Floats:
        """The vector that proves a lower bound."""

    @abstractmethod
    def yardstick(self) -> float:
        """The size beside which a product a·v is judged."""


class _Quantile(_Program):
    """r = v₊ - v₋, and the dual is u = (1 + tilt) - a₊ = a₋ - (1 - tilt)."""

    def __init__(self, basis: Floats, b: Floats, tilt: float) -> None:
        super().__init__(basis, b)
        self.bounds = 1 + tilt * _SIGNS
        self.unknowns = np.zeros(self.columns)
        self.multipliers = self.bounds * np.ones(len(b))
        self.slacks = np.maximum(_SIGNS * b, 0) + np.abs(b).mean()
        self.typical = float(np.median(np.abs(b[b != 0])))

    def linearise(self) -> Callable[[Floats], Step]:
        a, v, dual = self.multipliers, self.slacks, self.dual(self.multipliers)
        ratio = v / a
        weights = 1 / (ratio[0] + ratio[1])
        gram = self._gram(weights)
        drift = self.b - self.basis @ self.unknowns - (v[0] - v[1])

        def step(change: Floats) -> Step:
            change = change / a
            target = drift - (change[0] - change[1])
            move = gram.solve((dual + weights * target) @ self.basis)
            dual_move = _SIGNS * (weights * (target - self.basis @ move))
            return move, change + ratio * dual_move, -dual_move

        return step

    def _gram(self, weights: Floats) -> Gram:
        if self.is_sparse:
            return _with_slight_ridge(weighted_products(self.basis, weights))
        return Gram.of_rows(self.basis * np.sqrt(weights)[:, None])

    def dual(self, multipliers: Floats) -> Floats:
        return self.bounds[0] - multipliers[0]

    def yardstick(self) -> float:
        # A median, since one wild outlier must not loosen the fit of the rest.
        middle = len(self.b) // 2
        rounding = EPS * (self.typical + np.abs(self.unknowns).max() / math.sqrt(len(self.b)))
        return float(np.partition(self.slacks[0] + self.slacks[1], middle)[middle] + rounding / _ACCURACY)


class _Minimax(_Program):
    """v± = t ∓ r for a level t, the last unknown. The multipliers add up to 1, and u = a₊ - a₋."""

    def __init__(self, basis: Floats, b: Floats) -> None:
        super().__init__(basis, b)
        level = 1.5 * np.abs(b).max()
        self.unknowns = np.append(np.zeros(self.columns), level)
        self.slacks = level - _SIGNS * b
        self.multipliers = np.full((2, len(b)), 0.5 / len(b))

    def linearise(self) -> Callable[[Floats], Step]:
        a, v = self.multipliers, self.slacks
        ratio = a / v
        both, gram = ratio[0] + ratio[1], self._gram(ratio)

        def balance(wanted: Floats) -> Step:
            move = gram.solve(np.append((wanted[0] - wanted[1]) @ self.basis, wanted.sum() - 1))
            slack_move = move[-1] + _SIGNS * (self.basis @ move[:-1])
            return move, slack_move, wanted - ratio * slack_move

        def step(change: Floats) -> Step:
            move, slack_move, multipliers = balance(a + change / v)
            # Where the optimum is nearly not unique, long moves along the flat directions leak rounding
            # errors into the multipliers. Solving again for what is left of the imbalance removes them.
            if both.max() * self.unknowns[-1] > _STIFF:
                more, more_slack, multipliers = balance(multipliers)
                move, slack_move = move + more, slack_move + more_slack
            return move, slack_move, multipliers - a

        return step

    def _gram(self, ratio: Floats) -> Gram:
        both = ratio[0] + ratio[1]
        if self.is_sparse:
            border = (ratio[0] - ratio[1]) @ self.basis
            return _with_slight_ridge(
                np.block([[weighted_products(self.basis, both), border[:, None]], [border, both.sum()]])
            )
        # Each row's two constraints, (a, 1) and (-a, 1), are rotated into one row and a part of the last.
        root = np.sqrt(both)
        rows = np.zeros((len(both) + 1, self.columns + 1), order="F")
        np.multiply(self.basis, root[:, None], out=rows[:-1, :-1])
        rows[:-1, -1] = (ratio[0] - ratio[1]) / root
        rows[-1, -1] = 2 * math.sqrt((ratio[0] * ratio[1] / both).sum())
        return Gram.of_rows(rows)

    def dual(self, multipliers: Floats) -> Floats:
        return multipliers[0] - multipliers[1]

    def yardstick(self) -> float:
        return (float(self.unknowns[-1]) + EPS / _ACCURACY) / len(self.b)


def _with_slight_ridge(matrix: Floats) -> Gram:
    """It is in proportion to each entry of the diagonal, since those come to differ by many orders."""
    matrix[np.diag_indices_from(matrix)] *= 1 + _RIDGE
    return Gram.of(matrix)


def solve_linear_program(basis: Floats, b: Floats, norm: Norm) -> tuple[Floats, list[Floats]]:
    """For p = 1 or ∞, return the best coefficients and dual vectors to prove it with. b must not be zero."""
    unit = float(np.abs(b).max())
    b = b / unit
    program = _Minimax(basis, b) if norm.p == math.inf else _Quantile(basis, b, norm.tilt)
    move, _, multiplier_move = _follow_central_path(program)
    inside, vertex = program.unknowns[: program.columns], (program.unknowns + move)[: program.columns]
    before, after = (norm.magnitudes(b - basis @ c) for c in (inside, vertex))
    worse = after.max() > before.max() if norm.p == math.inf else (after - before).sum() > 0
    duals = [program.dual(program.multipliers + m) for m in (0, multiplier_move)]
    solve = Gram.of(weighted_products(basis, np.ones(len(b)))).solve if program.is_sparse else np.positive
    return unit * (inside if worse else vertex), [u - basis @ solve(u @ basis) for u in duals]


def _follow_central_path(program: _Program) -> Step:
    """Move the program close to its optimum, and return the full step that would land on it."""
    for _ in range(_MAX_ITERATIONS):
        a, v = program.multipliers, program.slacks
        products = a * v
        mean = float(products.mean())
        step = program.linearise()
        _, dv, da = predictor = step(-products)
        if mean <= _ACCURACY * program.yardstick():
            break
        predicted = float(((v + _reach(v, dv) * dv) * (a + _reach(a, da) * da)).mean())
        move, dv, da = step(mean * (predicted / mean) ** 3 - products - dv * da)
        primal, dual = _reach(v, dv), _reach(a, da)
        program.unknowns = program.unknowns + primal * move
        program.slacks, program.multipliers = v + primal * dv, a + dual * da
    return predictor


def _reach(values: Floats, moves: Floats) -> float:
    """How much of a step keeps the values positive."""
    return _TO_BOUNDARY / max(-float((moves / values).min()), _TO_BOUNDARY)
