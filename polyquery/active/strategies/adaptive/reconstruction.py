"""The function as reconstructed from the calls: its stand-in, noise, outliers, zeros and failed stretches.

Points are mapped to [-1, 1], and values are scaled to a largest size of 1. For a relative error the values
are those of the quotient, which is f without its zeros.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from polyquery._types import Floats, Indices, Mask
from polyquery.active.strategies.adaptive.aliasing import hidden_amplitudes
from polyquery.active.strategies.adaptive.failed_ends import FailedEnd, failed_end
from polyquery.active.strategies.adaptive.interpolant import ROUNDING, Interpolant, interpolate
from polyquery.active.strategies.adaptive.noise import Noise, estimate_noise, isolated
from polyquery.active.strategies.adaptive.noise_profile import NoiseProfile, deviation_of, larger_end
from polyquery.active.strategies.adaptive.rivals import best_rival
from polyquery.active.strategies.adaptive.rounding import rounding_step
from polyquery.active.strategies.adaptive.stand_in import StandIn
from polyquery.active.strategies.adaptive.zeros import Zeros, find_zeros
from polyquery.active.strategies.protocol import Evidence
from polyquery.fitting.options.weighting import RELATIVE_FLOOR, is_relative
from polyquery.fitting.specification import Specification

# An error estimate within this many standard deviations of the noise is put down to the noise.
NOISE_DEVIATIONS = 8.0
# Nearer to a zero than this, a fit's own rounding would show in its relative error, so that is not measured.
BESIDE_A_ZERO = 1e-7
# From p = 2 on, an isolated sample may be the tip of a spike that matters. It is an outlier only once samples
# this close on both sides show no sign of a spike.
_NARROWEST_SPIKE = 1e-6
_LEAST_TERMS = 640
# If one call in five fails by chance, this many in a row do so at one place in 3000.
FAILURES_IN_A_ROW = 5
# A rival is sought only if the interpolant's error is somewhere this many times that of noise and rounding.
_ROOM_FOR_A_RIVAL = 100.0
# A relative weight takes the stand-in to be at least this fraction of the smallest sample.
_BELOW_ANY_SAMPLE = 0.01
# A global stand-in rules out a hidden wave if its error is below this fraction of the wave's amplitude.
_RULES_OUT = 1e-2


@dataclass(frozen=True, eq=False)
class Reconstruction:
    """The usable samples, at ascending and distinct points, and the points that failed or were dropped."""

    t: Floats
    y: Floats
    arrival: Indices  # of each sample, its place in the order of the answers
    unit: float  # of y
    plateau: Noise  # what the differences suggest; `noise` checks it against the interpolant
    step: float  # to which the values seem to be rounded, or 0; `noise` checks it too
    zeros: Zeros  # none, unless the error is relative
    failed: Floats
    outliers: Floats
    unused: Floats  # samples too near a zero to give a quotient
    spikes: Floats  # isolated samples that are kept for now
    spec: Specification  # with its constraints in that unit
    is_final: bool  # whether it is the last one, and so worth more effort

    @staticmethod
    def of(evidence: Evidence, spec: Specification, is_final: bool = False) -> Reconstruction:
        tried, arrival, index, repeats = np.unique(
            spec.interval.to_unit(evidence.x), return_index=True, return_inverse=True, return_counts=True
        )
        x, y = evidence.x[arrival], np.bincount(index, evidence.y / repeats[index])
        y, size = _scaled(y)
        zeros = find_zeros(x, y, spec.interval) if is_relative(spec.weight) else Zeros(spec.interval)
        step, used = 0.0 if len(zeros.x) else rounding_step(y), ~zeros.is_too_near(tried)
        t, (y, gain) = tried[used], _scaled(y[used] / zeros.factor(x[used]))
        noise = estimate_noise(t, y)
        stands_out = isolated(t, y, max(noise.level, step / 2))
        is_narrow = np.pad(t[2:] - t[:-2], 1)[: len(t)] < 2 * _NARROWEST_SPIKE
        dropped = stands_out & (is_narrow | (spec.norm.p < 2))
        y, kept = _scaled(y[~dropped])
        # A quotient may exceed the largest float, though f does not.
        unit = min(size * gain * kept, np.finfo(float).max)
        return Reconstruction(
            t[~dropped],
            y,
            arrival[used][~dropped],
            unit,
            noise._replace(level=noise.level / kept),
            step / kept,
            zeros,
            np.setdiff1d(spec.interval.to_unit(evidence.failed), tried),
            t[dropped],
            tried[~used],
            t[stands_out & ~dropped],
            spec.divided(unit),
            is_final,
        )

    # The stand-in

    def __call__(self, t: Floats) -> Floats:
        """The scaled values of f."""
        return self.stand_in(t) * self.factor(t)

    def factor(self, t: Floats) -> Floats | float:
        """The product of the zeros' factors: f is this times the quotient."""
        return self.zeros.factor(self.spec.interval.from_unit(t)) if len(self.zeros.x) else 1.0

    @cached_property
    def interpolant(self) -> Interpolant:
        terms = max(_LEAST_TERMS, 2 * (self.spec.highest_degree or 0) + 64)
        noise = NOISE_DEVIATIONS * max(self.plateau.level, deviation_of(self.step))
        return interpolate(self.t, self.y, self.ends, terms, self.rounding, noise)

    @cached_property
    def stand_in(self) -> StandIn:
        has_room = self.interpolant.errors.max() > _ROOM_FOR_A_RIVAL * max(self.noise.levels.max(), ROUNDING)
        rival = best_rival(self.t, self.y, self.arrival, self.is_final) if has_room else None
        return StandIn.of(self.interpolant, rival)

    @cached_property
    def rounding(self) -> Floats:
        """The error of float64 in each piece. Only a relative error needs it to follow the values."""
        if not is_relative(self.spec.weight):
            return np.full(len(self.t) + 1, ROUNDING)
        return ROUNDING * larger_end(np.abs(self.y))

    @cached_property
    def hidden_waves(self) -> Floats:
        """For each piece, the amplitude of a wave that its samples could have missed."""
        noise = NOISE_DEVIATIONS * max(self.noise.levels.max(), ROUNDING)
        amplitudes, stand_in = np.pad(hidden_amplitudes(self.t, self.y, noise), 1), self.stand_in
        return amplitudes * ~(stand_in.is_global & (stand_in.errors < _RULES_OUT * amplitudes))

    # Weights

    def weight(self, t: Floats) -> Floats | float:
        """The factor on the residual of the scaled values."""
        if self.spec.weight is None:
            return 1.0
        if not is_relative(self.spec.weight):
            return self.spec.weight(self.spec.interval.from_unit(t), t, 1.0) / self._typical_weight
        is_measured = (np.abs(t[:, None] - self.zeros.t) >= BESIDE_A_ZERO / 2).all(axis=1)
        sizes = np.maximum(np.abs(self.stand_in(t)), self._least_size) * np.abs(self.factor(t))
        return is_measured / np.maximum(sizes, RELATIVE_FLOOR)

    def error_weight(self, low: Floats, high: Floats) -> Floats | float:
        """The factor on the stand-in's error in each of these gaps."""
        if not is_relative(self.spec.weight):
            return self.weight((low + high) / 2)
        sizes = np.abs(self.stand_in(np.concatenate([low, (low + high) / 2, high]))).reshape(3, -1)
        # The error vanishes at the samples, so the smallest value counts only in part.
        return 1 / np.maximum(np.sqrt(sizes.min(axis=0) * sizes[1]), self._least_size)

    @cached_property
    def _least_size(self) -> float:
        """A stand-in that is far smaller than any sample is wrong, or f is 0 on a stretch."""
        sizes = np.abs(self.y[self.y != 0])
        return max(float(sizes.min(initial=1)) * _BELOW_ANY_SAMPLE, RELATIVE_FLOOR)

    @property
    def error_unit(self) -> float:
        """The factor that converts a scaled, weighted residual to the user's units."""
        return 1.0 if is_relative(self.spec.weight) else self.unit * self._typical_weight

    @cached_property
    def _typical_weight(self) -> float:
        if self.spec.weight is None:
            return 1.0
        weights = self.spec.weight(self.spec.interval.from_unit(self.t), self.y, 1.0)
        return float(np.median(weights[weights > 0])) if weights.any() else 1.0

    # Noise

    @cached_property
    def noise(self) -> NoiseProfile:
        return NoiseProfile(self.t, self.y, self.plateau, self.step, self.interpolant)

    @cached_property
    def noise_floor(self) -> float:
        """The weighted standard deviation: its root mean square, or from p = 2 on its norm."""
        if not self.noise.levels.any():
            return 0.0
        levels, p = self.noise.in_pieces[1:-1] * self.error_weight(self.t[:-1], self.t[1:]), self.spec.norm.p
        peak, widths = float(levels.max()) or 1.0, np.diff(self.t)
        return peak * float(np.average((levels / peak) ** max(p, 2), weights=widths)) ** (1 / max(p, 2))

    # Failures

    @cached_property
    def failed_stretches(self) -> Floats:
        """Stretches, as rows (from, to), where more calls in a row failed than chance would explain."""
        runs = np.split(self.failed, np.flatnonzero(np.diff(np.searchsorted(self.t, self.failed))) + 1)
        long_runs = [run for run in runs if len(run) >= FAILURES_IN_A_ROW]
        stretches = np.array([(run[0], run[-1]) for run in long_runs]).reshape(-1, 2)
        stretches[stretches[:, 1] < self.t[0], 0], stretches[stretches[:, 0] > self.t[-1], 1] = -1, 1
        return stretches

    @cached_property
    def ends(self) -> tuple[float, float]:
        """The stand-in reaches to the domain's ends, or to a failed stretch beyond the samples."""
        low, high = self.failed_stretches.T
        return float(high[high < self.t[0]].max(initial=-1)), float(low[low > self.t[-1]].min(initial=1))

    @cached_property
    def failed_ends(self) -> list[FailedEnd]:
        """The ends at which f failed, though it works beside them, and which may be singular."""
        found = []
        for end, piece, beside in [(-1.0, 0, self.edges[1]), (1.0, -1, self.edges[-2])]:
            if len(self.t) >= 3 and end in self.ends and end in self.failed and beside == self.t[piece]:
                noise = NOISE_DEVIATIONS * max(self.noise.levels[piece], self.rounding[piece])
                error = self.interpolant.errors[piece]
                found.append(failed_end(end, self.t, self.y, self.spec.norm.p, error, noise))
        return [end for end in found if end is not None]

    @cached_property
    def edges(self) -> Floats:
        """The ends of the gaps, between which nothing has been tried."""
        edges = np.unique(np.concatenate([self.t, self.failed, self.outliers, self.unused, self.ends]))
        return edges[(self.ends[0] <= edges) & (edges <= self.ends[1])]

    def is_included(self, t: Floats) -> Mask:
        """Whether each point counts as part of the domain, which excludes the failed stretches."""
        return np.searchsorted(self.failed_stretches.ravel(), t) % 2 == 0


def _scaled(values: Floats) -> tuple[Floats, float]:
    size = float(np.abs(values).max()) or 1.0
    return values / size, size
