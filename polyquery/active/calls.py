"""`Caller`: the one place that calls the user's function."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from polyquery import _checks
from polyquery._types import Floats
from polyquery.active.outcomes import Outcome, columns_of, rows_of_columns
from polyquery.errors import BadTypeError, EvaluationError, InputError, argument


class UnusableBatch(EvaluationError, ValueError, TypeError):
    """A vectorized f did not return a number for each point. It is no `InputError`, as calls were spent."""


def as_keys(points: Floats) -> list[Any]:
    """Each point as a float or a tuple."""
    return points.tolist() if points.ndim == 1 else list(map(tuple, points.tolist()))


def _in_own_type(column: Floats) -> Floats:
    """A column of an array of objects as floats, integers or texts."""
    return np.array(column.tolist()) if column.dtype == object else column


class Caller:
    """Points are as the user sees them. With `names`, f takes a point as keyword arguments."""

    def __init__(
        self, f: Callable[..., Any], is_vectorized: bool, names: tuple[str, ...] | None = None
    ) -> None:
        if not callable(f):
            raise BadTypeError(
                argument("f") + f" must be a function, got {f!r:.60}", "for existing data use fit_data"
            )
        self._f, self._is_vectorized, self._names = f, is_vectorized, names

    def outcomes(self, points: Floats) -> list[Outcome]:
        return self._all_at_once(points) if self._is_vectorized else list(map(self._one, as_keys(points)))

    def bound(self, point: Any) -> Callable[[], Any]:
        """The call at one point, ready to be made elsewhere."""
        return self._apply(partial(partial, self._f), point)

    def _apply(self, f: Callable[..., Any], point: Any) -> Any:
        """Pass a point, or a batch of them, in the form that the user's function takes."""
        if self._names is not None:
            values = point if isinstance(point, tuple) else map(_in_own_type, point.T)
            return f(**dict(zip(self._names, values, strict=True)))
        if not isinstance(point, tuple):
            return f(point)
        return f(np.array(point, object if any(isinstance(value, str) for value in point) else None))

    def _one(self, point: Any) -> Outcome:
        try:
            return Outcome.of(self._apply(self._f, point))
        except Exception as error:  # Ctrl-C and SystemExit pass through
            return Outcome.of(error)

    def _all_at_once(self, points: Floats) -> list[Outcome]:
        if len(points) == 0:
            return []
        try:
            result = self._apply(self._f, points.copy())
        except Exception as error:
            outcome = Outcome.of(error)
            hint = "; does f take arrays, as vectorized=True says?" * isinstance(error, TypeError)
            return [outcome._replace(reason=f"{outcome.reason}{hint}")] * len(points)
        return [Outcome.of(value) for value in _one_for_each(result, len(points))]


def _one_for_each(result: Any, count: int) -> list[Any]:
    """Several outputs are the columns of an array, the entries of a dict, or a tuple of arrays."""
    try:
        if isinstance(result, tuple) and len(result) > 1 and count in map(np.size, filter(np.ndim, result)):
            return _of_tuple(result, count)
        if (columns := columns_of(result)) is not None:
            return rows_of_columns("the result of f", columns, count)
        if isinstance(result, list) and len(result) == count and any(isinstance(r, dict) for r in result):
            return result
        values = _checks.floats("the result of f", result)
    except InputError as error:
        raise UnusableBatch(str(error)) from None
    if values.size == count:
        return values.ravel().tolist()
    if values.ndim != 2 or len(values) != count:
        raise UnusableBatch(
            f"with vectorized=True, f must return one value for each of its {count} points, or a row of "
            f"them, but returned shape {values.shape}; drop vectorized=True if it takes one point at a time"
        )
    return list(values)


def _of_tuple(result: tuple[Any, ...], count: int) -> list[Any]:
    names = getattr(result, "_fields", None)
    rows = rows_of_columns(
        "the result of f", dict(zip(names or range(len(result)), result, strict=True)), count
    )
    return rows if names else [np.hstack(list(row.values())) for row in rows]
