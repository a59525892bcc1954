"""The function as reconstructed from the calls: its interpolant, noise level, outliers and failed stretches.

Points are mapped to [-1, 1], and values are scaled to a largest size of 1.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from polyquery._types import Floats, Mask
from polyquery.active.strategies.adaptive.interpolant import Interpolant, interpolate
from polyquery.active.strategies.adaptive.noise import Noise, estimate_noise, isolated
from polyquery.active.strategies.protocol import Evidence
from polyquery.fitting.specification import Specification

# From p = 2 on, an isolated sample may be the tip of a spike that matters. It is an outlier only once samples
# this close on both sides show no sign of a spike.
_NARROWEST_SPIKE = 1e-6
_LEAST_TERMS = 640
# If one call in five fails by chance, this many in a row do so at one place in 3000.
_FAILURES_IN_A_ROW = 5
# Noise above this fraction of the values keeps the global series from decaying, so any decay disproves it.
_HIGH_NOISE = 0.03
# Under noise, an error estimate is hardly ever below the first fraction of the noise level. If more than the
# second fraction of the pieces have such an estimate, there is no noise.
_FAR_BELOW, _MANY_BELOW = 1 / 300, 0.12


@dataclass(frozen=True, eq=False)
class Reconstruction:
    """The usable samples, at ascending and distinct points, and the points that failed or were dropped."""

    t: Floats
    y: Floats
    unit: float  # of y
    plateau: Noise  # what the differences suggest; `noise` checks it against the interpolant
    failed: Floats
    outliers: Floats
    spikes: Floats  # isolated samples that are kept for now
    spec: Specification

    @staticmethod
    def of(evidence: Evidence, spec: Specification) -> Reconstruction:
        t, index, repeats = np.unique(
            spec.interval.to_unit(evidence.x), return_inverse=True, return_counts=True
        )
        y = np.bincount(index, evidence.y / repeats[index])
        unit = float(np.abs(y).max()) or 1.0
        noise = estimate_noise(t, y / unit)
        stands_out = isolated(t, y / unit, noise.level)
        is_narrow = np.pad(t[2:] - t[:-2], 1)[: len(t)] < 2 * _NARROWEST_SPIKE
        dropped = stands_out & (is_narrow | (spec.norm.p < 2))
        kept_unit = float(np.abs(y[~dropped]).max()) or unit
        return Reconstruction(
            t[~dropped],
            y[~dropped] / kept_unit,
            kept_unit,
            noise._replace(level=noise.level * unit / kept_unit),
            np.setdiff1d(spec.interval.to_unit(evidence.failed), t),
            t[dropped],
            t[stands_out & ~dropped],
            spec,
        )

    @cached_property
    def failed_stretches(self) -> Floats:
        """Stretches, as rows (from, to), where more calls in a row failed than chance would explain."""
        runs = np.split(self.failed, np.flatnonzero(np.diff(np.searchsorted(self.t, self.failed))) + 1)
        long_runs = [run for run in runs if len(run) >= _FAILURES_IN_A_ROW]
        stretches = np.array([(run[0], run[-1]) for run in long_runs]).reshape(-1, 2)
        stretches[stretches[:, 1] < self.t[0], 0], stretches[stretches[:, 0] > self.t[-1], 1] = -1, 1
        return stretches

    @cached_property
    def ends(self) -> tuple[float, float]:
        """The interpolant reaches to the domain's ends, or to a failed stretch beyond the samples."""
        low, high = self.failed_stretches.T
        return float(high[high < self.t[0]].max(initial=-1)), float(low[low > self.t[-1]].min(initial=1))

    @cached_property
    def interpolant(self) -> Interpolant:
        return interpolate(
            self.t, self.y, self.ends, max(_LEAST_TERMS, 2 * (self.spec.highest_degree or 0) + 64)
        )

    def weight(self, t: Floats, values: Floats | None = None) -> Floats | float:
        """The factor on the residual, scaled to be 1 at a typical sample."""
        if self.spec.weight is None:
            return 1.0
        return self._weight(t, self.interpolant(t) if values is None else values) / self._typical_weight

    @property
    def error_unit(self) -> float:
        """The factor that converts a scaled, weighted residual to the user's units."""
        return self.unit * self._typical_weight

    def _weight(self, t: Floats, y: Floats) -> Floats:
        weight = self.spec.weight
        return (
            np.ones(len(t))
            if weight is None
            else weight(self.spec.interval.from_unit(t), y * self.unit, self.unit)
        )

    @cached_property
    def _typical_weight(self) -> float:
        weights = self._weight(self.t, self.y)
        return float(np.median(weights[weights > 0])) if weights.any() else 1.0

    @cached_property
    def noise(self) -> Noise:
        """The plateau, unless the global polynomial or many local ones are more accurate than it allows."""
        interpolant, level = self.interpolant, self.plateau.level
        is_below = interpolant.is_spectral & (interpolant.errors < level / (1 if level > _HIGH_NOISE else 8))
        is_disproved = (
            is_below.mean() > 0.5 or np.mean(interpolant.errors[1:-1] < level * _FAR_BELOW) > _MANY_BELOW
        )
        return Noise() if is_disproved else self.plateau

    @cached_property
    def edges(self) -> Floats:
        """The ends of the gaps, between which nothing has been tried."""
        edges = np.unique(np.concatenate([self.t, self.failed, self.outliers, self.ends]))
        return edges[(self.ends[0] <= edges) & (edges <= self.ends[1])]

    def is_included(self, t: Floats) -> Mask:
        """Whether each point counts as part of the domain, which excludes the failed stretches."""
        return np.searchsorted(self.failed_stretches.ravel(), t) % 2 == 0
