"""The adaptive strategy for pieces, and the one for a single polynomial that hints at pieces."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from polyquery._types import Floats
from polyquery.active.strategies.adaptive.conclusion import conclude
from polyquery.active.strategies.adaptive.gaps import finest_gap
from polyquery.active.strategies.adaptive.goal import CONVERGED_FRACTION, FULL_PRECISION
from polyquery.active.strategies.adaptive.reconstruction import Reconstruction
from polyquery.active.strategies.adaptive.strategy import Adaptive, Assessment
from polyquery.active.strategies.piecewise.conclusion import Judge
from polyquery.active.strategies.piecewise.constraints import require_obeyable
from polyquery.active.strategies.piecewise.features import BESIDE
from polyquery.active.strategies.piecewise.flicker import flicker_checks
from polyquery.active.strategies.piecewise.hint import with_hint
from polyquery.active.strategies.piecewise.search import Search
from polyquery.active.strategies.piecewise.target import Target
from polyquery.active.strategies.protocol import Conclusion, Evidence
from polyquery.fitting.specification import Specification

# Sampling stops once the uncertainty is this part of the error. What it takes from a tol costs pieces.
# Beyond this many calls, the part rises steeply to that for one polynomial.
_STOP_FRACTION, _MANY_CALLS = 5e-3, 80
_ENOUGH_FOR_NOISE = 80  # samples. On fewer, the tails of a cusp can pass for slight noise.
# If the last gap is the least sure, and this many times steeper than the next, it is split at this fraction.
_STEEP_END, _TOWARDS_AN_END = 4.0, 1 / 64
_REFIT = 1.3  # the growth of the samples after which the error of the pieces is estimated again


class Piecewise(Adaptive):
    """Calls go where the stand-in is least sure, as they do for a polynomial of any degree."""

    def __init__(self, spec: Specification) -> None:
        assert spec.pieces is not None
        super().__init__(replace(spec, pieces=None, degree=None))
        self._aim, self._suspects = spec, spec.pieces.breaks or ()
        self._guesses = set(self._suspects)
        require_obeyable(spec)
        self._least_error = (0, 0.0)  # in the user's units, after the number of samples that it is from

    def assessment_of(self, evidence: Evidence, reconstruction: Reconstruction) -> Assessment:
        target = Target.of(reconstruction, evidence, self._suspects)
        self._guesses |= {x for jump in target.jumps for x in jump.wanted}
        return _PiecewiseAssessment(evidence.answered, target, self._error(target), self._grid + 1)

    def propose(self, evidence: Evidence, count: int) -> Floats:
        """A call at the likely place of a jump must not miss it by rounding: it shows the side of that x."""
        points, interval = super().propose(evidence, count), self._spec.interval
        for x in self._guesses:
            is_meant = np.abs(points - x) < finest_gap(interval) * interval.radius / 2
            points = np.where(is_meant & (x not in evidence.taken), x, points)
        return points

    def _error(self, target: Target) -> float:
        """The least that a given count of pieces allows. It matters only for when to stop."""
        search, unit = Search(target, self._aim), target.reconstruction.error_unit
        if search.pieces.count is None or not self._stops_early:
            return 0.0
        size, error = self._least_error
        is_near = target.gaps.uncertainty * unit <= _STOP_FRACTION * error
        if not size or (is_near and len(target.samples) > _REFIT * size):
            self._least_error = len(target.samples), search.least_error(search.highest_degree) * unit
        return self._least_error[1] / unit

    def _enough_for(self, noise: float) -> int:
        return max(super()._enough_for(noise), _ENOUGH_FOR_NOISE)

    def conclude(self, evidence: Evidence) -> Conclusion:
        target = Target.of(Reconstruction.of(evidence, self._spec, is_final=True), evidence, self._suspects)
        return Judge(target, self._aim, evidence.answered >= self.budget, self._grid + 1).conclusion(evidence)


class _PiecewiseAssessment(Assessment):
    def __init__(self, answered: int, target: Target, error: float, first_round: int) -> None:
        super().__init__(answered, target.reconstruction, None, first_round)
        self._target, self.gaps, self.error = target, target.gaps, error

    @property
    def target(self) -> float:
        tol = (self._spec.tol or 0.0) / self.reconstruction.error_unit
        least = max((1 + CONVERGED_FRACTION) * self._target.lasting_uncertainty, FULL_PRECISION / 10)
        fraction = min(_STOP_FRACTION * max(self.answered / _MANY_CALLS, 1) ** 4, CONVERGED_FRACTION)
        return max(fraction * max(tol, self.error), least)

    @property
    def wanted(self) -> Floats:
        calls = np.array([*(x for jump in self._target.jumps for x in jump.wanted), *self._beside_breaks()])
        guesses = self._spec.interval.to_unit(calls)
        return np.concatenate([super().wanted, guesses, self._towards_ends(), flicker_checks(self._target)])

    def _beside_breaks(self) -> list[float]:
        """A kink that is inferred near a break of the user's may be a jump at that break."""
        target, step = self._target, BESIDE * finest_gap(self._spec.interval) * self._spec.interval.radius
        kinks, breaks = np.setdiff1d(target.features, target.jump_places), np.array(target.suspects)
        distances = np.abs(breaks[:, None] - kinks)
        ranks = np.searchsorted(target.samples, breaks)[:, None] - np.searchsorted(target.samples, kinks)
        is_doubted = ((np.abs(ranks) <= 1) & (distances > target.narrowest)).any(axis=1)
        return [x + side * step for x in breaks[is_doubted].tolist() for side in (-1, 1)]

    def _towards_ends(self) -> Floats:
        """Halving is slow to reach a steep end like a logarithm's, which pieces can follow."""
        gaps, t, y = self.gaps, self.reconstruction.t, self.reconstruction.y
        if gaps.uncertainty <= self.target or len(t) < 3:
            return np.empty(0)
        slopes, worst = np.abs(np.diff(y) / np.diff(t)), gaps.scores(len(t) // 2).argmax()
        sides = [(t[0], t[1], slopes[:2], 0), (t[-1], t[-2], slopes[:-3:-1], len(gaps.low) - 1)]
        return np.array(
            [
                end + _TOWARDS_AN_END * (beside - end)
                for end, beside, (outer, inner), gap in sides
                if gap == worst and abs(end) == 1 and outer > _STEEP_END * inner
            ]
        )


class Hinting(Adaptive):
    """For one polynomial. Where that serves badly, the message says how few pieces would do."""

    def conclude(self, evidence: Evidence) -> Conclusion:
        reconstruction = Reconstruction.of(evidence, self._spec, is_final=True)
        result = conclude(reconstruction, evidence, evidence.answered >= self.budget, self._grid + 1)
        return with_hint(result, Target.of(reconstruction, evidence))
