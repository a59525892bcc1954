"""`Oracle`: a function that counts its calls, for users who choose the points themselves."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from polyquery import _checks
from polyquery._types import Floats
from polyquery.active.calls import Caller, as_keys
from polyquery.active.outcomes import Layout, Outcome, misfit, require_few_enough
from polyquery.errors import BudgetError, argument
from polyquery.models.record import Failure


class Oracle:
    """Calls a function, counts the calls, and never goes over the budget.

    Parameters
    ----------
    f : callable
        Takes one Python float, or a 1-D array for several variables, and returns a real number, or several
        as an array or a dict. It is called only at the points asked for.
    budget : int, optional
        The most calls, failed ones included.
    vectorized : bool
        Whether f takes an array of all points at once. Each point still counts as a call.

    Attributes
    ----------
    n_queries : int
        The calls so far.
    failures : list of (x, reason)
        The calls that raised an exception or gave no finite number, or other outputs than the rest.
    outputs : tuple of str, or None
        The names of f's outputs, once it has returned a dict.

    Examples
    --------
    >>> import math, polyquery as pq
    >>> oracle = pq.Oracle(math.sqrt, budget=10)
    >>> oracle([4, 9, -1]), oracle.n_queries
    (array([ 2.,  3., nan]), 3)
    """

    def __init__(self, f: Callable[..., Any], *, budget: int | None = None, vectorized: bool = False) -> None:
        self._caller, self._is_vectorized = Caller(f, vectorized), vectorized
        self.budget = None if budget is None else _checks.whole("budget", budget, 0)
        self.n_queries = 0
        self.failures: list[Failure] = []
        self._layout: Layout | None = None

    @property
    def outputs(self) -> tuple[str, ...] | None:
        return None if self._layout is None else self._layout.names

    def __call__(self, points: Any) -> Any:
        """The values at the points, with NaN where a call failed.

        A scalar gives a float. With several variables, each row of a 2-D array is a point.
        Several outputs are on a last axis, as most calls of the first batch that worked had them.
        """
        array = _checks.floats("points", points)
        rows = (
            _checks.finite_array("points", np.atleast_1d(array), min(array.ndim, 2) or 1)
            if array.size
            else array
        )
        values = self._table(list(self._answers(rows)))
        return values if array.ndim else values[0] if values.ndim > 1 else float(values[0])

    def _table(self, answers: list[tuple[Any, Outcome]]) -> Floats:
        layouts = [outcome.layout for _, outcome in answers if outcome.reason is None]
        if self._layout is None and layouts:
            votes = Counter(layout.key for layout in layouts)
            self._layout = max(layouts, key=lambda layout: votes[layout.key])
        layout = self._layout or Layout()
        values = np.full((len(answers), layout.size), np.nan)
        for row, (point, outcome) in enumerate(answers):
            if outcome.reason is None and outcome.layout.key == layout.key:
                values[row] = outcome.ordered(layout)
            elif outcome.reason is None:
                self.failures.append(Failure(point, misfit(outcome.layout, layout)))
        return values[:, 0] if layout.is_single else values

    def _answers(self, points: Floats) -> Iterator[tuple[Any, Outcome]]:
        if self.budget is not None and self.n_queries + len(points) > self.budget:
            raise BudgetError(
                f"{len(points)} more calls would exceed "
                + argument("budget", self.budget)
                + f", of which {self.n_queries} are spent",
                "ask for fewer points or raise the budget",
            )
        # One call at a time is counted as it is made, so the count is right after Ctrl-C too.
        for batch in [points] if self._is_vectorized else points[:, None]:
            self.n_queries += len(batch)
            for point, outcome in zip(as_keys(batch), self._caller.outcomes(batch), strict=True):
                if outcome.reason is not None:
                    self.failures.append(Failure(point, outcome.reason))
                require_few_enough(outcome)
                yield point, outcome
