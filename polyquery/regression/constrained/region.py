"""The coefficients that meet the inequalities, known from outside by the cuts that have been found so far.

Every solver works on those cuts, and asks for more where its answer violates others. Since the cuts allow
more than the inequalities do, whatever bounds the loss under the cuts bounds the true one.
"""

from __future__ import annotations

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from polyquery._types import EPS, Floats
from polyquery.regression.constrained.conditions import Conditions, Cuts, InfeasibleError
from polyquery.regression.constrained.least_distance import LeastDistance
from polyquery.regression.constrained.subspace import Subspace
from polyquery.regression.linalg import Gram

# An inequality is met if it misses by no more than this part of the sizes of its terms.
_ROUNDING = 16 * EPS
# Nothing can move a row that the equalities have shortened to this part, such as that of a pinned value.
_FIXED = 1e-11
_ROOMY, _TINY = 1e-2, 1e-300
_MAX_ROUNDS = 60
_CUTS_A_COLUMN, _SPARE_CUTS = 12, 100  # that are kept from round to round


class Projection(NamedTuple):
    """A move to the nearest allowed point, with the sums of the cuts under their multipliers."""

    move: Floats
    force: Floats  # Σ λ·row
    work: float  # Σ λ·(floor - row @ z), at the point z from which the move starts


class Region:
    """It is in the coordinates z of a `Subspace`. Its `cuts` have rows of length 1.

    Rounding is judged by the origin and by z, and at least by the `size` of the values. `ease` multiplies it.
    """

    def __init__(self, conditions: Conditions, subspace: Subspace, size: float, ease: float = 1.0) -> None:
        back, self._inequalities = conditions.back, conditions.inequalities
        self._origin, self._directions = (
            conditions.origin + back @ subspace.origin,
            back @ subspace.directions,
        )
        self._probes, self._rounding = conditions.probes, ease * _ROUNDING
        reaches = np.abs(self._probes).max(axis=0) * len(back)
        self._sizes = np.abs(conditions.origin) + np.abs(back) @ np.abs(subspace.origin)
        self._sizes += np.divide(size, reaches, out=np.zeros(len(back)), where=reaches > 0)
        self.cuts = Cuts(np.empty((0, subspace.directions.shape[1])), np.empty(0))

    def _doubts(self, z: Floats) -> Floats:
        return self._rounding * (
            self._sizes + np.abs(self._directions).sum(axis=1) * np.abs(z).max(initial=0)
        )

    def _restated(self, cuts: Cuts, doubts: Floats) -> Cuts:
        """For z, and eased by half of what rounding excuses, so that a region of one point stays one."""
        rows, floors = cuts.rows @ self._directions, -cuts.slack(self._origin)
        lengths, excused = np.hypot.reduce(rows, axis=1, initial=0.0), np.abs(cuts.rows) @ doubts
        reaches = np.abs(cuts.rows) @ np.abs(self._directions).max(axis=1, initial=0)
        is_free = lengths > _FIXED * reaches
        if (floors > np.abs(excused) * (_FIXED / _ROUNDING))[~is_free].any():
            raise InfeasibleError
        # Beside a pin that lies on a limit there is next to no room to spare.
        floors -= np.where(excused < 0, np.minimum(lengths / (_ROOMY * reaches + _TINY), 1), 1) * excused / 2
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

    def balance(self, rows: int) -> Floats:
        """A basis for z that is no larger on the domain than on so many rows. Between rows it can be huge."""
        if not self._directions.size:
            return np.empty((0, 0))
        on_domain = self._probes @ self._directions * math.sqrt(rows / len(self._probes))
        return Gram.of_rows(np.vstack([np.eye(on_domain.shape[1]), on_domain])).root

    def add(self, found: Cuts, z: Floats) -> None:
        """The old cuts that are farthest from z make room."""
        if not len(self.cuts.floors):
            self.cuts = self._restated(
                Cuts.joined([it.spread() for it in self._inequalities]), self._doubts(z)
            )
        nearest = np.argsort(self.cuts.slack(z))[: _CUTS_A_COLUMN * len(z) + _SPARE_CUTS]
        self.cuts = Cuts.joined([self.cuts.take(nearest), found])

    def projected(self, z: Floats, step: Floats, metric: Gram) -> Projection:
        """The allowed move from z that is nearest to `step` in this metric."""
        nearest, root, move = LeastDistance(len(z)), metric.root, step
        for round_ in range(_MAX_ROUNDS):
            has_moved = nearest.meet(self.cuts.rows @ root, -self.cuts.slack(z + step))
            move = step + root @ nearest.vector
            if (round_ and not has_moved) or not len((found := self.violated(z + move)).floors):
                break
            self.add(found, z + move)
        force = nearest.vector @ metric.factor
        return Projection(move, force, nearest.work + float(force @ step))

    def repaired(self, z: Floats, is_strict: bool = False) -> Floats:
        """An allowed point near one that is nearly allowed. Short moves leave no rounding of their own."""
        for _ in range(_MAX_ROUNDS):
            if not len((found := self.violated(z, is_strict)).floors):
                return z
            self.add(found, z)
            (nearest := LeastDistance(len(z))).meet(self.cuts.rows, -self.cuts.slack(z))
            if not nearest.vector.any():
                break
            z = z + nearest.vector
        raise InfeasibleError

    def cleared(self) -> Floats:
        """A move from an allowed origin that leaves the values clear of their limits, if there is room."""
        z = np.zeros(self._directions.shape[1])
        if any(inequality.limits_values for inequality in self._inequalities):
            with suppress(InfeasibleError):
                return self.repaired(z, is_strict=True)
        return z
