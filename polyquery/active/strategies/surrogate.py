"""The strategy for several variables, or for one with a distribution."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from polyquery._types import Floats, Indices, Mask
from polyquery.active.placement.in_space import LewisDensity, draw
from polyquery.active.strategies.protocol import Conclusion, Evidence
from polyquery.errors import BadValueError, argument
from polyquery.fitting.selection import shrinkage
from polyquery.fitting.selection.growth import Growth, grow, grown_least_squares, held_out_residuals
from polyquery.inputs.space import Space
from polyquery.kernels.blas import quiet_blas
from polyquery.kernels.passes import Chunk, Rows
from polyquery.models.problems import Model, surface_form
from polyquery.models.terms import TermLimits
from polyquery.regression.linalg import row_norms_squared
from polyquery.regression.norm import Norm
from polyquery.regression.solvers import solve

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
_CLEARLY_BETTER = 0.95  # many terms are harder to read and to ship than few


@dataclass(frozen=True)
class SpaceGoal:
    """What the user asked for, checked. `degree` is None, or as `Fit.degree` gives it."""

    degree: object
    limits: TermLimits
    domain: Space
    norm: Norm
    budget: int | None
    tol: float | None

    @property
    def is_fixed(self) -> bool:
        return self.degree is not None and self.tol is None

    @property
    def terms(self) -> int:
        return self.limits.count() if self.is_fixed else 1


def fit_terms(
    space: Space, terms: Indices, samples: Chunk, norm: Norm, degree: object = None
) -> tuple[Model, Floats, bool]:
    """The fit to weighted samples, each one's leverage, and whether the solver converged."""
    form = surface_form(Rows.of(samples), space, terms, degree)
    best = solve(form.problem, norm)
    return form.model(best.coefficients), row_norms_squared(form.problem.dense()[0]), best.converged


def weighted(x: Floats, y: Floats, weights: Floats, p: float) -> Chunk:
    """Samples whose loss is a weighted mean."""
    return Chunk(x, y, (weights / weights.sum()) ** (1 / p))


def corrected_error(model: Model, samples: Chunk, leverage: Floats, norm: Norm, is_picked: bool) -> float:
    """The error over the domain, from residuals that the fit has shrunk. NaN if it passes through a sample.

    For drawn points this is the leave-one-out error. Picked ones are each indispensable, so leaving one out
    would double the error, and their residuals are only restored to the size of the noise.
    """
    if leverage.max() > 1 - 1e-9 or samples.scale is None:
        return math.nan
    return norm((samples.y - model(samples.x)) * samples.scale / (1 - leverage) ** (0.5 if is_picked else 1))


class Surrogate:
    """With a degree, one round of points for its terms.

    Without, rounds that follow the terms as they grow.
    """

    def __init__(self, goal: SpaceGoal, method: str, rng: np.random.Generator) -> None:
        if method != "adaptive" and not goal.is_fixed:
            raise BadValueError(
                argument("method", method) + " needs a degree and takes no tol",
                "use " + argument("method", "adaptive"),
            )
        self._goal, self._method, self._rng = goal, method, rng
        count = len(goal.domain)
        if goal.is_fixed:
            self._start = goal.limits.listed()
            self._wanted = goal.budget or CALLS_PER_TERM * len(self._start) + 2  # calls that give a value
            self.budget = goal.budget or _WITH_FAILURES * self._wanted
            goal.limits.require_at_most(self.budget, f"budget={self.budget}")
        else:
            additive = TermLimits(tuple(min(each, 4) for each in goal.limits.each), 4, 1).listed()
            self._start = additive[goal.limits.allows(additive)]
            self.budget = goal.budget or _CALLS_PER_VARIABLE * (count + 1)
        self.estimate: float | None = None
        self._queue = np.empty((0, count))
        self._accounted = -1
        self._grown: tuple[int, Growth, Floats] | None = None
        self._judged: tuple[int, Conclusion] | None = None

    def stride(self, evidence: Evidence) -> int:
        return len(self._queue) or self._round_size(evidence)

    def _round_size(self, evidence: Evidence) -> int:
        taken = len(evidence.taken)
        first = _FIRST_PER_VARIABLE * (len(self._goal.domain) + 1)
        return (
            min(self._wanted - taken + len(evidence.failed), self.budget - taken)
            if self._goal.is_fixed
            else min(max(first - taken, int(_ROUND * taken), 4), self.budget - taken)
        )

    def propose(self, evidence: Evidence, count: int) -> Floats:
        shape, taken = evidence.pending.shape[1:], evidence.answered + len(evidence.pending)
        if self._goal.is_fixed and (count := min(count, self._round_size(evidence))) <= 0:
            return evidence.pending[:0]
        if len(self._queue) < count or taken != self._accounted:
            with quiet_blas(self.budget * 4096, len(self._start)):
                self._queue = self._next_round(
                    self._as_rows(evidence), max(count, self._round_size(evidence))
                )
        points, self._queue = self._queue[:count], self._queue[count:]
        self._accounted = taken + len(points)
        return points.reshape(-1, *shape)

    def _next_round(self, evidence: Evidence, count: int) -> Floats:
        space, known = self._goal.domain, np.vstack([evidence.x, evidence.pending])
        rng = np.random.default_rng(
            [int(self._rng.integers(2**63)), len(evidence.taken)]
        )  # a resumed seed draws anew
        if self._method == "uniform":
            return draw(space, self._start[:1], count, rng, is_even=False)
        terms = self._start
        if not self._goal.is_fixed:
            if len(evidence.x) < _FIRST_PER_VARIABLE * len(space):
                return draw(space, terms, count, rng)
            growth = self._growth(evidence)[0]
            terms = np.vstack([growth.chosen, growth.next_best])[: len(known)]
        density = LewisDensity(space, terms, self._goal.norm.p if self._goal.is_fixed else 2, rng)
        return (
            density.drawn(count, False)
            if self._method == "lewis-iid"
            else density.picked(count, known, evidence.failed)
        )

    def _as_rows(self, evidence: Evidence) -> Evidence:
        x, failed, pending = (
            part.reshape(-1, len(self._goal.domain))
            for part in (evidence.x, evidence.failed, evidence.pending)
        )
        return Evidence(x, evidence.y, failed, pending)

    def _growth(self, evidence: Evidence) -> tuple[Growth, Floats]:
        """The terms, and the samples' weights. Those follow the terms, so both are found twice."""
        if self._grown is None or self._grown[0] != len(evidence.x):
            goal, terms = self._goal, self._start
            for _ in range(2):
                weights = 1 / row_norms_squared(goal.domain.matrix(evidence.x, terms))
                growth = grow(
                    goal.domain, goal.limits, evidence.x, evidence.y, np.sqrt(weights), goal.norm.p < 2
                )
                terms = np.unique(np.vstack([growth.chosen, self._start]), axis=0)
            self._grown = len(evidence.x), growth, weights
        return self._grown[1:]

    def is_satisfied(self, evidence: Evidence) -> bool:
        goal = self._goal
        if goal.is_fixed:
            return len(evidence.x) >= self._wanted
        if (goal.budget and goal.tol is None) or len(self._queue):
            return False
        return (
            len(evidence.x) >= _FIRST_PER_VARIABLE * (len(goal.domain) + 1)
            and self.conclude(evidence).converged
        )

    def conclude(self, evidence: Evidence) -> Conclusion:
        if self._judged is None or self._judged[0] != evidence.answered:
            with quiet_blas(self.budget * 4096, len(self._start)):
                result = (self._conclude_fixed if self._goal.is_fixed else self._conclude_grown)(
                    self._as_rows(evidence)
                )
            self._judged, self.estimate = (evidence.answered, result), result.error
        return self._judged[1]

    def _conclude_fixed(self, evidence: Evidence) -> Conclusion:
        goal, weights = self._goal, np.ones(len(evidence.x))
        if self._method != "uniform":
            weights /= LewisDensity(goal.domain, self._start, goal.norm.p, self._rng)(evidence.x)
        samples = weighted(evidence.x, evidence.y, weights, goal.norm.p)
        model, leverage, is_solved = fit_terms(goal.domain, self._start, samples, goal.norm, goal.degree)
        is_peaked = goal.norm.p >= _PEAKED
        is_picked = self._method in ("adaptive", "lewis") and not is_peaked
        error = corrected_error(model, samples, leverage, goal.norm, is_picked)
        is_done = is_solved and (evidence.answered >= self.budget or self.is_satisfied(evidence))
        return Conclusion(model, error, is_done, _UNSEEN_PEAKS * is_peaked)

    def _best_model(self, x: Floats, y: Floats, growth: Growth, weights: Floats) -> tuple[Model, float, str]:
        """Few terms, or at p = 2 many shrunk ones if they predict better; their error; and which it is."""
        space, limits, norm = self._goal.domain, self._goal.limits, self._goal.norm
        samples = weighted(x, y, weights, norm.p)

        def error_of(fitted: Callable[[Mask], Callable[[Floats], Floats]]) -> float:
            return norm(held_out_residuals(fitted, x, y) * samples.scale) if len(y) > 2 else math.nan

        error = error_of(
            lambda kept: grown_least_squares(space, limits, x[kept], y[kept], weights[kept] ** 0.5)
        )
        if norm.p == 2 and shrinkage.suits(x) and error > _EXACT * np.abs(y).max():
            rival = error_of(lambda kept: shrinkage.shrink(space, limits, x[kept], y[kept]))
            if rival < _CLEARLY_BETTER * error:
                model = shrinkage.shrink(space, limits, x, y)
                count = np.count_nonzero(model.coefficients)
                return model, rival, f"{count} terms, shrunk towards 0, were chosen by cross-validation"
        message = f"{len(growth.chosen)} orthonormal terms were chosen by cross-validation"
        return fit_terms(space, growth.chosen, samples, norm)[0], error, message

    def _conclude_grown(self, evidence: Evidence) -> Conclusion:
        goal = self._goal
        model, error, message = self._best_model(evidence.x, evidence.y, *self._growth(evidence))
        if goal.norm.p >= _PEAKED:
            error, message = _PEAK_MARGIN * error, f"{message}; {_UNSEEN_PEAKS}"
        exact, is_spent = _EXACT * float(np.abs(evidence.y).max()), evidence.answered >= self.budget
        # A model that explains little has perhaps seen only the foot of a bump, however small its error.
        is_credible = error <= max(_EXPLAINED * (np.ptp(evidence.y) / 4), exact) or (
            is_spent or len(evidence.x) >= _CALLS_PER_VARIABLE / 2 * (len(goal.domain) + 1)
        )
        if error <= (goal.tol or exact) and is_credible:
            return Conclusion(model, error, True, message)
        cause = "the budget ran out" if is_spent else "more calls are needed"
        if goal.tol:
            is_capped = goal.degree is not None or goal.limits.interactions < len(goal.domain)
            cause += ", or the limit is noise" + ", the degree or the interactions" * is_capped
        doubt = f"tol={goal.tol:g} is not met; {cause}" if goal.tol else ""
        return Conclusion(model, error, False, f"{message}; {cause}", doubt)
