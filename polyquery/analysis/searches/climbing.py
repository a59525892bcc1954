"""The highest points of a smooth function over a space: its box, levels, mixture and region.

Each of several starts slides uphill in the continuous variables, and tries the other levels of the discrete
ones. `where` only says yes or no, so its boundary is found by bisection and replaced by tangent planes, one
for each time that a climb leaves the region. Straight edges and their corners come out to rounding.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from polyquery._types import Floats
from polyquery.inputs.space import Space
from polyquery.inputs.variable import Variable

Function: TypeAlias = Callable[[Floats], Floats]  # of points as rows

_APART = 0.2  # of the ranges, by which starts differ in some variable
_MOST_CUTS, _MOST_ROUNDS, _HALVINGS = 40, 6, 52
_PROBE = 1e-4  # the spacing of the points that give a tangent plane, beside the distance from the start
_REACHES = (1.0, 1e-2, 1e-4)  # the longest step, as a part of the ranges
_SETTLED = 1e-10  # a gain or a step below this part of the range ends a climb
_SNAP = 1e-9  # a coordinate this near to its end is at it
_MOST_LEVELS_TRIED = 256
# On a saddle L-BFGS-B cannot update its curvature, and may crawl on with an old one until it starts afresh.
_CALLS_OF_A_RUN, _MOST_RUNS = 100, 4


def highest(
    space: Space, values: Function, slopes: Function, starts: Floats | None = None, count: int = 12
) -> tuple[Floats, Floats]:
    """Up to `count` local maxima, the highest first, and their heights. It is a local search.

    `slopes` gives the (n, k) derivatives of `values`. `starts` adds to the points that are tried first.
    Under a distribution, the search keeps to the variable's window.
    """
    pool = _pool(space, starts)
    heights = values(pool)
    order = np.argsort(-heights, kind="stable")
    found = _apart(space, pool[order], count)
    if space.region is None or space.region.listed is None:
        climber = _Climber(space, values, slopes, float(np.ptp(heights)) or 1.0)
        if space.region is None and climber.free:  # a call for all starts costs about as much as for one
            found = climber.climbed_together(found)
            found = found[np.argsort(-values(found), kind="stable")]
            found[0] = climber.climbed(found[0])
        else:
            found = np.array([climber.climbed(start) for start in found])
    heights = values(found)
    order = np.argsort(-heights, kind="stable")
    return found[order], heights[order]


def windows(space: Space) -> tuple[Floats, Floats]:
    low, high = np.transpose([variable.window for variable in space.variables])
    return low, high


def usual_codes(variable: Variable) -> Floats | None:
    """The codes of the variable's levels that lie in its window."""
    codes, (low, high) = variable.codes, variable.window
    return None if codes is None else codes[(low <= codes) & (codes <= high)]


def _pool(space: Space, starts: Floats | None) -> Floats:
    """The space's rule, and the same pushed out to the faces and corners, where maxima often are."""
    if space.region is not None and space.region.listed is not None:
        return space.region.listed
    low, high = windows(space)
    pool = np.clip(space.rule[0], low, high)
    if space.region is not None and not np.array_equal(pool, space.rule[0]):
        pool = np.where(space.allows(pool)[:, None], pool, space.rule[0])
    if space.region is None:
        is_free = np.array([variable.levels is None for variable in space.variables])
        part, centre = pool[: len(pool) // 4], (low + high) / 2
        pushed = [np.clip(centre + factor * (part - centre), low, high) for factor in (1.5, 1e6)]
        pool = np.vstack([pool, *(np.where(is_free, each, part) for each in pushed)])
    return pool if starts is None else np.vstack([pool, starts[space.allows(starts)]])


def _apart(space: Space, points: Floats, count: int) -> Floats:
    """The first points that are not near an earlier one."""
    low, high = windows(space)
    reach = np.where([v.is_category for v in space.variables], 0.5, _APART * (high - low))
    chosen: list[Floats] = []
    while len(points) and len(chosen) < count:
        chosen.append(points[0])
        points = points[(np.abs(points - points[0]) > reach).any(axis=1)]
    return np.array(chosen)


@dataclass
class _Climber:
    """A local search. It works on t, the continuous variables as parts of their ranges."""

    space: Space
    values: Function
    slopes: Function
    spread: float  # of the values
    free: list[int] = field(init=False)

    def __post_init__(self) -> None:
        self.free = [j for j, variable in enumerate(self.space.variables) if variable.levels is None]
        self._low, self._high = (ends[self.free] for ends in windows(self.space))
        # The weights of t in the mixture's sum, and the directions that keep that sum.
        self._sum = np.isin(self.free, self.space.mixture) * (self._high - self._low)
        self._directions = np.eye(len(self.free))
        if self.space.mixture:
            self._directions = np.linalg.svd(self._sum[None])[2][1:]

    def climbed(self, point: Floats) -> Floats:
        """A tangent plane cuts off parts of a hollow region, so there a climb goes on with shorter steps."""
        has_test = self.space.region is not None and self.space.region.test is not None
        for reach in _REACHES if has_test else _REACHES[:1]:
            for _ in range(_MOST_ROUNDS):
                before, slid = point, self._slid(point, reach) if self.free else point
                point = self._stepped(slid)
                if point is slid and (reach == 1 or self._height(point) < self._height(before) + _SETTLED):
                    break
        return point

    def climbed_together(self, points: Floats) -> Floats:
        """In a box, as one search for the highest sum of their values."""
        from scipy.optimize import Bounds, minimize

        def placed(t: Floats) -> Floats:
            return np.array(list(map(self._placed, points, t.reshape(len(points), -1))))

        def loss(t: Floats) -> tuple[float, Floats]:
            x = placed(t)
            slopes = self.slopes(x)[:, self.free] * (self._high - self._low)
            return float(np.sum(base - self.values(x))) / self.spread, -slopes.ravel() / self.spread

        for _ in range(_MOST_ROUNDS):
            base, t = self.values(points), (points[:, self.free] - self._low) / (self._high - self._low)
            options = {"ftol": 1e-13, "gtol": 1e-9, "maxfun": _CALLS_OF_A_RUN}
            for _ in range(_MOST_RUNS):
                run = minimize(loss, t.ravel(), jac=True, bounds=Bounds(0, 1), options=options)
                t = run.x
                if run.nfev < _CALLS_OF_A_RUN:
                    break
            slid = placed(t)
            slid = np.where((self.values(slid) >= base)[:, None], slid, points)
            points = np.array(list(map(self._stepped, slid)))
            if np.array_equal(points, slid):
                break
        return points

    def _height(self, point: Floats) -> float:
        return float(self.values(point[None])[0]) / self.spread

    def _stepped(self, point: Floats) -> Floats:
        """With each discrete variable in turn at its best level. The point itself, if none is better."""
        for j, variable in enumerate(self.space.variables):
            if (codes := usual_codes(variable)) is not None:
                others = np.repeat(point[None], len(codes), axis=0)
                others[:, j] = codes
                heights = self.values(others) / self.spread
                better = np.argsort(-heights)[:_MOST_LEVELS_TRIED]
                better = others[better[heights[better] > self._height(point) + _SETTLED]]
                point = next(iter(better[self.space.allows(better)]), point)
        return point

    def _placed(self, point: Floats, t: Floats) -> Floats:
        placed = point.copy()
        x = self._low + t * (self._high - self._low)
        placed[self.free] = np.where(t == 1, self._high, x)
        return placed

    def _allows(self, point: Floats, t: Floats) -> bool:
        """The region is continued straight beyond the box, whose faces would else bend its tangents."""
        return bool(self.space.allows(self._placed(point, np.clip(t, 0, 1))[None])[0])

    def _slid(self, point: Floats, reach: float) -> Floats:
        t = (point[self.free] - self._low) / (self._high - self._low)
        box = np.maximum(t - reach, 0), np.minimum(t + reach, 1)
        best, anchor, cuts = point, None, list[Floats]()
        for _ in range(_MOST_CUTS):
            goal = self._maximum(point, t, box, cuts)
            if self._allows(point, goal):
                return max([self._placed(point, goal), best], key=self._height)
            anchor = self._inner(point, t) if anchor is None else anchor
            t = self._boundary(point, anchor, goal)
            best = max([self._placed(point, t), best], key=self._height)
            if np.abs(goal - t).max() < _SETTLED or (cut := self._tangent(point, anchor, t)) is None:
                break
            cuts.append(cut)
        return best

    def _maximum(
        self, point: Floats, start: Floats, box: tuple[Floats, Floats], cuts: list[Floats]
    ) -> Floats:
        """A local one within the box, the mixture and the cuts, each of which is a normal and an offset."""
        from scipy.optimize import Bounds, LinearConstraint, minimize

        base = self._height(self._placed(point, start))

        def loss(t: Floats) -> tuple[float, Floats]:
            x = self._placed(point, t)
            slopes = self.slopes(x[None])[0, self.free] * (self._high - self._low)
            return base - self._height(x), -slopes / self.spread

        limits = [LinearConstraint(np.array(cuts)[:, :-1], ub=np.array(cuts)[:, -1])] if cuts else []
        if self.space.mixture:
            rest = 1 - self._low[self._sum > 0].sum()
            limits.append(LinearConstraint(self._sum[None], rest, rest))
        method, options = ("SLSQP", {}) if limits else ("L-BFGS-B", {"gtol": 1e-12})
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # steps that SLSQP clips
            t = minimize(
                loss,
                np.clip(start, *box),
                jac=True,
                method=method,
                bounds=Bounds(*box),
                constraints=limits,
                options={"ftol": 1e-15, "maxiter": 200, **options},
            ).x
        t = np.where(t < _SNAP, 0.0, np.where(t > 1 - _SNAP, 1.0, t))
        if self.space.mixture and (inner := np.flatnonzero((self._sum > 0) & (t > 0) & (t < 1))).size:
            t[inner[0]] += (rest - self._sum @ t) / self._sum[inner[0]]
        return np.clip(t, 0, 1)

    def _inner(self, point: Floats, t: Floats) -> Floats:
        """A point near t with room around it: the mean of its allowed neighbours, if that is allowed."""
        near = (self.space.rule[0][:, self.free] - self._low) / (self._high - self._low)
        near = near[np.argsort(np.linalg.norm(near - t, axis=1))[: 32 * len(t)]]
        near = near[[self._allows(point, each) for each in near]]
        if len(near) == 0:
            return t
        return near.mean(axis=0) if self._allows(point, near.mean(axis=0)) else near[0]

    def _boundary(self, point: Floats, inner: Floats, outer: Floats) -> Floats:
        """The last allowed point on the way from one that is allowed to one that is not."""
        for _ in range(_HALVINGS):
            middle = (inner + outer) / 2
            inner, outer = (middle, outer) if self._allows(point, middle) else (inner, middle)
        return inner

    def _tangent(self, point: Floats, anchor: Floats, edge: Floats) -> Floats | None:
        """The plane through points of the boundary around `edge`, as its outward normal and its offset."""
        ray = edge - anchor
        if (length := np.linalg.norm(ray)) < _SETTLED:
            return None
        within = self._directions @ ray
        sideways = np.linalg.svd(within[None])[2][1:] @ self._directions

        def beside(step: Floats) -> Floats:
            outer = anchor + (ray + step) * (1 + 100 * _PROBE)
            return self._boundary(point, anchor, outer)

        chords = [beside(step) - beside(-step) for step in _PROBE * length * sideways]
        across = np.reshape(chords, (-1, len(edge))) @ self._directions.T
        normal = (np.linalg.svd(across)[2][-1] if chords else np.ones(1)) @ self._directions
        normal *= np.sign(normal @ ray)
        return np.append(normal, normal @ edge)
