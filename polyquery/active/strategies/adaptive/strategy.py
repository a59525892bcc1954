"""The adaptive strategy: a first round on nested Chebyshev points, then refinement and exploration."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from polyquery._types import Floats
from polyquery.active.strategies.adaptive.approximation import Approximant, Approximator
from polyquery.active.strategies.adaptive.checks import LAST_CHECKS, last_checks, local_checks
from polyquery.active.strategies.adaptive.conclusion import conclude
from polyquery.active.strategies.adaptive.flaws import may_be_detail
from polyquery.active.strategies.adaptive.gaps import Gaps, angle_midpoint, finest_gap
from polyquery.active.strategies.adaptive.goal import CONVERGED_FRACTION, highest_degree, target_uncertainty
from polyquery.active.strategies.adaptive.noise import PAIRS_NEEDED
from polyquery.active.strategies.adaptive.noise_profile import UNEVEN
from polyquery.active.strategies.adaptive.pairs import pairs_for_common_noise, pairs_for_local_noise
from polyquery.active.strategies.adaptive.reconstruction import Reconstruction
from polyquery.active.strategies.protocol import Conclusion, Evidence
from polyquery.fitting.specification import Specification
from polyquery.kernels.blas import quiet_blas

_LEAST_GRID = 16
# No gap stays wider than this over the number of calls, which spends about a third of them on exploring.
_WIDEST_GAP = 6.4
# The grid is doubled if the error is spread out: this fraction of the gaps is within this factor of the
# worst, and the middle of the domain has at least the last fraction of the error at the ends.
_EVERYWHERE, _NEAR_WORST, _ONLY_ENDS = 0.6, 1 / 30, 1 / 10
# Once the uncertainty is this fraction of the error, calls are better spent on looking for missed features.
_NEGLIGIBLE = 1e-8
# The reconstruction is rebuilt once the samples have grown by the first fraction, and the fit by the second.
_REBUILD, _REFIT = 1 / 24, 1 / 8
# Noise may end the sampling only after this many samples in all, and this many for each coefficient.
_ENOUGH_FOR_NOISE, _NOISY_CALLS_PER_TERM = 33, 6
# If a tol is within these multiples of the noise, whether it is met is decided on this many samples.
_CLOSE_CALL, _ENOUGH_FOR_A_CLOSE_CALL = (0.6, 6.0), 200
# Noise from this part of the range on is worth averaging by a posterior. Its level is known to this factor.
_WORTH_AVERAGING, _NOISE_MARGIN = 1e-3, 2.0


class Adaptive:
    """Chooses each call from the answers so far.

    With a budget and no tol, all of the budget is spent. Otherwise sampling ends once the function is known
    well enough for the fit.
    """

    def __init__(self, spec: Specification) -> None:
        self._spec, self._terms = spec, (spec.highest_degree or 0) + 1 if spec.is_fixed else 1
        self._stops_early = spec.budget is None or spec.tol is not None
        self.budget = spec.budget or max(
            600 if spec.highest_degree is None or spec.tol else 200, 12 * self._terms
        )
        self._grid = self._first_grid()
        self._finest = finest_gap(spec.interval)
        self.estimate: float | None = None
        self._queue: list[float] = []
        self._assessment: Assessment | None = None
        self._fit: tuple[int, float, Approximant] | None = None  # with its number of samples and its unit

    def _first_grid(self) -> int:
        """The number of intervals in the first grid. Doubling it, once or more, just fits a budget."""
        if self._stops_early:
            grid = max(_LEAST_GRID, 2 * self._terms)
            if grid + 1 + LAST_CHECKS <= self.budget:
                return grid
        grid = max(self.budget - 1, 1)
        while grid // 2 >= max(1.2 * self._terms, 6) and (
            grid == self.budget - 1 or grid > max(4 * self._terms, 40)
        ):
            grid //= 2
        return grid

    def stride(self, evidence: Evidence) -> int:
        return len(self._queue) or len(self._next_round(evidence, len(evidence.x) // 8 + 1))

    def propose(self, evidence: Evidence, count: int) -> Floats:
        domain, points = self._spec.interval, np.empty(0)
        while len(points) < count:
            known = Evidence(evidence.x, evidence.y, evidence.failed, np.append(evidence.pending, points))
            is_fresh = not self._queue
            if is_fresh:
                self._queue = self._next_round(
                    known, max(count - len(points), int(_REBUILD * len(evidence.x)))
                )
            drawn, self._queue = self._queue[: count - len(points)], self._queue[count - len(points) :]
            new = domain.from_unit(np.array(drawn))
            new = new[np.sort(np.unique(new, return_index=True)[1])]
            new = new[~np.isin(new, known.taken)]
            if is_fresh and len(new) == 0 and not self._queue:
                break
            points = np.append(points, new)
        return points

    def _next_round(self, evidence: Evidence, count: int) -> list[float]:
        taken = np.unique(self._spec.interval.to_unit(evidence.taken))
        if first := _missing(self._grid, taken, 0.5):
            return first
        if len(np.unique(evidence.x)) < max(self._terms, 4):
            return _widest(np.union1d(taken, [-1, 1]), count, self._finest)
        assessment = self._assess(evidence)
        if self._is_resolved(evidence):
            return self._checks(assessment, evidence)
        reconstruction = assessment.reconstruction
        gaps, left = assessment.gaps, self.budget - len(evidence.taken)
        return (
            (
                pairs_for_common_noise(reconstruction, taken)
                if self._stops_early or left > 2 * len(taken)
                else []
            )
            or self._doubled_grid(assessment, taken, left)
            or pairs_for_local_noise(gaps, taken)
            or self._untried(assessment.wanted, taken)
            or self._refinement(assessment, taken, count)
            or gaps.split((gaps.high - gaps.low) * gaps.discount, count, taken)
        )

    def _checks(self, assessment: Assessment, evidence: Evidence) -> list[float]:
        """The calls that are still needed to confirm a reconstruction that seems accurate."""
        reconstruction, taken = assessment.reconstruction, self._spec.interval.to_unit(evidence.taken)
        local = np.append(assessment.wanted, assessment.local_checks)
        return self._untried(local, taken) or last_checks(reconstruction, evidence)

    def _untried(self, points: Floats, taken: Floats) -> list[float]:
        return points[(np.abs(points[:, None] - taken) >= self._finest).all(axis=1)].tolist()

    def _doubled_grid(self, assessment: Assessment, taken: Floats, left: int) -> list[float]:
        """The next Chebyshev grid, if no place stands out and the calls so far lie on the present one."""
        grid, errors = self._grid, np.minimum(assessment.reconstruction.interpolant.errors[1:-1], 1)
        while not (missing := _missing(2 * grid, taken, 0.2)) and grid < len(taken):
            grid *= 2
        is_on_grid = len(taken) <= grid + 1 + 2 * LAST_CHECKS + PAIRS_NEEDED
        is_everywhere = np.mean(errors >= _NEAR_WORST * errors.max()) >= _EVERYWHERE
        # Singularities at both ends raise the estimates on most of a coarse grid, but not in its middle.
        middle = np.median(errors[len(errors) // 3 : -(len(errors) // 3) or None])
        is_everywhere &= min(errors[:2].max(), errors[-2:].max()) <= middle / _ONLY_ENDS
        residual = assessment.gaps.residual
        typical = assessment.error if residual is None else np.median(residual)
        is_everywhere |= assessment.reconstruction.noise_floor > typical / 4
        if not (is_on_grid and is_everywhere and len(missing) <= left):
            return []
        included = assessment.reconstruction.is_included(np.array(missing))
        return np.array(missing)[included].tolist()

    def _refinement(self, assessment: Assessment, taken: Floats, count: int) -> list[float]:
        gaps = assessment.gaps
        widths = (gaps.high - gaps.low) * gaps.discount
        too_wide = widths > _WIDEST_GAP / min(self.budget - 2, 1.25 * len(taken))
        if (
            too_wide.any()
            and not self._stops_early
            and (points := gaps.split(widths * too_wide, min(count, int(too_wide.sum())), taken))
        ):
            return points
        if not assessment.reconstruction.noise_floor and gaps.uncertainty <= _NEGLIGIBLE * assessment.error:
            return []
        return gaps.split(gaps.scores(self._spec.highest_degree or len(taken) // 2), count, taken)

    def is_satisfied(self, evidence: Evidence) -> bool:
        if self._queue or not self._is_resolved(evidence):
            return False
        return not self._checks(self._assess(evidence), replace(evidence, pending=np.empty(0)))

    def _is_resolved(self, evidence: Evidence) -> bool:
        if not self._stops_early or len(np.unique(evidence.x)) < max(self._terms, 4):
            return False
        if _missing(
            self._grid, np.unique(self._spec.interval.to_unit(np.append(evidence.x, evidence.failed))), 0.5
        ):
            return False
        assessment = self._assess(evidence)
        gaps, noise = assessment.gaps, assessment.reconstruction.noise_floor
        common = assessment.reconstruction.noise.common
        if common.level and not common.is_confirmed:
            return False
        if noise > assessment.target and len(evidence.x) < self._enough_for(
            noise * assessment.reconstruction.error_unit
        ):
            return False
        lasting = (1 + CONVERGED_FRACTION) * gaps.lasting_uncertainty
        return gaps.uncertainty <= max(assessment.target, gaps.due_to_noise, lasting)

    def _enough_for(self, noise: float) -> int:
        """The number of samples over which noise of this size is averaged."""
        is_close = _CLOSE_CALL[0] * noise < (self._spec.tol or 0) < _CLOSE_CALL[1] * noise
        return max(
            _ENOUGH_FOR_A_CLOSE_CALL if is_close else _ENOUGH_FOR_NOISE, _NOISY_CALLS_PER_TERM * self._terms
        )

    def most_noise(self, evidence: Evidence, must_be_confirmed: bool) -> float:
        """A bound on the deviation of noise that is even and worth averaging. Otherwise 0."""
        if len(evidence.failed) or _missing(
            self._grid, np.unique(self._spec.interval.to_unit(evidence.x)), 0.5
        ):
            return 0.0
        reconstruction = Reconstruction.of(evidence, self._spec)
        if not reconstruction.plateau.level:  # which is quick to find
            return 0.0
        noise, levels = reconstruction.noise.common, reconstruction.noise.levels
        if must_be_confirmed and not noise.is_confirmed:
            return 0.0
        is_even = levels.min() > levels.max() / UNEVEN and not reconstruction.noise.is_rounded
        is_large = noise.level > _WORTH_AVERAGING * np.ptp(reconstruction.y)
        return (
            _NOISE_MARGIN
            * noise.level
            * reconstruction.unit
            * (not may_be_detail(reconstruction) and is_even and is_large)
        )

    def conclude(self, evidence: Evidence) -> Conclusion:
        reconstruction = Reconstruction.of(evidence, self._spec, is_final=True)
        return conclude(reconstruction, evidence, evidence.answered >= self.budget, self._grid + 1)

    def _assess(self, evidence: Evidence) -> Assessment:
        if self._assessment is None or self._assessment.answered != evidence.answered:
            with quiet_blas(len(evidence.x) ** 2, self._terms):
                reconstruction = Reconstruction.of(evidence, self._spec)
                self._assessment = self.assessment_of(evidence, reconstruction)
            known = max(self._assessment.gaps.uncertainty, reconstruction.noise_floor)
            self.estimate = max(known, self._fit[2].error if self._fit else 0) * reconstruction.error_unit
        return self._assessment

    def assessment_of(self, evidence: Evidence, reconstruction: Reconstruction) -> Assessment:
        return Assessment(evidence.answered, reconstruction, self._rough_fit(reconstruction), self._grid + 1)

    def _rough_fit(self, reconstruction: Reconstruction) -> Approximant | None:
        """The fit so far, which tells where the residual is large.

        It changes slowly, and is redone rarely.
        """
        if not self._spec.is_fixed:
            return None
        size, unit, fit = self._fit or (0, reconstruction.unit, None)
        has_grown = len(reconstruction.t) > size * (1 + _REFIT)
        if fit is None or has_grown or not 0.99 < reconstruction.unit / unit < 1.01:
            fit = Approximator(reconstruction).best(highest_degree(self._spec), roughly=True)
            self._fit, unit = (len(reconstruction.t), reconstruction.unit, fit), reconstruction.unit
        return fit.times(unit / reconstruction.unit)


class Assessment:
    """The reconstruction after some number of answers, with its gaps and the accuracy that is needed."""

    def __init__(
        self, answered: int, reconstruction: Reconstruction, fit: Approximant | None, first_round: int
    ) -> None:
        self.answered, self.reconstruction, self._spec = answered, reconstruction, reconstruction.spec
        self._fit, self._first_round = fit, first_round
        self.gaps = Gaps.of(reconstruction, self._spec.norm.p, fit)

    @property
    def wanted(self) -> Floats:
        """Points that are to be called whatever the gaps' scores."""
        return self.reconstruction.zeros.wanted

    @cached_property
    def local_checks(self) -> Floats:
        return local_checks(self.reconstruction, self.target, self._first_round)

    @cached_property
    def error(self) -> float:
        """Roughly the least error that any allowed degree can reach."""
        if self._fit is not None:
            return self._fit.error
        most = highest_degree(self._spec)
        return Approximator(self.reconstruction).truncation_errors(most)(most)

    @property
    def target(self) -> float:
        """The uncertainty at which sampling may stop."""
        return target_uncertainty(self._spec, self.error, self.reconstruction.error_unit)


def _missing(intervals: int, taken: Floats, reach: float) -> list[float]:
    """The Chebyshev points with no taken point within `reach` of a step, ordered from coarse to fine."""
    index = np.arange(intervals + 1)
    steps = np.concatenate([[-np.inf], (np.arcsin(taken) / math.pi + 0.5) * intervals, [np.inf]])
    after = np.searchsorted(steps, index)
    distance = np.minimum(steps[after] - index, index - steps[after - 1])
    # A nearby point never replaces an end, since the error of a fit peaks there.
    index = index[distance > np.where((index == 0) | (index == intervals), 1e-6, reach)]
    index = index[np.argsort((index * (math.sqrt(5) - 1) / 2 + 0.3) % 1)]
    return np.sin((2 * index - intervals) * (math.pi / (2 * intervals))).tolist()


def _widest(edges: Floats, count: int, finest: float) -> list[float]:
    """The middles of the widest gaps."""
    widths = np.diff(np.arcsin(edges))
    gaps = np.argsort(-widths, kind="stable")[:count]
    return [angle_midpoint(edges[i], edges[i + 1]) for i in gaps if edges[i + 1] - edges[i] > 4 * finest]
