"""The coefficients that meet the inequalities, known from outside by the cuts that have been found so far.

Every solver works on those cuts, and asks for more where its answer violates others. Since the cuts allow
more than the inequalities do, whatever bounds the loss under the cuts bounds the true one.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from polyquery._types import EPS, Floats
from polyquery.regression.constrained.conditions import Conditions, Cuts, InfeasibleError
from polyquery.regression.constrained.subspace import Subspace

# An inequality is met if it misses by no more than this part of the sizes of its terms.
_ROUNDING = 16 * EPS
# Nothing can move a row that the equalities have shortened to this part, such as that of a pinned value.
_FIXED = 1e-11
_MAX_ROUNDS = 60
# The rounds of a projection end once further cuts move it by this part of its length.
_SETTLED = 1e-12
_CUTS_A_COLUMN, _SPARE_CUTS = 12, 100  # that are kept from round to round
# A projection loses the square of its length, in units of the worst violation. It is solved again in other
# units beyond the first length, and there is none beyond the second.
_LONG, _ENDLESS = 10.0, 1e13
_LARGEST_NUDGE = 1e4  # times the rounding, by which a fit is moved to keep its values clear of their limits


class Projection(NamedTuple):
    """A move to the nearest allowed point, with the sums of the cuts under their multipliers."""

    move: Floats
    force: Floats  # Σ λ·row
    work: float  # Σ λ·(floor - row @ z), at the point z from which the move starts


class Region:
    """It is in the coordinates z of a `Subspace`. Its `cuts` have rows of length 1."""

    def __init__(self, conditions: Conditions, subspace: Subspace) -> None:
        back, self._inequalities = conditions.back, conditions.inequalities
        self._origin, self._directions = back @ subspace.origin, back @ subspace.directions
        self._sizes = np.abs(back) @ np.abs(subspace.origin)
        self.cuts = Cuts(np.empty((0, subspace.directions.shape[1])), np.empty(0))

    def _doubts(self, z: Floats) -> Floats:
        return _ROUNDING * (self._sizes + np.abs(self._directions).sum(axis=1) * np.abs(z).max(initial=0))

    def _restated(self, cuts: Cuts, doubts: Floats) -> Cuts:
        """For z, and eased by half of what rounding excuses, so that a region of one point stays one."""
        rows, floors = cuts.rows @ self._directions, -cuts.slack(self._origin)
        lengths, excused = np.hypot.reduce(rows, axis=1, initial=0.0), np.abs(cuts.rows) @ doubts
        is_free = lengths > _FIXED * np.abs(cuts.rows) @ np.abs(self._directions).max(axis=1, initial=0)
        if (floors > np.abs(excused) * (_FIXED / _ROUNDING))[~is_free].any():
            raise InfeasibleError
        floors -= excused / 2
        return Cuts(rows[is_free] / lengths[is_free, None], floors[is_free] / lengths[is_free])

    def violated(self, z: Floats, is_strict: bool = False) -> Cuts:
        """If it `is_strict`, limits of the values must hold with rounding to spare."""
        coefficients, doubts = self._origin + self._directions @ z, self._doubts(z)
        parts = []
        for inequality in self._inequalities:
            is_spared = is_strict and inequality.limits_values
            found = inequality.violated(coefficients, -doubts / 4 if is_spared else doubts)
            parts.append(self._restated(found, -doubts if is_spared else doubts))
        found = Cuts.joined(parts)
        return found if (found.slack(z) < 0).any() else found.take(np.empty(0, int))

    def add(self, found: Cuts, z: Floats) -> None:
        """The old cuts that are farthest from z make room."""
        if not len(self.cuts.floors):
            self.cuts = self._restated(
                Cuts.joined([it.spread() for it in self._inequalities]), self._doubts(z)
            )
        nearest = np.argsort(self.cuts.slack(z))[: _CUTS_A_COLUMN * len(z) + _SPARE_CUTS]
        self.cuts = Cuts.joined([self.cuts.take(nearest), found])

    def projected(self, z: Floats, step: Floats, root: Floats) -> Projection:
        """The allowed move from z that is nearest to `step`, in a metric whose inverse is root @ root.T."""
        shift = None
        for _ in range(_MAX_ROUNDS):
            cuts, before = self.cuts, shift
            shift, multipliers = _least_distance(cuts.rows @ root, -cuts.slack(z + step))
            move = step + root @ shift
            if before is not None and np.abs(shift - before).max() <= _SETTLED * np.abs(shift).max():
                break
            if not len((found := self.violated(z + move)).floors):
                break
            self.add(found, z + move)
        return Projection(move, multipliers @ cuts.rows, -float(multipliers @ cuts.slack(z)))

    def repaired(self, z: Floats, is_strict: bool = False) -> Floats:
        """An allowed point near one that is nearly allowed. Short moves leave no rounding of their own."""
        for _ in range(_MAX_ROUNDS):
            if not len((found := self.violated(z, is_strict)).floors):
                return z
            self.add(found, z)
            z = z + _least_distance(self.cuts.rows, -self.cuts.slack(z))[0]
        raise InfeasibleError

    def cleared(self, z: Floats, rounding: float) -> Floats:
        """An allowed point, nudged so that no rounding takes its values past a limit, if there is room."""
        if not any(inequality.limits_values for inequality in self._inequalities):
            return z
        try:
            nudged = self.repaired(z, is_strict=True)
        except InfeasibleError:
            return z
        return nudged if np.hypot.reduce(nudged - z) <= _LARGEST_NUDGE * rounding else z


def _least_distance(rows: Floats, floors: Floats) -> tuple[Floats, Floats]:
    """The shortest w with rows @ w ≥ floors, and the multipliers, with which w = multipliers @ rows.

    It is Lawson and Hanson's reduction to non-negative least squares.
    """
    from scipy.optimize import nnls

    if not (floors > 0).any():
        return np.zeros(rows.shape[1]), np.zeros(len(floors))
    lengths = np.hypot.reduce(rows, axis=1)
    unit = least = float((floors / lengths).max())
    while unit <= _ENDLESS * least:
        system = np.vstack([rows.T, floors / unit])
        sizes = np.hypot.reduce(system, axis=0)
        weights, miss = nnls(system / sizes, np.eye(len(system))[-1], maxiter=30 * sum(system.shape))
        if miss * _LONG >= 1:
            multipliers = weights / sizes * (unit / miss**2)
            return multipliers @ rows, multipliers
        unit /= max(miss, 1e-6)
    raise InfeasibleError
