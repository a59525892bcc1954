"""The preference of D and I plans for round settings: ends, centres and numbers of few digits."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from polyquery._types import Floats, Indices, Mask
from polyquery.designs.criteria.criterion import Criterion
from polyquery.designs.reachable.outline import is_corner_or_middle
from polyquery.designs.reachable.rounding import (
    deviation,
    extents,
    free_variables,
    or_thirds,
    rounded,
    to_digits,
)
from polyquery.designs.reachable.settings import Settings
from polyquery.designs.reachable.snapping import distances, nearest_allowed, nearest_values
from polyquery.fitting.specification import Specification
from polyquery.inputs.variable import Variable

KEPT_EFFICIENCY = 0.9951  # all roundings together cost less than 0.5%, with a little to spare
# Ever coarser grids, by their largest spacing in standard deviations. The last has the ends and centre.
_SIZES = (0.004, 0.02, 0.04, 0.2, 0.4, 2.0, math.inf)
# Values this near an end or the centre, in radii, are tried there one by one, the nearest few at most.
_NEAR_A_MARK, _MOST_TRIED = 0.3, 24
# A point that is this near to one of some seven digits, in radii, differs from it by the search's noise.
_NOISE, _SEVEN_DIGITS = 3e-9, 1e-6


def with_round_settings(
    spec: Specification,
    settings: Settings,
    criterion: Criterion,
    points: Floats,
    blocks: Indices,
    bench: bool,
) -> Floats:
    """The runs at settings as round as the cost allows. With `bench`, they are `rounded` at the least.

    Without, the runs of a lone variable stay exact, and the corners of a region and the points midway between
    them count as round, like ends and centres.
    """
    if settings.only(spec) is not None or not free_variables(spec.space, settings):
        return points
    if len(spec.space) == 1 and not bench:
        return points if spec.space.region is None else _without_noise(spec, settings, points)
    distinct, places = np.unique(points, axis=0, return_inverse=True)
    counts = np.zeros((len(criterion.contrasts), len(distinct)))
    np.add.at(counts, (blocks, places.ravel()), 1)

    def loss(x: Floats) -> float:
        return criterion.loss_and_pulls(spec.matrix(x), counts)[0]

    limit = loss(distinct) + criterion.loss_of(KEPT_EFFICIENCY)
    rounder = _Rounder(
        spec, settings, _without_noise(spec, settings, distinct), lambda x: loss(x) < limit, bench
    )
    rounder.coarsen()
    rounder.move_to_marks()
    return rounder.points[places.ravel()]


def _without_noise(spec: Specification, settings: Settings, points: Floats) -> Floats:
    near, is_allowed = to_digits(spec, settings, points, _SEVEN_DIGITS * extents(spec.space))
    return np.where((is_allowed & (distances(spec.space, near, points) < _NOISE))[:, None], near, points)


class _Rounder:
    """The `points` so far, which are replaced by rounder ones whenever those are affordable."""

    def __init__(
        self,
        spec: Specification,
        settings: Settings,
        exact: Floats,
        is_affordable: Callable[[Floats], bool],
        bench: bool,
    ) -> None:
        self._spec, self._settings, self._exact = spec, settings, exact
        self._is_affordable, self._bench = is_affordable, bench
        self._free, self._extents = free_variables(spec.space, settings), extents(spec.space)
        self._stays = np.zeros(len(exact), bool) if bench else is_corner_or_middle(spec.space, exact)
        self.points = rounded(spec, settings, exact) if bench else exact

    def _tried(self, points: Floats, is_allowed: Mask) -> bool:
        """Take those of the points that are allowed, if they are affordable together."""
        points = np.where((is_allowed & ~self._stays)[:, None], points, self.points)
        if self._bench:
            points = rounded(self._spec, self._settings, points)
        if is_taken := self._is_affordable(points):
            self.points = points
        return is_taken

    def coarsen(self) -> None:
        """Put all variables on ever coarser grids, or else some of them. A mixture goes as one."""
        mixture = [j for j in self._free if j in self._spec.space.mixture]
        groups = [[j] for j in self._free if j not in mixture] + [mixture] * bool(mixture)
        for size in _SIZES:
            if not self._tried(*self._on_grid(self._free, size)) and len(groups) > 1:
                for group in groups:
                    self._tried(*self._on_grid(group, size))

    def _on_grid(self, group: list[int], size: float) -> tuple[Floats, Mask]:
        space, points = self._spec.space, self.points.copy()
        points[:, group], sizes = self._exact[:, group], size * self._extents

        def snap(j: int, x: Floats) -> Floats:
            return _round(space.variables[j], x, sizes[j]) if j in group else x

        units = np.zeros(len(space))
        units[group] = [_spacing(min(sizes[j], _SIZES[-2]) * deviation(space.variables[j])) for j in group]
        near, is_allowed = nearest_allowed(space, points, units, snap)
        is_allowed &= (near == points)[:, units == 0].all(axis=1)  # no other component made up for a sum
        return or_thirds(space, self._settings, points, near, is_allowed)

    def move_to_marks(self) -> None:
        """Try single values at an end or the centre. Those equally far go together, for symmetry."""
        space = self._spec.space
        for j in self._free:
            if j in space.mixture or not (variable := space.variables[j]).is_uniform:
                continue
            marks = nearest_values(_marks(variable), self.points[:, j])
            gaps = (np.abs(marks - self.points[:, j]) / variable.window.radius).round(6)
            for gap in np.unique(gaps[(gaps > 0) & (gaps < _NEAR_A_MARK)])[:_MOST_TRIED]:
                points = self.points.copy()
                points[gaps == gap, j] = marks[gaps == gap]
                self._tried(points, space.allows(points))


def _marks(variable: Variable) -> Floats:
    """The ends and the centre, which for 0.1 and 0.7 is 0.4 and not the float below."""
    low, high = variable.support
    return np.array([low, round(low / 2 + high / 2, 14 - math.floor(math.log10(max(-low, high)))), high])


def _spacing(largest: float) -> float:
    """The largest power of 10, or half of one, up to this."""
    power = 10.0 ** math.floor(math.log10(largest))
    return 5 * power if 5 * power <= largest else power


def _round(variable: Variable, x: Floats, size: float) -> Floats:
    """The nearest multiples of a round spacing in the window, or an end or the centre if nearer."""
    x = np.clip(x, *variable.window)
    if variable.is_uniform and size > _SIZES[-2]:
        return nearest_values(_marks(variable), x)
    spacings = map(_spacing, min(size, _SIZES[-2]) / variable.slopes(x, 1)[1])
    near = np.array([_multiple(*pair, *variable.window) for pair in zip(x.tolist(), spacings, strict=True)])
    if not variable.is_uniform:
        return near
    marks = nearest_values(_marks(variable), x)
    return np.where(np.abs(marks - x) <= np.abs(near - x), marks, near)


def _multiple(value: float, spacing: float, low: float, high: float) -> float:
    places = 1 - math.floor(math.log10(spacing))
    near = round(round(value / spacing) * spacing, places)
    near = round(near + spacing * ((near < low) - (near > high)), places)
    return near if low <= near <= high else value
