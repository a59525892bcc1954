"""`Study`: the loop under `fit`, for callers who evaluate the function themselves."""

from __future__ import annotations

from typing import Any

import numpy as np

from polyquery import _checks
from polyquery._types import Floats, Seed
from polyquery.active import one_round
from polyquery.active.oracle import Outcome
from polyquery.active.strategy import Evidence, Goal, Strategy
from polyquery.errors import EvaluationError, warn
from polyquery.fitting.domain import Interval
from polyquery.fitting.result import Failure, Fit
from polyquery.kernels.blas import quiet_blas
from polyquery.regression.norm import Norm

MAX_BUDGET = 1_000_000
# A function that has failed at this many spread points, and at no point worked, is taken to be broken.
_HOPELESS = 8


class Study:
    """Proposes points, takes their values in any order, and fits.

    The arguments are those of `fit`.

    Examples
    --------
    >>> import polyquery as pq
    >>> study = pq.Study(2, domain=(0, 1), budget=9, rng=0)
    >>> while not study.done:
    ...     x = study.ask(3)
    ...     study.tell(x, 1 + x**2)
    >>> study.fit().formula()
    '1 + x^2'
    """

    def __init__(
        self,
        degree: int | None = None,
        *,
        domain: Any = (-1, 1),
        p: float = 2,
        budget: int | None = None,
        tol: float | None = None,
        method: str = "lewis",
        rng: Seed = None,
    ) -> None:
        self._goal = _checked_goal(degree, domain, p, budget, tol)
        self._method = _checks.choice("method", method, one_round.METHODS)
        self._strategy: Strategy = one_round.OneRound(self._goal, method, _checks.generator(rng))
        self._x: list[float] = []
        self._y: list[float] = []
        self._failures: list[Failure] = []
        self._pending: list[float] = []
        self._first_exception: BaseException | None = None

    @property
    def budget(self) -> int:
        """The most calls: as given, or the method's default."""
        return self._strategy.budget

    @property
    def n_queries(self) -> int:
        """How many answers have been told, failures included."""
        return len(self._x) + len(self._failures)

    @property
    def pending(self) -> Floats:
        """The points that were asked for and have no answer yet."""
        return np.array(self._pending)

    @property
    def done(self) -> bool:
        """Whether the budget is spent, or more calls would not help."""
        return (
            self.n_queries >= self.budget
            or self._is_hopeless
            or self._strategy.is_satisfied(self._evidence())
        )

    def ask(self, k: int = 1) -> Floats:
        """An array of up to `k` new points. It is empty once all that is needed has been asked for."""
        count = min(_checks.whole("k", k, 0), self.budget - self.n_queries - len(self._pending))
        if count <= 0 or self.done:
            return np.empty(0)
        points = self._strategy.propose(self._evidence(), count)
        self._pending += points.tolist()
        return points.copy()

    def tell(self, x: Any, y: Any) -> None:
        """Record the values at one point or several, asked for or not.

        NaN, inf, None or an exception as a value marks a failed call. Values at one x are replicates.
        """
        for point, outcome in self._checked_answers(x, y):
            if self._pending:
                self._settle(point)
            if outcome.reason is None:
                self._x.append(point)
                self._y.append(outcome.value)
            else:
                self._failures.append(Failure(point, outcome.reason))
                self._first_exception = self._first_exception or outcome.exception

    def fit(self) -> Fit:
        """The best fit from the answers so far."""
        evidence = self._evidence()
        self._require_samples(evidence)
        with quiet_blas(len(evidence.x), (self._goal.degree or 0) + 1):
            result = self._strategy.conclude(evidence)
        if doubts := [text for text in (self._failure_report(), result.doubt) if text]:
            warn(". Also, ".join(doubts))
        return Fit(
            result.model,
            self._goal.norm.p,
            self._method,
            result.error,
            result.converged,
            n_rows=len(evidence.x),
            message=result.message,
            n_queries=self.n_queries,
            x=evidence.x,
            y=evidence.y,
            failures=tuple(self._failures),
        )

    @property
    def _is_hopeless(self) -> bool:
        return not self._x and len(self._failures) >= _HOPELESS

    def _evidence(self) -> Evidence:
        failed = np.array([failure.x for failure in self._failures])
        return Evidence(np.array(self._x), np.array(self._y), failed, self.pending)

    def _settle(self, point: float) -> None:
        """Strike off the pending point that this one answers, even if it was rounded on its way."""
        nearest = (
            point if point in self._pending else min(self._pending, key=lambda other: abs(other - point))
        )
        if abs(nearest - point) <= 1e-3 * self._goal.domain.radius:
            self._pending.remove(nearest)

    def _checked_answers(self, x: Any, y: Any) -> list[tuple[float, Outcome]]:
        points = np.atleast_1d(_checks.floats("x", x))
        values = list(y) if isinstance(y, list | tuple) and not isinstance(y, Outcome) else [y]
        if (
            np.ndim(values[0] if values else 0) > 0
            and len(values) == 1
            and not isinstance(values[0], Outcome)
        ):
            values = _checks.floats("y", values[0]).ravel().tolist()
        if points.ndim != 1 or len(points) != len(values):
            raise ValueError(
                f"x has shape {points.shape} but y has {len(values)} values; give one for each x"
            )
        low, high = self._goal.domain
        for row, (point, value) in enumerate(zip(points.tolist(), values, strict=True)):
            if not low <= point <= high:
                raise ValueError(f"x is {point} in row {row}, outside the domain ({low}, {high})")
            if not isinstance(value, Outcome | BaseException):
                _checks.floats("y", value)
        return [(point, Outcome.of(value)) for point, value in zip(points.tolist(), values, strict=True)]

    def _require_samples(self, evidence: Evidence) -> None:
        needed, distinct = (self._goal.degree or 0) + 1, len(np.unique(evidence.x))
        if distinct >= needed:
            return
        shortage = f"a fit needs {needed} distinct points with values, and there are {distinct}"
        if self._failures:
            raise EvaluationError(f"{self._failure_report()}; {shortage}") from self._first_exception
        raise ValueError(f"{shortage}; ask for more points and tell their values")

    def _failure_report(self) -> str:
        if not self._failures:
            return ""
        x, reason = self._failures[0]
        return f"{len(self._failures)} of {self.n_queries} calls failed, the first at x = {x:.10g} ({reason})"


def _checked_goal(degree: Any, domain: Any, p: Any, budget: Any, tol: Any) -> Goal:
    goal = Goal(
        None if degree is None else _checks.degree(degree),
        Interval.checked(domain),
        Norm.checked(p),
        None if budget is None else _checks.whole("budget", budget, 1, MAX_BUDGET),
        None if tol is None else _checks.positive("tol", tol),
    )
    terms = (goal.degree or 0) + 1
    if goal.budget is not None and goal.budget < terms:
        raise ValueError(
            f"budget={budget} is too small for degree {degree}, which needs at least {terms} calls; "
            "raise the budget or lower the degree"
        )
    if goal.domain.resolution * terms**2 > 0.1:
        raise ValueError(f"domain={domain!r} holds too few floating-point numbers; shift x towards 0")
    return goal
