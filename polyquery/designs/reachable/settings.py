"""The settings that a rig can reach, and grids of them for the search."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from polyquery._types import Floats, Mask
from polyquery.designs.reachable.candidates import checked_candidates
from polyquery.designs.reachable.outline import distinct, outline_of
from polyquery.designs.reachable.snapping import nearest_allowed, nearest_among, nearest_values
from polyquery.designs.reachable.steps import checked_steps, multiples, nearest_steps, step_range
from polyquery.errors import BadValueError, argument
from polyquery.fitting.specification import Specification
from polyquery.inputs.space import Space
from polyquery.inputs.variable import Variable

POOL = 4096  # the points in a grid that is searched
_ALL_LEVELS = 4  # from this fineness on, a grid has every one of a variable's own levels
_INNER_PER_FINENESS = 64  # the points from inside a region that join its pool


@dataclass(frozen=True, eq=False)
class Settings:
    """Only the `listed` points; or else each variable in its `steps`, where None lets it take any value.

    The space's own levels, mixture and region hold as well.
    """

    steps: tuple[float | None, ...]
    listed: Floats | None = None

    @staticmethod
    def checked(spec: Specification, candidates: Any = None, steps: Any = None) -> Settings:
        """Steps only thin out the candidates, if there are any."""
        settings = Settings(checked_steps(spec, steps))
        if candidates is not None:
            return Settings((None,) * len(spec.space), checked_candidates(spec, candidates, settings.steps))
        if spec.space.region is not None and any(settings.steps) and not len(settings._inner(spec)):
            raise BadValueError(
                argument("step")
                + " leaves no setting that "
                + "adds up to 1 and " * bool(spec.space.mixture)
                + "lies in the region",
                "use a smaller step",
            )
        return settings

    @property
    def is_free(self) -> bool:
        return self.listed is None and not any(self.steps)

    def only(self, spec: Specification) -> Floats | None:
        """The points that may be used, if there is a list: the candidates, or those of a stored region."""
        region = spec.space.region
        if self.listed is not None or region is None or region.listed is None:
            return self.listed
        return region.listed[(self._on_steps(spec, region.listed) == region.listed).all(axis=1)]

    def snapped(self, spec: Specification, points: Floats) -> Floats:
        """The points, with each variable at its nearest step or level, as far as the region allows."""
        if spec.space.region is None:
            return self._on_steps(spec, points)
        near, is_allowed = self._near(spec, points)
        if not is_allowed.all():
            near[~is_allowed] = nearest_among(spec.space, self._inner(spec), points[~is_allowed])
        return near

    def on_step(self, spec: Specification, j: int, x: Floats) -> Floats:
        variable = spec.space.variables[j]
        if variable.codes is None:
            return nearest_steps(variable, x, self.steps[j])
        return nearest_values(np.sort(variable.codes), x)

    def _on_steps(self, spec: Specification, points: Floats) -> Floats:
        return np.column_stack([self.on_step(spec, j, x) for j, x in enumerate(points.T)])

    def _near(self, spec: Specification, points: Floats) -> tuple[Floats, Mask]:
        units = np.array([step or 0.0 for step in self.steps])
        return nearest_allowed(spec.space, points, units, lambda j, x: self.on_step(spec, j, x))

    def _reachable(self, spec: Specification, points: Floats) -> Floats:
        near, is_allowed = self._near(spec, points)
        return near[is_allowed]

    def _inner(self, spec: Specification) -> Floats:
        """Settings from all over a region."""
        listed = self.only(spec)
        return self._reachable(spec, spec.space.rule[0]) if listed is None else listed

    def levels(self, spec: Specification, fineness: int) -> list[Floats]:
        """For each variable, about `fineness` times its degree of reachable values, denser near the ends."""
        degrees = np.maximum(spec.terms.max(axis=0), 1)
        degrees[list(spec.space.mixture)] = spec.terms.sum(axis=1).max()
        return [
            _levels(variable, int(degree), fineness, step)
            for variable, degree, step in zip(spec.space.variables, degrees, self.steps, strict=True)
        ]

    def pool(self, spec: Specification, fineness: int, rng: np.random.Generator) -> Floats:
        """The listed points, or a grid up to `fineness`. In a region, also its outline and inner points."""
        if (listed := self.only(spec)) is not None:
            return listed
        space = spec.space
        if space.region is None:
            return _grid(spec, self, fineness, None, rng)
        outline, inner = outline_of(space).points, rng.permutation(space.rule[0])
        inner = inner[: max(_INNER_PER_FINENESS * fineness, 2 * len(spec.terms))]
        blends = np.unique(outline[:, list(space.mixture)], axis=0) if space.mixture else None
        grid = _grid(spec, self, fineness, blends, rng)
        points = np.vstack([grid[space.allows(grid)], outline, inner])
        return distinct(space, self._reachable(spec, points))

    def neighbours(
        self, spec: Specification, points: Floats, fineness: int, rng: np.random.Generator
    ) -> Floats:
        """The points with one variable moved to one of its levels: all such, or a random part of many.

        Another component of a mixture makes up for the move.
        """
        levels = self.levels(spec, fineness)
        variables = np.repeat(np.arange(len(levels)), list(map(len, levels)))
        total = len(points) * len(variables)
        rows, moves = np.divmod(rng.choice(total, min(total, POOL), replace=False), len(variables))
        moved = points[rows]
        moved[np.arange(len(rows)), variables[moves]] = np.concatenate(levels)[moves]
        if spec.space.region is None:
            return moved
        moved = _mixed_again(spec.space, moved, rng)
        return self._reachable(spec, moved[spec.space.allows(moved)])


def _grid(
    spec: Specification, settings: Settings, fineness: int, blends: Floats | None, rng: np.random.Generator
) -> Floats:
    """The finest grid that is small, or part of the coarsest. A mixture is one axis, with its `blends`."""
    mixture, size = list(spec.space.mixture), max(POOL, 5 * len(spec.terms))
    others = [j for j in range(len(spec.space)) if j not in mixture]
    while True:
        levels = settings.levels(spec, fineness)
        axes = [levels[j][:, None] for j in others] + ([] if blends is None else [blends])
        if (is_small := math.prod(map(len, axes)) <= size) or fineness == 1:
            break
        fineness //= 2
    if is_small:
        places = list(np.unravel_index(np.arange(math.prod(map(len, axes))), list(map(len, axes))))
    else:
        places = [rng.choice(len(axis), size) for axis in axes]
    grid = np.hstack([axis[place] for axis, place in zip(axes, places, strict=True)])
    return grid[:, np.argsort(others + mixture)]


def _mixed_again(space: Space, points: Floats, rng: np.random.Generator) -> Floats:
    """A random component of each point takes up what the mixture's sum is short of 1."""
    if space.mixture:
        short = 1 - points[:, list(space.mixture)].sum(axis=1)
        points[np.arange(len(points)), rng.choice(space.mixture, len(points))] += short
    return points


def _levels(variable: Variable, degree: int, fineness: int, step: float | None) -> Floats:
    if variable.codes is not None:
        return _own_levels(variable, degree, fineness)
    t = _lobatto(degree)
    if step is not None:
        first, last = step_range(variable, step, variable.window)
        if last - first <= fineness * degree:
            return multiples(variable, step, np.arange(first, last + 1))
        t = np.append(t, np.linspace(-1, 1, degree + 1))  # even levels cannot snap to the same step
    if fineness > 1:
        extra = np.sin(np.linspace(-math.pi / 2, math.pi / 2, fineness * degree + 1))
        t = np.append(t, extra[~np.isin(extra.round(9), t.round(9))])
    return np.unique(nearest_steps(variable, _from_unit(variable, t), step))


def _own_levels(variable: Variable, degree: int, fineness: int) -> Floats:
    codes = np.sort(np.asarray(variable.codes))
    if variable.is_category or fineness >= _ALL_LEVELS:
        return codes
    even = codes[np.linspace(0, len(codes) - 1, fineness * degree + 1).round().astype(int)]
    return np.union1d(even, nearest_values(codes, variable.window.from_unit(_lobatto(degree))))


def _lobatto(degree: int) -> Floats:
    """The ends, and the extrema of Legendre's polynomial. Equal runs at these are D-optimal."""
    from scipy.special import roots_jacobi

    inner = roots_jacobi(degree - 1, 1, 1)[0] if degree > 1 else []
    return np.concatenate([[-1.0], inner, [1.0]])


def _from_unit(variable: Variable, t: Floats) -> Floats:
    """Points of the variable's window, placed in the argument of its polynomials as t is in [-1, 1]."""
    window = variable.window
    if variable.transform == "linear":
        return window.from_unit(t)
    x = np.unique(np.clip(np.append(variable.quadrature()[0], window), *window))
    u = variable.argument(x)
    return np.interp(t, 2 * (u - u[0]) / (u[-1] - u[0]) - 1, x)
