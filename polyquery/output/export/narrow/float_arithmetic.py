"""Running a scheme as compiled float32 code does, and bounding its numbers."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from polyquery._types import Floats
from polyquery.inputs.interval import Interval
from polyquery.models.schemes.expressions import Meanings, Scheme

EPS32, LARGEST32 = float(np.finfo(np.float32).eps), float(np.finfo(np.float32).max)
_CELLS = 1024


def nearest(numbers: Any) -> Any:
    """The nearest float32, held as a float64. Beyond its range, that is infinite."""
    with np.errstate(over="ignore"):
        return np.asarray(numbers, np.float32).astype(np.float64)[()]


def not_below(number: float) -> float:
    """The least float32 that is at least this number."""
    near = float(nearest(number))
    return near if near >= number else float(np.nextafter(np.float32(near), np.float32(np.inf)))


class _Product(NamedTuple):
    """A product that is not rounded yet. That of two float32 is exact in float64."""

    exact: Any


def _rounded(value: Any) -> Any:
    return np.float32(value.exact) if isinstance(value, _Product) else value


def _multiply(first: Any, second: Any) -> _Product:
    return _Product(np.multiply(_rounded(first), _rounded(second), dtype=float))


def _add(first: Any, second: Any) -> Any:
    return _rounded(first) + _rounded(second)


def _add_fusing_first(first: Any, second: Any) -> Any:
    if isinstance(first, _Product):
        return np.float32(first.exact + _rounded(second))
    return np.float32(second.exact + first) if isinstance(second, _Product) else first + second


def _add_fusing_second(first: Any, second: Any) -> Any:
    return _add_fusing_first(second, first)


def _library(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda value: np.float32(function(np.float64(_rounded(value))))


def _meanings(add: Callable[[Any, Any], Any]) -> Meanings:
    return {
        "number": np.float32,
        "sum": lambda *parts: functools.reduce(add, parts),
        "product": lambda *parts: functools.reduce(_multiply, parts),
        "quotient": lambda top, bottom: _rounded(top) / bottom,
        "log": _library(np.log),
        "exp": _library(np.exp),
        "asinh": _library(np.arcsinh),
        "equals": lambda x, level: np.float32(x == level),
    }


# A compiler may fuse a product with the sum that takes it. Of two products in one sum, it may fuse either.
_COMPILERS = [_meanings(add) for add in (_add, _add_fusing_first, _add_fusing_second)]


def results(scheme: Scheme, points: Floats) -> Floats:
    """A row for each way in which the scheme may be compiled, and a column for each point."""
    with np.errstate(all="ignore"):
        columns = list(points.T.astype(np.float32))
        return np.array([_rounded(scheme.run(columns, it)) + np.zeros(len(points)) for it in _COMPILERS])


def may_overflow(scheme: Scheme, windows: Sequence[Interval]) -> bool:
    """False is a proof, by interval arithmetic, that every number stays finite on these windows.

    Its bounds grow with the degree, so where they prove nothing, the first window is cut into cells.
    """
    first, *others = (nearest(window)[:, None] for window in windows)

    def is_proved(cells: Floats) -> bool:
        with np.errstate(all="ignore"):
            return bool(np.isfinite(scheme.run([cells, *others], _ON_INTERVALS)).all())

    edges = Interval(*first[:, 0]).from_unit(np.linspace(-1, 1, _CELLS + 1))
    return not (is_proved(first) or is_proved(np.array([edges[:-1], edges[1:]])))


def _outwards(values: Floats) -> Floats:
    """For each column, the ends of its values, widened by a rounding. An overflow stays as NaN."""
    ends = np.array([values.min(axis=0), values.max(axis=0)])
    ends += EPS32 * np.abs(ends) * [[-1], [1]]
    return np.where(np.abs(ends) <= LARGEST32, ends, np.nan)


def _on_ends(combine: Callable[[Floats, Floats], Floats]) -> Callable[..., Floats]:
    def on_two(first: Floats, second: Floats) -> Floats:
        return _outwards(combine(first[:, None], second).reshape(4, -1))

    return lambda *parts: functools.reduce(on_two, parts)


_ON_INTERVALS: Meanings = {
    "number": lambda number: _outwards(np.array([[number]])),
    "sum": _on_ends(operator.add),
    "product": _on_ends(operator.mul),
    "quotient": _on_ends(operator.truediv),
    "log": lambda ends: _outwards(np.log(ends)),
    "asinh": lambda ends: _outwards(np.arcsinh(ends)),
    "equals": lambda x, level: np.array([[0.0], [1.0]]),
}
