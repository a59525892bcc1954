"""`Study`: the loop under `fit`, for callers who evaluate the function themselves."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from polyquery import _checks
from polyquery._types import Floats, Seed
from polyquery.active.calls import Outcome, as_keys
from polyquery.active.ledger import Ledger, as_outcomes
from polyquery.active.requirements import require_feasible
from polyquery.active.strategies.dispatch import METHODS, strategy_for
from polyquery.active.strategies.protocol import Evidence
from polyquery.analysis.prediction import on_explaining_little
from polyquery.errors import BadValueError, EvaluationError, InputError, warn
from polyquery.files.runlog import Record, RunLog
from polyquery.fitting.specification import MAX_BUDGET, Specification
from polyquery.inputs import frames
from polyquery.inputs.space import Space
from polyquery.kernels.blas import quiet_blas
from polyquery.models.record import FitRecord, Validation
from polyquery.regression.norm import Norm
from polyquery.result import Fit

# A function that has failed at this many spread points, and at no point worked, is taken to be broken.
_HOPELESS = 8
_LITTLE = 0.7  # an error, as a part of a constant's, at which a fit has missed half of the variance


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
        degree: Any = None,
        *,
        domain: Any = (-1, 1),
        p: float = 2,
        budget: int | None = None,
        tol: float | None = None,
        method: str = "adaptive",
        weight: Any = None,
        powers: Any = None,
        interactions: int | None = None,
        where: Any = None,
        correlation: Any = None,
        xscale: Any = "linear",
        yscale: str = "linear",
        log: str | os.PathLike[str] | None = None,
        rng: Seed = None,
    ) -> None:
        self._space = space = Space.checked(domain, where, correlation=correlation)
        options = {"interactions": interactions, "powers": powers, "weight": weight}
        options |= {"xscale": xscale, "yscale": yscale}
        self._spec = Specification.checked(space, Norm.checked(p), degree, tol=tol, budget=budget, **options)
        require_feasible(self._spec)
        self._method = _checks.choice("method", method, METHODS)
        self._strategy = strategy_for(self._spec, method, _checks.generator(rng))
        self._ledger = Ledger(space)
        self._is_exhausted = False  # the strategy has no new point to offer
        self._log = None if log is None else RunLog(log, space.joint_law)
        if self._log is not None:
            self._replay(self._log.records)
        self._old_failures = len(self._ledger.failures)  # f may have been mended since

    def _replay(self, records: list[Record]) -> None:
        try:
            points = self._checked_points([record.x for record in records])
        except InputError as error:
            self.close()
            raise BadValueError(
                f"the log holds a record that is not of this domain: {error.problem}", parameter="log"
            ) from None
        for point, record in zip(points, records, strict=True):
            self._ledger.record(point, Outcome(record.y, record.reason))

    def close(self) -> None:
        """Let other processes use the log. Dropping the study does the same."""
        if self._log is not None:
            self._log.close()

    def __enter__(self) -> Study:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def budget(self) -> int:
        """The most calls: as given, or the method's default."""
        return self._strategy.budget

    @property
    def n_queries(self) -> int:
        """How many answers have been told, failures included."""
        return self._ledger.evidence.answered

    @property
    def pending(self) -> Floats:
        """The points that were asked for and have no answer yet."""
        return self._space.as_given(self._ledger.evidence.pending)

    @property
    def done(self) -> bool:
        """Whether the budget is spent, or more calls would not help."""
        evidence = self._ledger.evidence
        is_hopeless = len(evidence.x) == 0 and len(evidence.failed) - self._old_failures >= _HOPELESS
        is_at_resolution = self._spec.budget is None and self._ledger.repeats >= _HOPELESS
        is_over = evidence.answered >= self.budget or is_hopeless or is_at_resolution or self._is_exhausted
        return is_over or self._strategy.is_satisfied(evidence)

    def ask(self, k: int | None = 1) -> Floats:
        """An array of up to `k` new points. With several variables, a point is a row.

        It is empty if the study is done, or must wait for answers. With None, it has as many points as can be
        chosen at once without loss.
        """
        evidence = self._ledger.evidence
        if k is None:
            k = 0 if self.done else max(self._strategy.stride(evidence), 1)
        count = min(_checks.whole("k", k, 0), self.budget - evidence.answered - len(evidence.pending))
        if count <= 0 or self.done:
            return self._space.as_given(evidence.pending[:0])
        points = self._strategy.propose(evidence, count)
        self._is_exhausted = len(points) + len(evidence.pending) == 0
        self._ledger.note_asked(points)
        return self._space.as_given(points).copy()

    def tell(self, x: Any, y: Any) -> None:
        """Record the values at one point or several, asked for or not.

        NaN, inf, None or an exception as a value marks a failed call. Values at one x are replicates.
        """
        x, y = frames.points_with_values(x, y, self._space.names)
        points = self._checked_points(x)
        answers = list(zip(points, as_outcomes(y, len(points)), strict=True))
        if self._log is not None:
            shown = self._space.shown_point
            self._log.append(
                [Record(shown(point), outcome.value, outcome.reason) for point, outcome in answers]
            )
        for point, outcome in answers:
            self._ledger.record(point, outcome)

    def fit(self) -> Fit:
        """The best fit from the answers so far."""
        evidence = self._ledger.evidence
        self._require_samples(evidence)
        with quiet_blas(MAX_BUDGET, self._spec.least_terms):
            result = self._strategy.conclude(evidence)
        record = FitRecord(
            result.model,
            self._spec.norm,
            self._method,
            result.error,
            result.converged,
            len(evidence.x),
            message=result.message,
            calls=self._ledger.calls,
            validation=Validation(result.error, result.unexplained),
            yscale=result.yscale,
            weighting="" if self._spec.weight is None else self._spec.weight.kind,
            is_chosen=not self._spec.is_fixed,
            may_hint=self._spec.yscale == "linear"
            and not self._spec.has_open_scales
            and not self._spec.weight,
        )
        findings = [self._failure_report(), result.warning, on_explaining_little(record, _LITTLE)]
        if any(findings):
            warn(text := ". Also, ".join(filter(None, findings)))
            return Fit(record, warnings=(text,))
        return Fit(record)

    def __str__(self) -> str:
        """How far the work has come."""
        failed = f", {len(self._ledger.failures)} failed" if self._ledger.failures else ""
        error = "" if self._strategy.estimate is None else f", error about {self._strategy.estimate:.2g}"
        return f"{self.n_queries} of at most {self.budget} calls{failed}{error}"

    def _checked_points(self, x: Any) -> list[Any]:
        if isinstance(x, list) and not x:
            return []
        points = self._space.as_rows(self._space.numbers(x))
        self._space.require_inside(points)
        return as_keys(points)

    def _require_samples(self, evidence: Evidence) -> None:
        needed = self._spec.least_terms
        if (distinct := len(np.unique(evidence.x, axis=0))) >= needed:
            return
        shortage = f"there are values at {distinct} distinct points, and a fit needs {needed}"
        if self._old_failures:
            shortage += f". {self._old_failures} failures are from the log; if f has changed, use a new one"
        if self._ledger.failures:
            remedy = "Narrow the domain, lower the degree or raise the budget" if distinct else "Check f"
            raise EvaluationError(
                f"{self._failure_report()}; {shortage}. {remedy}"
            ) from self._ledger.first_exception
        raise BadValueError(f"{shortage}", "ask for more points and tell their values")

    def _failure_report(self) -> str:
        if not (failures := self._ledger.failures):
            return ""
        x, reason = failures[0]
        return f"{len(failures)} of {self.n_queries} calls failed, the first at x = {x} ({reason})"
