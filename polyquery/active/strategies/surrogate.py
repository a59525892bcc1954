"""The strategy for several variables, or for one with a distribution."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from polyquery._types import Floats
from polyquery.active.placement.in_space import LewisDensity, draw, promising
from polyquery.active.placement.quadrature import weighted_samples
from polyquery.active.placement.screening import screened
from polyquery.active.strategies.given_terms import on_stand_in
from polyquery.active.strategies.protocol import Conclusion, Evidence
from polyquery.active.strategies.survey import Survey, are_ours, covered, most_informative
from polyquery.analysis.validation.prediction import validation_of
from polyquery.analysis.validation.residuals import restored_error
from polyquery.fitting.driver import fit_rows
from polyquery.fitting.specification import Specification
from polyquery.kernels.blas import quiet_blas
from polyquery.models.terms import TermLimits

CALLS_PER_TERM = 2
_WITH_FAILURES = 2  # without a budget, failed calls are replaced up to this multiple of the calls
# Without a degree: the default budget, and the first round, for each variable; and a later round's share.
_CALLS_PER_VARIABLE, _FIRST_PER_VARIABLE, _ROUND = 50, 6, 1 / 4
# Without a tol, an error this small beside the values ends the calls.
_EXACT = 1e-11
_OUT_OF_REACH = 10  # times the goal: a survey's error that no validation would bring down to it
_POOL = 1024  # points, from which a Gaussian process picks a round
_EXPLAINED = 0.2  # an error, as a part of the values' spread, below which a model is believed at once
# From this p on the error lies in peaks that samples seldom hit, so a held-out one is raised by this factor.
_PEAKED, _PEAK_MARGIN = 8.0, 2.0
_UNSEEN_PEAKS = "the error is judged at the calls, and may peak several times higher between them"


class Surrogate:
    """With a degree, one round of points for its terms.

    Without, rounds that follow the terms as they grow.
    """

    def __init__(self, spec: Specification, method: str, rng: np.random.Generator) -> None:
        self._spec, self._method, self._rng = spec, method, rng
        count = len(spec.space)
        if spec.is_fixed:
            self._start = spec.terms
            self._wanted = spec.budget or CALLS_PER_TERM * len(self._start) + 2  # calls that give a value
            self.budget = spec.budget or _WITH_FAILURES * self._wanted
        else:
            additive = TermLimits(tuple(min(each, 4) for each in spec.limits.each), 4, 1).listed()
            self._start = additive[spec.limits.allows(additive)]
            self.budget = spec.budget or _CALLS_PER_VARIABLE * (count + 1)
        self.estimate: float | None = None
        self._queue = np.empty((0, count))
        self._accounted = -1
        self._surveyed: tuple[int, Survey] | None = None
        self._judged: tuple[int, Conclusion] | None = None

    def stride(self, evidence: Evidence) -> int:
        return len(self._queue) or self._round_size(evidence)

    def _round_size(self, evidence: Evidence) -> int:
        taken = len(evidence.taken)
        first = _FIRST_PER_VARIABLE * (len(self._spec.space) + 1)
        return (
            min(self._wanted - taken + len(evidence.failed), self.budget - taken)
            if self._spec.is_fixed
            else min(max(first - taken, int(_ROUND * taken), 4), self.budget - taken)
        )

    def propose(self, evidence: Evidence, count: int) -> Floats:
        taken = evidence.answered + len(evidence.pending)
        if self._spec.is_fixed and (count := min(count, self._round_size(evidence))) <= 0:
            return evidence.pending[:0]
        if len(self._queue) < count or taken != self._accounted:
            with quiet_blas(self.budget * 4096, len(self._start)):
                self._queue = self._next_round(evidence, max(count, self._round_size(evidence)))
        points, self._queue = self._queue[:count], self._queue[count:]
        known, is_adaptive = (evidence.x, evidence.failed, evidence.pending), self._method == "adaptive"
        points = screened(self._spec.space, points, *known, self._rng, avoids_failures=is_adaptive)
        self._accounted = taken + len(points)
        return points

    def _next_round(self, evidence: Evidence, count: int) -> Floats:
        space, known = self._spec.space, np.vstack([evidence.x, evidence.pending])
        rng = np.random.default_rng(
            [int(self._rng.integers(2**63)), len(evidence.taken)]
        )  # a resumed seed draws anew
        if self._method == "uniform":
            return draw(space, self._start[:1], count, rng, is_even=False)
        terms = self._start
        if not self._spec.is_fixed:
            if len(evidence.x) < _FIRST_PER_VARIABLE * len(space):
                return draw(space, terms, count, rng)
            survey = self._survey(evidence)
            terms = np.vstack([survey.growth.chosen, survey.growth.next_best])[: len(known)]
            if survey.process is not None and count <= _POOL / 4:
                pool = promising(space, draw(space, terms, _POOL, rng), known, evidence.failed, count)
                return most_informative(survey.process, pool, evidence, count)
        density = LewisDensity(space, terms, self._spec.norm.p if self._spec.is_fixed else 2, rng)
        return (
            density.drawn(count, False)
            if self._method == "lewis-iid"
            else density.picked(count, known, evidence.failed)
        )

    def _survey(self, evidence: Evidence) -> Survey:
        if self._surveyed is None or self._surveyed[0] != evidence.answered:
            with quiet_blas(self.budget * 4096, len(self._start)):
                self._surveyed = evidence.answered, Survey.of(self._spec, self._start, evidence)
        return self._surveyed[1]

    def is_satisfied(self, evidence: Evidence) -> bool:
        spec = self._spec
        if spec.is_fixed:
            return len(evidence.x) >= self._wanted
        if (spec.budget and spec.tol is None) or len(self._queue):
            return False
        if len(evidence.x) < _FIRST_PER_VARIABLE * (len(spec.space) + 1):
            return False
        goal = spec.tol or _EXACT * float(np.abs(evidence.y).max())
        if spec.norm.p == 2 and (error := self._survey(evidence).error) > _OUT_OF_REACH * goal:
            self.estimate = error
            return False
        return self.conclude(evidence).converged

    def conclude(self, evidence: Evidence) -> Conclusion:
        if self._judged is None or self._judged[0] != evidence.answered:
            with quiet_blas(self.budget * 4096, len(self._start)):
                result = (self._conclude_fixed if self._spec.is_fixed else self._conclude_grown)(evidence)
            self._judged, self.estimate = (evidence.answered, result), result.error
        return self._judged[1]

    def _conclude_fixed(self, evidence: Evidence) -> Conclusion:
        spec, weights = self._spec, np.ones(len(evidence.x))
        is_weighted = (
            are_ours(spec.space, evidence.x, self._start)
            if self._method == "adaptive"
            else self._method != "uniform"
        )
        if is_weighted:
            weights /= LewisDensity(spec.space, self._start, spec.norm.p, self._rng)(evidence.x)
        data = weighted_samples(evidence.x, evidence.y, weights, spec)
        record, is_peaked = fit_rows(spec, data), spec.norm.p >= _PEAKED
        # Picked points are each indispensable, so leaving one out would double the error.
        is_picked = is_weighted and self._method != "lewis-iid" and not is_peaked
        error = restored_error(record, "row" if is_picked else "leaving out")
        is_done = record.converged and (evidence.answered >= self.budget or self.is_satisfied(evidence))
        # At a large p the error is raised for peaks that no call has seen, and a constant's is not.
        seen = restored_error(record, "row") if is_peaked else error
        if self._method == "adaptive" and (better := on_stand_in(spec, evidence, data, record)) is not None:
            record, own = better
            error = max(record.error, min(math.hypot(record.error, own), error))
            seen = min(seen, error)
        unexplained = data.replicates(spec.norm).unexplained(seen) if len(self._start) > 1 else math.nan
        return Conclusion(record.model, error, is_done, _UNSEEN_PEAKS * is_peaked, unexplained=unexplained)

    def _conclude_grown(self, evidence: Evidence) -> Conclusion:
        spec = self._spec
        data = weighted_samples(evidence.x, evidence.y, self._survey(evidence).weights, spec)
        record = fit_rows(spec, replace(data, covered=covered(spec.space, evidence)))
        validation, message, factor = validation_of(record), record.message, 1.0
        if spec.norm.p >= _PEAKED:
            factor, message = _PEAK_MARGIN, f"{message}; {_UNSEEN_PEAKS}"
        error = factor * validation.error
        ended = partial(Conclusion, record.model, error, unexplained=validation.unexplained)
        exact, is_spent = _EXACT * float(np.abs(evidence.y).max()), evidence.answered >= self.budget
        # A model that explains little has perhaps seen only the foot of a bump, however small its error.
        is_credible = error <= max(_EXPLAINED * (np.ptp(evidence.y) / 4), exact) or (
            is_spent or len(evidence.x) >= _CALLS_PER_VARIABLE / 2 * (len(spec.space) + 1)
        )
        if error * validation.margin <= (spec.tol or exact) and is_credible:
            return ended(True, message)
        cause = "the budget ran out" if is_spent else "more calls are needed"
        if spec.tol and error <= spec.tol:
            cause += " before the calls could vouch for it"
        elif spec.tol:
            is_capped = spec.degree is not None or spec.limits.interactions < len(spec.space)
            cause += ", or the limit is noise" + ", the degree or the interactions" * is_capped
        warning = f"tol={spec.tol:g} is not met; {cause}" if spec.tol else ""
        return ended(False, f"{message}; {cause}", warning)
