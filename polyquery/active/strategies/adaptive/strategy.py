"""The adaptive strategy: a first round on nested Chebyshev points, then refinement and exploration."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from polyquery._types import Floats
from polyquery.active.strategies.adaptive.best import Approximant, Target
from polyquery.active.strategies.adaptive.cells import Cells, angle_midpoint
from polyquery.active.strategies.adaptive.conclusion import conclude, highest_degree, wanted_certainty
from polyquery.active.strategies.adaptive.noise import TWIN, TWINS_NEEDED, twins
from polyquery.active.strategies.adaptive.picture import Picture
from polyquery.active.strategies.protocol import Conclusion, Evidence, Goal
from polyquery.kernels.blas import quiet_blas

_LEAST_GRID = 16
# Before an early stop, this many points off every grid must hold no surprise, so that a function cannot pass
# for a simpler one by aliasing. They are taken in turn from a fixed sequence.
_CHECKS = 2
_CHECK_POINTS = 1.9 * ((np.arange(1, 257) * (math.sqrt(5) - 1) / 2 + 0.1) % 1 - 0.5)
# No gap stays wider than this over the number of calls, which spends about a third of them on exploring.
_WIDEST_GAP = 6.4
# If this part of the cells is within this factor of the worst, the trouble is everywhere: double the grid.
_EVERYWHERE, _NEAR_WORST, _ONLY_ENDS = 0.6, 1 / 30, 1 / 10
# Once the doubt is this small beside the error, calls are better spent on looking for what was missed.
_NEGLIGIBLE = 1e-8
# The picture is redrawn once the samples have grown by the first part, and the fit by the second.
_REDRAW, _REFIT = 1 / 64, 1 / 8
# The fewest samples from which noise may end the work, and the fewest a coefficient.
_ENOUGH_FOR_NOISE, _NOISY_CALLS_PER_TERM = 33, 6
# Noise alone makes the stand-in this many standard deviations uncertain here and there.
_NOISE_DOUBT = 16


class Adaptive:
    """With a budget and no tol, all of the budget is spent. Otherwise the work ends when the fit is sure."""

    def __init__(self, goal: Goal) -> None:
        self._goal, self._terms = goal, (goal.degree or 0) + 1 if goal.is_fixed else 1
        self._stops_early = goal.budget is None or goal.tol is not None
        self.budget = goal.budget or max(600 if goal.degree is None or goal.tol else 200, 12 * self._terms)
        self._grid = self._first_grid()
        self._finest = 4 * goal.domain.resolution
        self.estimate: float | None = None
        self._queue: list[float] = []
        self._view: _View | None = None
        self._fit: tuple[int, float, Approximant] | None = None  # the samples and unit that it had

    def _first_grid(self) -> int:
        """The intervals of the first round. Doubling them, once or more, just fits a budget."""
        if self._stops_early:
            grid = max(_LEAST_GRID, 2 * self._terms)
            if grid + 1 + _CHECKS <= self.budget:
                return grid
        grid = max(self.budget - 1, 1)
        while grid // 2 >= max(1.5 * self._terms, 6) and (
            grid == self.budget - 1 or grid > max(4 * self._terms, 40)
        ):
            grid //= 2
        return grid

    def stride(self, evidence: Evidence) -> int:
        return len(self._queue) or len(self._next_round(evidence, len(evidence.x) // 8 + 1))

    def propose(self, evidence: Evidence, count: int) -> Floats:
        domain, points = self._goal.domain, np.empty(0)
        while len(points) < count:
            known = Evidence(evidence.x, evidence.y, evidence.failed, np.append(evidence.pending, points))
            is_fresh = not self._queue
            if is_fresh:
                self._queue = self._next_round(
                    known, max(count - len(points), int(_REDRAW * len(evidence.x)))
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
        taken = np.unique(self._goal.domain.to_unit(evidence.taken))
        if first := _missing(self._grid, taken, 0.5):
            return first
        if len(np.unique(evidence.x)) < max(self._terms, 4):
            return _widest(np.union1d(taken, [-1, 1]), count, self._finest)
        view = self._viewed(evidence)
        if self._is_sure(evidence):
            return self._checks(view, evidence)
        left = self.budget - len(evidence.taken)
        return (
            self._twins(view, taken, left)
            or self._doubled_grid(view, taken, left)
            or self._refinement(view, taken, count)
            or view.cells.split(
                (view.cells.high - view.cells.low) * view.cells.discount, count, taken, self._finest
            )
        )

    def _checks(self, view: _View, evidence: Evidence) -> list[float]:
        """The points that are still to confirm a picture which seems sure."""
        points = _CHECK_POINTS[view.picture.is_alive(_CHECK_POINTS)]
        x = self._goal.domain.from_unit(points)
        passed = int(np.cumprod(np.isin(evidence.x[::-1][:_CHECKS], x)).sum())
        wanted = max(_CHECKS - passed - int(np.isin(evidence.pending, x).sum()), 0)
        return points[~np.isin(x, evidence.taken)][:wanted].tolist()

    def _twins(self, view: _View, taken: Floats, left: int) -> list[float]:
        """Points right beside samples, which tell noise from an oscillation that is not yet resolved."""
        noise, t = view.picture.noise, view.picture.t
        if not noise.level or noise.is_confirmed or not (self._stops_early or left > 2 * len(taken)):
            return []
        if (
            twins(np.union1d(t, np.setdiff1d(taken, view.picture.edges))).sum() >= TWINS_NEEDED
        ):  # some are in flight
            return []
        chosen = np.arange(1, TWINS_NEEDED + 1) * len(t) // (TWINS_NEEDED + 1)
        points = t[chosen] + np.maximum(TWIN * (t[chosen] - t[chosen - 1]), self._finest)
        return points[
            ~np.isin(self._goal.domain.to_unit(self._goal.domain.from_unit(points)), taken)
        ].tolist()

    def _doubled_grid(self, view: _View, taken: Floats, left: int) -> list[float]:
        """The next Chebyshev grid, if no place stands out and the calls so far lie on the present one."""
        grid, doubt = self._grid, np.minimum(view.picture.stand_in.doubt[1:-1], 1)
        while not (missing := _missing(2 * grid, taken, 0.2)) and grid < len(taken):
            grid *= 2
        is_on_grid = len(taken) <= grid + 1 + 2 * _CHECKS + TWINS_NEEDED
        is_everywhere = np.mean(doubt >= _NEAR_WORST * doubt.max()) >= _EVERYWHERE
        # Singularities at both ends cast their doubt over most of a coarse grid, but not over its middle.
        middle = np.median(doubt[len(doubt) // 3 : -(len(doubt) // 3) or None])
        is_everywhere &= min(doubt[:2].max(), doubt[-2:].max()) <= middle / _ONLY_ENDS
        typical = view.error if view.cells.residual is None else np.median(view.cells.residual)
        is_everywhere |= view.picture.noise.level > typical / 4
        if not (is_on_grid and is_everywhere and len(missing) <= left):
            return []
        alive = view.picture.is_alive(np.array(missing))
        return np.array(missing)[alive].tolist()

    def _refinement(self, view: _View, taken: Floats, count: int) -> list[float]:
        cells = view.cells
        widths = (cells.high - cells.low) * cells.discount
        too_wide = widths > _WIDEST_GAP / min(self.budget - 2, 1.25 * len(taken))
        if (
            too_wide.any()
            and not self._stops_early
            and (
                points := cells.split(widths * too_wide, min(count, int(too_wide.sum())), taken, self._finest)
            )
        ):
            return points
        if not view.picture.noise.level and cells.uncertainty <= _NEGLIGIBLE * view.error:
            return []
        return cells.split(cells.worth(self._goal.degree or len(taken) // 2), count, taken, self._finest)

    def is_satisfied(self, evidence: Evidence) -> bool:
        if self._queue or not self._is_sure(evidence):
            return False
        return not self._checks(self._viewed(evidence), replace(evidence, pending=np.empty(0)))

    def _is_sure(self, evidence: Evidence) -> bool:
        if not self._stops_early or len(np.unique(evidence.x)) < max(self._terms, 4):
            return False
        if _missing(
            self._grid, np.unique(self._goal.domain.to_unit(np.append(evidence.x, evidence.failed))), 0.5
        ):
            return False
        view = self._viewed(evidence)
        noise = view.picture.noise
        is_averaged = len(evidence.x) >= max(_ENOUGH_FOR_NOISE, _NOISY_CALLS_PER_TERM * self._terms)
        if noise.level and not (noise.is_confirmed and (is_averaged or noise.level <= view.wanted)):
            return False
        return view.cells.uncertainty <= max(view.wanted, _NOISE_DOUBT * noise.level)

    def conclude(self, evidence: Evidence) -> Conclusion:
        return conclude(evidence, self._goal, is_spent=evidence.answered >= self.budget)

    def _viewed(self, evidence: Evidence) -> _View:
        if self._view is None or self._view.answered != evidence.answered:
            with quiet_blas(len(evidence.x) ** 2, self._terms):
                picture = Picture.of(evidence, self._goal)
                self._view = _View(evidence.answered, picture, self._goal, self._rough_fit(picture))
            known = max(self._view.cells.uncertainty, picture.noise.level)
            self.estimate = max(known, self._fit[2].error if self._fit else 0) * picture.error_unit
        return self._view

    def _rough_fit(self, picture: Picture) -> Approximant | None:
        """The fit so far, which tells where the residual is large.

        It changes slowly, and is redone rarely.
        """
        if not self._goal.is_fixed:
            return None
        size, unit, fit = self._fit or (0, picture.unit, None)
        if fit is None or len(picture.t) > size * (1 + _REFIT) or not 0.99 < picture.unit / unit < 1.01:
            fit = Target(picture).best(highest_degree(self._goal), roughly=True)
            self._fit, unit = (len(picture.t), picture.unit, fit), picture.unit
        return fit.times(unit / picture.unit)


class _View:
    """The picture after some number of answers, and what follows from it."""

    def __init__(self, answered: int, picture: Picture, goal: Goal, fit: Approximant | None) -> None:
        self.answered, self.picture, self._goal, self._fit = answered, picture, goal, fit
        self.cells = Cells.of(picture, goal.norm.p, fit)

    @cached_property
    def error(self) -> float:
        """About the least error that the degrees on offer can reach."""
        if self._fit is not None:
            return self._fit.error
        most = highest_degree(self._goal)
        return Target(self.picture).truncation_errors(most)(most)

    @property
    def wanted(self) -> float:
        return wanted_certainty(self._goal, self.error, self.picture.error_unit)


def _missing(intervals: int, taken: Floats, reach: float) -> list[float]:
    """The Chebyshev points with no taken point within `reach` of a step, ordered from coarse to fine."""
    index = np.arange(intervals + 1)
    steps = np.concatenate([[-np.inf], (np.arcsin(taken) / math.pi + 0.5) * intervals, [np.inf]])
    after = np.searchsorted(steps, index)
    distance = np.minimum(steps[after] - index, index - steps[after - 1])
    # An end is never stood in for, since the error of a fit peaks there.
    index = index[distance > np.where((index == 0) | (index == intervals), 1e-6, reach)]
    index = index[np.argsort((index * (math.sqrt(5) - 1) / 2 + 0.3) % 1)]
    return np.sin((2 * index - intervals) * (math.pi / (2 * intervals))).tolist()


def _widest(edges: Floats, count: int, finest: float) -> list[float]:
    """The middles of the widest gaps."""
    widths = np.diff(np.arcsin(edges))
    gaps = np.argsort(-widths, kind="stable")[:count]
    return [angle_midpoint(edges[i], edges[i + 1]) for i in gaps if edges[i + 1] - edges[i] > 4 * finest]
