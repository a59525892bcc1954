"""`Study`: the loop under `fit`, for callers who evaluate the function themselves."""

from __future__ import annotations

import os
import time
from functools import partial
from typing import Any

from polyquery import _checks
from polyquery._types import Floats, Seed
from polyquery.active.books import Books
from polyquery.active.calls import as_keys
from polyquery.active.findings import Findings
from polyquery.active.outcomes import Layout, require_few_enough, told_outcomes
from polyquery.active.requirements import require_feasible
from polyquery.active.strategies.dispatch import METHODS, strategy_for
from polyquery.active.strategies.protocol import Strategy
from polyquery.active.strategies.several import Goal, Several
from polyquery.active.tolerances import Tolerances
from polyquery.errors import warn
from polyquery.fitting.feasibility import feasible
from polyquery.fitting.specification import MAX_BUDGET, Specification
from polyquery.inputs import frames
from polyquery.inputs.space import Space
from polyquery.kernels.blas import quiet_blas
from polyquery.regression.norm import Norm
from polyquery.result import Fit
from polyquery.several import Fits

# A function that has failed at this many spread points, and at no point worked, is taken to be broken.
_HOPELESS = 8
_MISFITS_PER_VALUE = 3  # from which a function is taken to have no fixed outputs
# A loop that asks in vain this often, within so many seconds, waits for no job: it would never end.
_SPINS, _SPINNING_SECONDS = 500, 5.0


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

    _is_campaign = True

    def __init__(
        self,
        degree: Any = None,
        *,
        domain: Any = (-1, 1),
        p: float = 2,
        budget: int | None = None,
        tol: Any = None,
        method: str = "adaptive",
        weight: Any = None,
        powers: Any = None,
        interactions: int | None = None,
        where: Any = None,
        correlation: Any = None,
        xscale: Any = "linear",
        yscale: str = "linear",
        through: Any = None,
        shape: Any = None,
        bounds: Any = None,
        pieces: Any = 1,
        continuity: Any = None,
        log: str | os.PathLike[str] | None = None,
        rng: Seed = None,
    ) -> None:
        self._space = space = Space.checked(domain, where, correlation=correlation)
        options = {"interactions": interactions, "powers": powers, "weight": weight}
        options |= {"xscale": xscale, "yscale": yscale}
        options |= {"through": through, "shape": shape, "bounds": bounds}
        options |= {"pieces": pieces, "continuity": continuity}
        self._tols = Tolerances.checked(tol)
        options |= {"tol": self._tols.least, "budget": budget}
        self._spec = Specification.checked(space, Norm.checked(p), degree, **options)
        require_feasible(self._spec)
        self._spec = feasible(self._spec)
        self._method = _checks.choice("method", method, METHODS)
        self._strategy_for = partial(strategy_for, method=method, rng=_checks.generator(rng))
        self._for_one = self._strategy_for(self._spec)
        self._for_several: tuple[Layout, Several] | None = None
        self._is_exhausted = False  # the strategy has no new point to offer
        self._books = Books(space, log, self._is_campaign)
        self._ledger = self._books.ledger
        self._old_failures = len(self._ledger.failures)  # f may have been mended since
        self._again = self._ledger.pending.points[:0]  # an earlier run's points, to be handed out once more
        self._vain_asks: list[float] = []  # the times of the latest
        if not self._is_campaign:
            self._take_over()

    def _take_over(self) -> None:
        """Let `ask` give the points that an earlier run has left out, as far as the budget reaches."""
        earlier, room = self._ledger.pending.earlier, max(self.budget - self.n_queries, 0)
        self._again = earlier[:room]
        for point in as_keys(earlier[room:]):
            self._ledger.pending.remove(point)

    @property
    def _strategy(self) -> Strategy | Several:
        """The answers tell how many outputs there are."""
        if (layout := self._ledger.layout).is_single:
            return self._for_one
        if self._for_several is None or self._for_several[0] != layout:
            goal = Goal(self._spec, self._tols.of_each(layout), self._method, self._strategy_for)
            self._for_several = layout, Several(goal, layout.size, self.budget)
        return self._for_several[1]

    def close(self) -> None:
        """Let other processes use the log. Dropping the study does the same."""
        self._books.close()

    def __enter__(self) -> Study:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def budget(self) -> int:
        """The most calls: as given, or the method's default."""
        return self._for_one.budget

    @property
    def n_queries(self) -> int:
        """How many answers have been told, failures included."""
        return self._ledger.evidence.answered

    @property
    def pending(self) -> Floats:
        """The points that were asked for and have no answer yet, those in the log included."""
        return self._space.as_given(self._ledger.evidence.pending).copy()

    @property
    def done(self) -> bool:
        """Whether the budget is spent, or more calls would not help."""
        evidence = self._ledger.evidence
        is_hopeless = len(evidence.x) == 0 and len(evidence.failed) - self._old_failures >= _HOPELESS
        is_hopeless |= self._ledger.misfits >= max(_HOPELESS, _MISFITS_PER_VALUE * len(evidence.x))
        is_at_resolution = self._spec.budget is None and self._ledger.repeats >= _HOPELESS
        is_over = evidence.answered >= self.budget or is_hopeless or is_at_resolution or self._is_exhausted
        return is_over or self._strategy.is_satisfied(evidence)

    def ask(self, k: int | None = 1) -> Floats:
        """An array of up to `k` new points. With several variables, a point is a row.

        It is empty if the study is done, or must wait for answers. With None, it has as many points as can be
        chosen at once without loss.
        """
        k = None if k is None else _checks.whole("k", k, 0)
        if k == 0 or self.done:
            return self.pending[:0]
        if len(self._again):
            points, self._again = self._again[:k], self._again[k or len(self._again) :]
            return self._space.as_given(points).copy()
        if not len(points := self._new_points(k)):
            self._end_any_spinning()
        self._books.hand_out(points)
        return self._space.as_given(points).copy()

    def _new_points(self, k: int | None) -> Floats:
        evidence = self._ledger.evidence
        if (room := self.budget - evidence.answered - len(evidence.pending)) <= 0:
            return evidence.pending[:0]
        points = self._strategy.propose(evidence, min(k or max(self._strategy.stride(evidence), 1), room))
        self._is_exhausted = len(points) + len(evidence.pending) == 0
        return points

    def _end_any_spinning(self) -> None:
        """A loop of ask and tell that is run again after a crash has no job out, whatever the log says."""
        times = self._vain_asks = [*self._vain_asks[1 - _SPINS :], time.monotonic()]
        is_spinning = len(times) == _SPINS and times[-1] - times[0] < _SPINNING_SECONDS
        if is_spinning and (count := len(self._ledger.pending.earlier)):
            self._vain_asks = []
            self._take_over()
            warn(f"{count} points that an earlier run left out are asked for again, or this would never end")

    def tell(self, x: Any, y: Any) -> None:
        """Record the values at one point or several, asked for or not, within the domain or near it.

        Several outputs are a row or a dict for each point, or a dict or a frame of columns.
        NaN, inf, None or an exception as a value marks a failed call. Values at one x are replicates.
        With a log, a result that it holds already is passed over.
        """
        names = self._space.names
        x, y = frames.points_with_values((names and frames.point_by_name(x, names)) or x, y, names)
        points = self._books.checked_points(x)
        is_known_single = self._ledger.layout.is_single and len(self._ledger.evidence.x) > 0
        outcomes = told_outcomes(y, len(points), may_be_bare=not is_known_single)
        for outcome in outcomes:
            require_few_enough(outcome)
        self._books.enter(points, outcomes)
        if len(self._ledger.evidence.x):
            self._tols.of_each(self._ledger.layout)

    def withdraw(self, x: Any) -> None:
        """Give up pending points whose jobs were lost. They cost no budget, and are no failures of f."""
        self._books.withdraw(self._books.checked_points(x))

    def fit(self) -> Fit | Fits:
        """The best fit from the answers so far, or that of each output."""
        findings = Findings(self._spec, self._method, self._ledger)
        findings.require_samples(self._old_failures)
        with quiet_blas(MAX_BUDGET, self._spec.least_terms):
            result = self._strategy.conclude(self._ledger.evidence)
        return findings.of_several(result) if isinstance(result, list) else findings.of_one(result)

    def __str__(self) -> str:
        """How far the work has come."""
        failed = f", {len(self._ledger.failures)} failed" if self._ledger.failures else ""
        error = "" if self._strategy.estimate is None else f", error about {self._strategy.estimate:.2g}"
        return f"{self.n_queries} of at most {self.budget} calls{failed}{error}"


class OwnStudy(Study):
    """For a loop that makes the calls itself: none outlives it, and none is told twice."""

    _is_campaign = False
