"""`Oracle`: the one place that calls the user's function."""

from __future__ import annotations

import math
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Executor, Future
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from polyquery import _checks
from polyquery._types import Floats
from polyquery.errors import BadTypeError, BadValueError, BudgetError, argument
from polyquery.result import Failure


class Outcome(NamedTuple):
    """What came of a call: a finite value, or NaN with the reason and any exception."""

    value: float
    reason: str | None = None
    exception: BaseException | None = None

    @staticmethod
    def of(result: Any) -> Outcome:
        """Judge what a function returned, or the exception that it raised."""
        if isinstance(result, Outcome):
            return result
        if isinstance(result, BaseException):
            return Outcome(math.nan, f"{type(result).__name__}: {result}".removesuffix(": "), result)
        if type(result) is not float:
            try:
                result = _checks.floats("result", result).item() if result is not None else None
            except (TypeError, ValueError):
                return Outcome(math.nan, f"returned {result!r:.60}, which is not one real number")
        if result is None or not math.isfinite(result):
            return Outcome(math.nan, f"returned {result}")
        return Outcome(result)


def as_keys(points: Floats) -> list[Any]:
    """Each point as a float or a tuple."""
    return points.tolist() if points.ndim == 1 else list(map(tuple, points.tolist()))


class Oracle:
    """Calls a function, counts the calls, and never goes over the budget.

    Parameters
    ----------
    f : callable
        Takes one Python float, or a 1-D array for several variables, and returns a real number.
        It is called only at the points asked for.
    budget : int, optional
        The most calls, failed ones included.
    vectorized : bool
        Whether f takes an array of all points at once. Each point still counts as a call.

    Attributes
    ----------
    n_queries : int
        The calls so far.
    failures : list of (x, reason)
        The calls that raised an exception or gave no finite number.

    Examples
    --------
    >>> import math, polyquery as pq
    >>> oracle = pq.Oracle(math.sqrt, budget=10)
    >>> oracle([4, 9, -1]), oracle.n_queries
    (array([ 2.,  3., nan]), 3)
    """

    def __init__(self, f: Callable[..., Any], *, budget: int | None = None, vectorized: bool = False) -> None:
        if not callable(f):
            raise BadTypeError(
                argument("f") + f" must be a function, got {f!r:.60}", "for existing data use fit_data"
            )
        self._f, self._vectorized = f, vectorized
        self.budget = None if budget is None else _checks.whole("budget", budget, 0)
        self._names: tuple[str, ...] | None = None  # of the keyword arguments, if f takes a point as such
        self.n_queries = 0
        self.failures: list[Failure] = []

    def __call__(self, points: Any) -> Any:
        """The values at the points, with NaN where a call failed.

        A scalar gives a float. With several variables, each row of a 2-D array is a point.
        """
        array = _checks.floats("points", points)
        rows = (
            _checks.finite_array("points", np.atleast_1d(array), min(array.ndim, 2) or 1)
            if array.size
            else array
        )
        values = np.array([outcome.value for outcome in self._evaluate(rows)])
        return values if array.ndim else float(values[0])

    def _evaluate(self, points: Floats) -> list[Outcome]:
        if self.budget is not None and self.n_queries + len(points) > self.budget:
            raise BudgetError(
                f"{len(points)} more calls would exceed "
                + argument("budget", self.budget)
                + f", of which {self.n_queries} are spent",
                "ask for fewer points or raise the budget",
            )
        outcomes = self._all_at_once(points) if self._vectorized else map(self._one, as_keys(points))
        return [self._noted(point, outcome) for point, outcome in zip(as_keys(points), outcomes, strict=True)]

    def _apply(self, f: Callable[..., Any], point: Any) -> Any:
        """Pass a point, or a batch of them, in the form that the user's function takes."""
        if self._names is not None:
            return f(**dict(zip(self._names, point if isinstance(point, tuple) else point.T, strict=True)))
        return f(np.array(point) if isinstance(point, tuple) else point)

    def _one(self, point: Any) -> Outcome:
        self.n_queries += 1
        try:
            return Outcome.of(self._apply(self._f, point))
        except Exception as error:  # Ctrl-C and SystemExit pass through
            return Outcome.of(error)

    def _all_at_once(self, points: Floats) -> list[Outcome]:
        if len(points) == 0:
            return []
        self.n_queries += len(points)
        try:
            result = self._apply(self._f, points.copy())
        except Exception as error:
            outcome = Outcome.of(error)
            hint = "; does f take arrays, as vectorized=True says?" * isinstance(error, TypeError)
            return [outcome._replace(reason=f"{outcome.reason}{hint}")] * len(points)
        values = _checks.floats("the result of f", result)
        if values.size != len(points):
            raise BadValueError(
                "with "
                + argument("vectorized", True)
                + f", f must return one value for each of its {len(points)} points, but returned shape "
                f"{values.shape}",
                "drop " + argument("vectorized", True) + " if it takes one point at a time",
            )
        return [Outcome.of(value) for value in values.ravel().tolist()]

    def _submit(self, executor: Executor, point: Any) -> Future[Any]:
        self.n_queries += 1
        # Bound here, since a variable may be named like one of the executor's own arguments.
        return executor.submit(self._apply(partial(partial, self._f), point))

    def _collect(self, future: Future[Any], point: Any) -> Outcome:
        error = future.exception()
        if isinstance(error, BrokenExecutor | KeyboardInterrupt):  # no fault of the function's
            raise error
        return self._noted(point, Outcome.of(future.result() if error is None else error))

    def _noted(self, point: Any, outcome: Outcome) -> Outcome:
        if outcome.reason is not None:
            self.failures.append(Failure(point, outcome.reason))
        return outcome
