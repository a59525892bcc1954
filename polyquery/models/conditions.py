"""From constraints to linear conditions on a model's coefficients.

They ask a model only for `derivative_matrix`, `cell_edges` and its breaks, and so serve every kind.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from polyquery._types import Floats
from polyquery.inputs.interval import Interval
from polyquery.inputs.space import Space
from polyquery.models.constraints import SHAPES, Constraints, Neighbour
from polyquery.models.inequalities import MOST_TERMS, AtPoints, Everywhere
from polyquery.models.protocol import Model
from polyquery.regression.constrained import Conditions, Cuts, Inequality

_LARGEST_CHANGE = 1e-13  # of the largest coefficient, that still counts as rounding
_SIZEABLE = 0.01  # of the largest entry in a pin's row, one whose coefficient may be adjusted
_RETRIES = 3  # of a correction to a pinned value, each of which is rounded in its turn


def conditions_for(model: Model, constraints: Constraints) -> Conditions:
    """The model stands for its basis. Variables that the constraints do not know of are blocks."""
    model, back = _of_average_block(model, constraints)
    curve, rows, values = _Curve(model, constraints), [np.empty((0, len(back)))], list[float]()
    if constraints.through:
        rows.append(model.matrix(constraints.points))
        values += [pin.y for pin in constraints.through]
    if sloped := [pin for pin in constraints.through if pin.slope is not None]:
        points = np.array([pin.x for pin in sloped])
        rows.append(model.derivative_matrix(points, 1) * model.space.variables[0].stretch(points))
        values += [pin.slope or 0.0 for pin in sloped]
    inequalities = (AtPoints(it.spread()) if constraints.is_on_grid else it for it in curve.inequalities())
    return Conditions(
        np.vstack(rows), np.array(values), tuple(inequalities), back, np.zeros(len(back)), curve.probes()
    )


def _of_average_block(model: Model, constraints: Constraints) -> tuple[Model, Floats]:
    """That model, and the matrix that picks its coefficients."""
    count, whole = constraints.variables, np.eye(len(model.coefficients))
    if count == len(model.space):
        return model, whole
    return model.of_average_block(Space(model.space.variables[:count])), whole[model.terms[:, -1] == 0]


@dataclass(frozen=True, eq=False)
class _Curve:
    model: Model
    constraints: Constraints

    def inequalities(self) -> Iterator[Inequality]:
        constraints, neighbour = self.constraints, self.constraints.neighbour
        for order, sign in map(SHAPES.__getitem__, constraints.shapes):
            yield Everywhere(partial(self._shaped, order, sign), *self._cells(), limits_values=False)
            if len((jumps := self._at_breaks(order, sign)).floors):
                yield AtPoints(jumps)
        for sign, bound in zip((1, -1), constraints.bounds, strict=True):
            if math.isfinite(bound):
                yield Everywhere(partial(self._bounded, sign, bound), *self._cells(), limits_values=True)
        if neighbour is not None and neighbour.points is not None:
            yield AtPoints(self._beside(neighbour, neighbour.points), limits_values=True)
        elif neighbour is not None:
            yield Everywhere(
                partial(self._beside, neighbour), *self._cells(neighbour.model), limits_values=True
            )

    def probes(self) -> Floats:
        if self.constraints.interval is not None:
            lows, highs, _ = self._cells()
            return self.model.matrix(np.concatenate([lows, lows / 2 + highs / 2, highs])[:, None])
        if (neighbour := self.constraints.neighbour) is None or neighbour.points is None:
            return np.empty((0, len(self.model.coefficients)))
        return self.model.matrix(neighbour.points)

    def _cells(self, *others: Model) -> tuple[Floats, Floats, int]:
        """Their ends, and the terms of a series on one. A break belongs to the cell on its right."""
        assert self.constraints.interval is not None
        models, interval = (self.model, *others), Interval(*self.constraints.interval)
        variable, degree = self.model.space.variables[0], max(int(it.terms.max()) for it in models)
        is_exact = variable.transform == "linear" and degree < MOST_TERMS
        terms = degree + 1 if is_exact else MOST_TERMS
        ends = variable.argument(np.array(interval))
        # Waves crowd towards the ends. A transform is as good as a polynomial over half a unit of itself.
        even = np.linspace(ends[0], ends[1], 2 + (variable.transform != "linear") * int(2 * np.ptp(ends)))
        waves = even[:0] if is_exact else Interval(*ends).chebyshev_points(degree + 1)
        edges = np.concatenate(
            [variable.from_argument(np.append(even[1:-1], waves)), *(it.cell_edges for it in models)]
        )
        edges = np.union1d(edges[(interval.low < edges) & (edges < interval.high)], interval)
        breaks = np.concatenate([it.breaks[1:-1] for it in models])
        return edges[:-1], np.where(np.isin(edges, breaks), np.nextafter(edges, -np.inf), edges)[1:], terms

    def _shaped(self, order: int, sign: int, x: Floats) -> Cuts:
        """A transform keeps the sign of a slope, and adds a part of the slope to a curvature."""
        rows, variable = self.model.derivative_matrix(x[:, None], order), self.model.space.variables[0]
        if order == 2 and (variable.transform != "linear" or self.constraints.is_x_logarithm):
            bend = -1.0 if self.constraints.is_x_logarithm else variable.bend(x[:, None])
            rows = rows + bend * self.model.derivative_matrix(x[:, None], 1)
        return Cuts(sign * rows, np.zeros(len(x)))

    def _bounded(self, sign: int, bound: float, x: Floats) -> Cuts:
        return Cuts(sign * self.model.matrix(x[:, None]), np.full(len(x), sign * bound))

    def _beside(self, neighbour: Neighbour, x: Floats) -> Cuts:
        points = self.model.space.as_rows(x)
        return Cuts(neighbour.side * self.model.matrix(points), neighbour.side * neighbour.model(points))

    def _at_breaks(self, order: int, sign: int) -> Cuts:
        """The derivative below that of the shape may jump in its direction, and a lower one not at all."""
        model, rows = self.model, [np.empty((0, len(self.model.coefficients)))]
        for lower in range(order):
            if len(x := model.breaks[1:-1][model.continuity < lower, None]):
                jumps = model.derivative_matrix(x, lower) - model.derivative_matrix(x, lower, "left")
                rows += [sign * jumps] if lower == order - 1 else [jumps, -jumps]
        return Cuts(np.vstack(rows), np.zeros(sum(map(len, rows))))


def exactly_pinned(
    model: Model, constraints: Constraints, root: Floats | None
) -> tuple[Model, Floats | None]:
    """A model that meets its pins to rounding, changed by as little, so that its values there are exact.

    `root` has columns of coefficients that leave the pins alone, and comes back in the new model's basis.
    """
    if not constraints.through or constraints.variables != len(model.space):
        return model, root
    pins = sorted(constraints.through, key=lambda pin: abs(pin.y))  # a 0 gains most from being exact
    model, root = model.anchored_at(np.array([pin.x for pin in pins]), root)
    return adjusted_to_pins(model, constraints, root)


def adjusted_to_pins(
    model: Model, constraints: Constraints, root: Floats | None = None
) -> tuple[Model, Floats | None]:
    """Each pin adjusts a coefficient on which no earlier one depends. Where there is none, rounding stays."""
    if not constraints.through:
        return model, root
    rows = model.matrix(constraints.points)
    is_open = (model.coefficients != 0) | (np.arange(rows.shape[1]) == 0) & model.is_held[0]
    for k in np.argsort(np.count_nonzero(rows, axis=1), kind="stable"):
        if (sizes := np.abs(rows[k]) * is_open).any():
            place = int(np.flatnonzero(sizes > _SIZEABLE * sizes.max())[-1])
            pin, entry = constraints.through[k], float(rows[k, place])
            model = _adjusted(model, np.array([pin.x]), pin.y, place, entry)
            if root is not None:
                root = root - np.outer(np.arange(len(root)) == place, rows[k] @ root / entry)
        is_open &= rows[k] == 0
    return model, root


def _adjusted(model: Model, point: Floats, value: float, place: int, entry: float) -> Model:
    trials, rounding = [model], _LARGEST_CHANGE * np.abs(model.coefficients).max()
    while len(trials) <= _RETRIES and 0 < abs(change := (value - trials[-1](point)[0]) / entry) <= rounding:
        coefficients = trials[-1].coefficients.copy()
        coefficients[place] += change
        trials.append(replace(model, coefficients=coefficients))
    return min(trials, key=lambda trial: abs(value - trial(point)[0]))
