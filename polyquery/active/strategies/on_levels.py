"""Two cases that only levels allow: every call at one level fails, or no point is left to call."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from polyquery._types import Floats
from polyquery.active.placement.quadrature import weighted_samples
from polyquery.active.strategies.protocol import Conclusion, Evidence, Strategy
from polyquery.errors import UnderdeterminedError
from polyquery.fitting.driver import fit_rows
from polyquery.fitting.selection.aliasing import independent_terms
from polyquery.fitting.specification import Specification

_MOST_TERMS, _HIGHEST = 600, 12
_CALLS_PER_TERM = 1.5  # below which a degree's error cannot be judged
_EXACT = 1e-9  # of the values' range: an error that is rounding


class OnLevels:
    """The usual strategy, with other conclusions in those two cases."""

    def __init__(self, spec: Specification, usual_for: Callable[[Specification], Strategy]) -> None:
        self._spec, self._usual_for, self._usual = spec, usual_for, usual_for(spec)
        self.budget = self._usual.budget

    @property
    def estimate(self) -> float | None:
        return self._usual.estimate

    def stride(self, evidence: Evidence) -> int:
        return self._usual.stride(evidence)

    def propose(self, evidence: Evidence, count: int) -> Floats:
        return self._usual.propose(evidence, count)

    def is_satisfied(self, evidence: Evidence) -> bool:
        try:
            return self._usual.is_satisfied(evidence)
        except UnderdeterminedError:
            if not self._may_omit(evidence):
                return False
        return self._with_fewer_terms(evidence).error <= (self._spec.tol or _EXACT * np.ptp(evidence.y))

    def conclude(self, evidence: Evidence) -> Conclusion:
        try:
            result, failing = (
                self._usual.conclude(evidence),
                self._failing(evidence, self._spec.space.categories),
            )
        except UnderdeterminedError:
            if not self._may_omit(evidence):
                raise
            result, failing = (
                self._with_fewer_terms(evidence),
                self._failing(evidence, range(evidence.x.shape[1])),
            )
        if not failing:
            return result if result.converged else self._through_every_point(evidence) or result
        warning = f"every call with {' or '.join(failing)} failed, so the fit means nothing there"
        return replace(result, converged=False, warning="; ".join(filter(None, [warning, result.warning])))

    def _failing(self, evidence: Evidence, places: Iterable[int]) -> list[str]:
        """The levels of these variables that have been called and never gave a value."""
        space = self._spec.space
        return [
            f"{space.labels[j]} = {level!r}"
            for j in places
            if (variable := space.variables[j]).levels is not None
            for level in variable.as_given(np.setdiff1d(evidence.failed[:, j], evidence.x[:, j])).tolist()
        ]

    def _may_omit(self, evidence: Evidence) -> bool:
        return not self._spec.are_powers_plain and bool(self._failing(evidence, range(evidence.x.shape[1])))

    def _with_fewer_terms(self, evidence: Evidence) -> Conclusion:
        offers = (self._usual_for(spec).conclude(evidence) for spec in self._determined(evidence.x))
        return min(offers, key=lambda offer: (math.isnan(offer.error), offer.error))

    def _determined(self, x: Floats) -> Iterator[Specification]:
        """The given degree, or else each that the calls can judge, less the terms that they leave open."""
        spec = self._spec
        degrees = range(1, min(spec.limits.total, _HIGHEST) + 1)
        for offer, whole in enumerate([spec] if spec.is_fixed else map(spec.with_degree, degrees)):
            if offer and whole.least_terms > _MOST_TERMS:
                return
            terms = whole.terms[spec.limits.allows(whole.terms)]
            terms = independent_terms(terms, spec.space.matrix(x, terms), is_hierarchical=False)
            if offer and _CALLS_PER_TERM * len(terms) > len(x):
                return
            yield spec.with_terms(terms)

    def _through_every_point(self, evidence: Evidence) -> Conclusion | None:
        """With a value at each point that there is, nothing is left to predict, and the fit can be exact."""
        spec, x, y = self._spec, evidence.x, evidence.y
        if spec.degree is not None or not spec.space.is_discrete or spec.limits.count() > _MOST_TERMS:
            return None
        points = spec.space.every_point
        if points is None or not np.array_equal(np.unique(points, axis=0), x[np.lexsort(x.T[::-1])]):
            return None
        terms = spec.limits.listed()
        exact = spec.with_terms(independent_terms(terms, spec.space.matrix(x, terms), is_hierarchical=True))
        model = fit_rows(exact, weighted_samples(x, y, np.ones(len(x)), exact)).model
        if (error := float(np.abs(model(x) - y).max())) > _EXACT * np.ptp(y):
            return None
        return Conclusion(model, error, True, f"f was called at all {len(x)} points, and the fit meets each")
