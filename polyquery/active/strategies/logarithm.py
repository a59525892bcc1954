"""The strategy for one variable on an interval with a log scale: that for an interval, in u = log x."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from polyquery._types import Floats
from polyquery.active.strategies.piecewise import restated
from polyquery.active.strategies.protocol import Conclusion, Evidence, Strategy
from polyquery.fitting.dataset import Dataset
from polyquery.fitting.driver import fit_rows
from polyquery.fitting.options.pieces import Pieces
from polyquery.fitting.options.weighting import Weighting, is_relative
from polyquery.fitting.specification import Specification
from polyquery.inputs.interval import Interval
from polyquery.inputs.space import Space
from polyquery.inputs.variable import MAX_DEGREE, Variable
from polyquery.regression.norm import Norm

_POINTS_A_TERM = 4
_ROUND_DIGITS = 12  # that survive the way through a logarithm and back


def suits_logarithm(spec: Specification) -> bool:
    """Below p = ∞ the change of variable is a weight, which cannot go with a relative error."""
    space = spec.space
    is_interval = len(space) == 1 and space.variables[0].is_uniform and space.is_independent
    is_weighable = spec.norm.p == math.inf or not is_relative(spec.weight)
    return is_interval and space.variables[0].is_log_scale and is_weighable


class InLogarithm:
    def __init__(self, spec: Specification, strategy_for: Callable[[Specification], Strategy]) -> None:
        self._spec, self._ends = spec, Interval(*spec.space.variables[0].support)
        self._logs = Interval(*np.log(self._ends).tolist())
        weight = (
            spec.weight
            if spec.norm.p == math.inf and not (spec.weight and spec.weight.function)
            else Weighting(self._weight)
        )
        space = Space((Variable.uniform(self._logs),), is_scalar=True)
        self._strategy = strategy_for(
            replace(
                spec,
                space=space,
                weight=weight,
                constraints=spec.constraints.in_logarithm(),
                pieces=_in_logarithms(spec.pieces),
                is_in_logarithm=True,
            )
        )
        # The strategy must know its own points again, and the logarithm of exp(u) may miss u by rounding.
        self._proposed: dict[float, float] = {}
        self.budget = self._strategy.budget

    def _weight(self, u: float) -> float:
        """The user's own, times that which makes a mean over u the mean over x."""
        x, given = float(self._natural(np.array(u))), self._spec.weight
        density = x / self._ends.radius * self._logs.radius
        own = 1.0 if given is None or given.function is None else given.function(x)
        return float(own * density ** (1 / self._spec.norm.p))

    def _natural(self, u: Floats) -> Floats:
        x = np.clip(np.exp(u), *self._ends)
        return np.where(
            u <= self._logs.low, self._ends.low, np.where(u >= self._logs.high, self._ends.high, x)
        )

    def _meant(self, u: float) -> float:
        """Several x share a logarithm. A jump would lie at the user's break, or else at the roundest."""
        assert self._spec.pieces is not None
        x = float(self._natural(np.array(u)))
        forms = (*self._ends, *(self._spec.pieces.breaks or ()), float(f"{x:.{_ROUND_DIGITS}g}"))
        return next((form for form in forms if np.log(form) == u), x)

    def _break_at(self, u: float, called: Floats) -> float:
        """A break at the float after a call stays just that, so that the call keeps its side of a jump."""
        before = called[self._logarithms(called) == math.nextafter(u, -math.inf)]
        return math.nextafter(before.max(), math.inf) if len(before) else self._meant(u)

    def _seen(self, evidence: Evidence) -> Evidence:
        x, failed, pending = map(self._logarithms, (evidence.x, evidence.failed, evidence.pending))
        return replace(evidence, x=x, failed=failed, pending=pending)

    def _logarithms(self, x: Floats) -> Floats:
        pairs = zip(x.ravel().tolist(), np.log(x).ravel().tolist(), strict=True)
        return np.array([self._proposed.get(point, u) for point, u in pairs]).reshape(x.shape)

    @property
    def estimate(self) -> float | None:
        return self._strategy.estimate

    def stride(self, evidence: Evidence) -> int:
        return self._strategy.stride(self._seen(evidence))

    def propose(self, evidence: Evidence, count: int) -> Floats:
        x = self._natural(u := self._strategy.propose(self._seen(evidence), count))
        if self._spec.pieces is not None:
            x = np.reshape([self._meant(it) for it in u.ravel().tolist()], u.shape)
        self._proposed |= zip(x.ravel().tolist(), u.ravel().tolist(), strict=True)
        return x

    def is_satisfied(self, evidence: Evidence) -> bool:
        return self._strategy.is_satisfied(self._seen(evidence))

    def conclude(self, evidence: Evidence) -> Conclusion:
        """The polynomial in u is fitted again in the user's space, and what that loses joins its error."""
        result, spec = self._strategy.conclude(self._seen(evidence)), self._spec
        if spec.pieces is not None:
            breaks = np.array([self._break_at(u, evidence.x[:, 0]) for u in result.model.breaks[1:-1]])
            return replace(result, model=restated(result.model, spec, breaks, np.log))
        degree = int(result.model.terms.max())
        u = self._logs.chebyshev_points(_POINTS_A_TERM * (degree + 1))[:, None]
        values, x = result.model(u), self._natural(u)
        inner = replace(spec, norm=Norm(2.0), weight=None)
        if spec.powers is None:
            inner = inner.with_degree(min(degree, MAX_DEGREE))
        model = fit_rows(inner, Dataset.of_quadrature(x, values, np.ones(len(x)), 2)).model
        lost = float(np.abs((model(x) - values) / (np.abs(values) if is_relative(spec.weight) else 1)).max())
        if degree <= MAX_DEGREE:
            return replace(result, model=model, error=max(result.error, lost))
        limit = f"on a log scale the degree ends at {MAX_DEGREE}, and this function needs {degree}"
        return replace(result, model=model, error=result.error + lost, converged=False, warning=limit)


def _in_logarithms(pieces: Pieces | None) -> Pieces | None:
    if pieces is None or pieces.breaks is None:
        return pieces
    return replace(pieces, breaks=tuple(np.log(pieces.breaks).tolist()))
