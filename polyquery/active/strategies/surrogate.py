"""The strategy for several variables, or for one with a distribution."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from polyquery._types import Floats, Indices
from polyquery.active.placement.in_space import LewisDensity, draw
from polyquery.active.placement.quadrature import weighted_samples
from polyquery.active.placement.screening import screened
from polyquery.active.strategies.protocol import Conclusion, Evidence
from polyquery.analysis.prediction import validation_of
from polyquery.analysis.replicates import Replicates
from polyquery.analysis.residuals import restored_error
from polyquery.fitting.driver import fit_rows
from polyquery.fitting.selection.growth import Growth, grow
from polyquery.fitting.specification import Specification
from polyquery.kernels.blas import quiet_blas
from polyquery.kernels.passes import Chunk
from polyquery.models.terms import TermLimits
from polyquery.regression.linalg import row_norms_squared

CALLS_PER_TERM = 2
_WITH_FAILURES = 2  # without a budget, failed calls are replaced up to this multiple of the calls
# Without a degree: the default budget, and the first round, for each variable; and a later round's share.
_CALLS_PER_VARIABLE, _FIRST_PER_VARIABLE, _ROUND = 50, 6, 1 / 4
# Without a tol, an error this small beside the values ends the calls.
_EXACT = 1e-11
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
        self._grown: tuple[int, Growth, Floats] | None = None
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
            growth = self._growth(evidence)[0]
            terms = np.vstack([growth.chosen, growth.next_best])[: len(known)]
        density = LewisDensity(space, terms, self._spec.norm.p if self._spec.is_fixed else 2, rng)
        return (
            density.drawn(count, False)
            if self._method == "lewis-iid"
            else density.picked(count, known, evidence.failed)
        )

    def _growth(self, evidence: Evidence) -> tuple[Growth, Floats]:
        """The terms, and the samples' weights. Those follow the terms, so both are found twice."""
        if self._grown is None or self._grown[0] != len(evidence.x):
            spec, terms = self._spec, self._start
            rows = Replicates.of(Chunk(evidence.x, evidence.y), None, 1.0, spec.norm)
            for _ in range(2):
                scale = np.sqrt(self._weights(rows.settings, terms))
                growth = grow(spec.space, spec.limits, rows.settings, rows.means, scale, spec.norm.p < 2)
                weights, terms = (
                    self._weights(evidence.x, terms),
                    np.unique(np.vstack([growth.chosen, self._start]), axis=0),
                )
            self._grown = len(evidence.x), growth, weights
        return self._grown[1:]

    def _weights(self, x: Floats, terms: Indices) -> Floats:
        """Those by which the points stand for the domain."""
        leverage = row_norms_squared(self._spec.space.matrix(x, terms))
        return 1 / leverage if self._are_ours(x, terms) else np.ones(len(x))

    def _are_ours(self, x: Floats, terms: Indices) -> bool:
        """Whether the points are likelier under the terms' leverage density than under the domain's."""
        return bool(np.mean(np.log(row_norms_squared(self._spec.space.matrix(x, terms)) / len(terms))) >= 0)

    def is_satisfied(self, evidence: Evidence) -> bool:
        spec = self._spec
        if spec.is_fixed:
            return len(evidence.x) >= self._wanted
        if (spec.budget and spec.tol is None) or len(self._queue):
            return False
        return (
            len(evidence.x) >= _FIRST_PER_VARIABLE * (len(spec.space) + 1)
            and self.conclude(evidence).converged
        )

    def conclude(self, evidence: Evidence) -> Conclusion:
        if self._judged is None or self._judged[0] != evidence.answered:
            with quiet_blas(self.budget * 4096, len(self._start)):
                result = (self._conclude_fixed if self._spec.is_fixed else self._conclude_grown)(evidence)
            self._judged, self.estimate = (evidence.answered, result), result.error
        return self._judged[1]

    def _conclude_fixed(self, evidence: Evidence) -> Conclusion:
        spec, weights = self._spec, np.ones(len(evidence.x))
        is_weighted = (
            self._are_ours(evidence.x, self._start)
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
        unexplained = data.replicates(spec.norm).unexplained(seen) if len(self._start) > 1 else math.nan
        return Conclusion(record.model, error, is_done, _UNSEEN_PEAKS * is_peaked, unexplained=unexplained)

    def _conclude_grown(self, evidence: Evidence) -> Conclusion:
        spec = self._spec
        record = fit_rows(spec, weighted_samples(evidence.x, evidence.y, self._growth(evidence)[1], spec))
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
