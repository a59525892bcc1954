"""Running a scheme against the fit, and choosing the first that is accurate."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

import numpy as np

from polyquery._types import EPS, Floats
from polyquery.errors import BadValueError, warn
from polyquery.inputs.variable import Variable
from polyquery.models.newton import Curve
from polyquery.models.orthonormal import Surface
from polyquery.models.problems import Model
from polyquery.output.export.expressions import Meanings, Scheme

_T = TypeVar("_T")

# A scheme may add this part of the fit's own error, within these parts of its size. The lower one is what
# a good scheme loses to rounding. The upper one keeps an export interchangeable with a fit of noisy data.
_PART_OF_ERROR, _TIGHTEST, LOOSEST = 1e-3, 8 * EPS, 1e-13
# This far beyond the model's `tolerance`, a difference is as large as the fit's own error.
_USELESS = 1e3
_SURFACE_POINTS = 600

_ON_ARRAYS: Meanings = {
    "sum": lambda *parts: functools.reduce(operator.add, parts),
    "product": lambda *parts: functools.reduce(operator.mul, parts),
    "quotient": np.divide,
    "power": np.power,
    "log": np.log,
    "asinh": np.arcsinh,
}


class TooLargeError(ValueError):
    """A scheme is beyond the limits of a language. Another may not be."""


class Reference:
    """A fit's values over its domain, and how closely an export should match them."""

    def __init__(self, model: Model, error: float) -> None:
        with np.errstate(all="ignore"):
            points, weights = _surface_points(model) if isinstance(model, Surface) else _curve_points(model)
            values, reach = model(points), np.abs(model.matrix(points)) @ np.abs(model.coefficients)
        usable = np.isfinite(values) & np.isfinite(reach)
        self._columns = list(points.reshape(len(values), -1)[usable].T)
        self._values, self._weights = values[usable], weights[usable]
        # No scheme can be held to the fit more closely than the fit's own rounding.
        self._rounding = 2 * EPS * math.sqrt(len(model.terms)) * reach[usable]
        self.model, self.tolerance = model, model.tolerance(error)
        self.share = 0.0 if math.isnan(error) else min(_PART_OF_ERROR * error, self.tolerance)
        self.goal = min(max(self.share, _TIGHTEST * model.size), LOOSEST * model.size)

    def difference(self, scheme: Scheme, rounded: Callable[[float], float]) -> float:
        """The largest weighted one, beyond rounding, if each number of the scheme is `rounded`."""
        with np.errstate(all="ignore"):
            values = scheme.run(self._columns, {**_ON_ARRAYS, "number": rounded})
            excess = (np.abs(values - self._values) - self._rounding) * self._weights
        return float(excess.max(initial=0)) if len(excess) and np.isfinite(excess).all() else math.inf

    def written(
        self,
        language: str,
        schemes: Iterable[Scheme],
        write: Callable[[Scheme], _T],
        goal: float,
        rounded: Callable[[float], float] = float,
    ) -> _T:
        """The first scheme that meets the goal, or else the closest, with a warning if it matters."""
        obstacle = None
        for difference, scheme in self._by_merit(schemes, goal, rounded):
            if difference > _USELESS * self.tolerance:
                break
            try:
                result = write(scheme)
            except TooLargeError as error:
                obstacle = obstacle or str(error)
                continue
            if difference > self.tolerance:
                warn(f"written for {language}, this fit loses accuracy: it moves by about {difference:.1g}")
            return result
        raise BadValueError(
            f"this fit cannot be written accurately for {language}: "
            f"{obstacle or 'its numbers need more digits, or a wider range, than there are'}",
            "lower the degree, or save the fit and evaluate that",
        )

    def _by_merit(
        self, schemes: Iterable[Scheme], goal: float, rounded: Callable[[float], float]
    ) -> Iterator[tuple[float, Scheme]]:
        others = []
        for scheme in schemes:
            if (difference := self.difference(scheme, rounded)) <= goal:
                yield difference, scheme
            else:
                others.append((difference, scheme))
        yield from sorted(others, key=operator.itemgetter(0))


def _curve_points(curve: Curve) -> tuple[Floats, Floats]:
    """Points all over the interval and among the data, and the weights that the fit gave to errors there."""
    x, _, weights = curve._judged
    x, first = np.unique(x, return_index=True)
    spread = curve.interval.chebyshev_points(3 * curve.degree + 64)
    points = np.concatenate([curve.interval, spread, x, x[1:] / 2 + x[:-1] / 2])
    return points, 1 / np.interp(points, x, 1 / np.maximum(weights[first], np.finfo(float).tiny))


def _surface_points(surface: Surface) -> tuple[Floats, Floats]:
    """A fixed scatter that crowds towards the edges, where errors are largest, and some corners."""
    angles = np.random.default_rng(0).uniform(0, math.pi, (len(surface.space), _SURFACE_POINTS))
    shares = np.hstack([np.sin(angles / 2) ** 2, angles[:, : _SURFACE_POINTS // 8] > math.pi / 2])
    points = np.column_stack(list(map(_across, surface.space.variables, shares)))
    return points, np.ones(len(points))


def _across(variable: Variable, shares: Floats) -> Floats:
    """Points at these shares of the way across the variable's window, as its argument sees it."""
    low, high = variable.argument(np.array(variable.window))
    return variable.from_argument(low + (high - low) * shares)
