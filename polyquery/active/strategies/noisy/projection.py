"""From the posterior to one polynomial: least squares where that is as good, and else its projection."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import roots_legendre

from polyquery._types import Floats, Indices, Mask
from polyquery.active.strategies.noisy.posterior import Belief, Posterior
from polyquery.active.strategies.noisy.prior import terms_within
from polyquery.analysis.validation.prediction import spare_rows
from polyquery.analysis.validation.replicates import Replicates
from polyquery.fitting.dataset import Dataset
from polyquery.fitting.driver import fit_rows
from polyquery.fitting.specification import Specification
from polyquery.kernels.passes import Chunk
from polyquery.models.record import Covariance, FitRecord, Observations, Validation
from polyquery.models.terms import closure, graded

_HIGHEST, _NODES = 200, 512  # the degree on an interval, and the points of Gauss's rule for it
_MOST_TERMS, _HIGHEST_ALONE = 300, 24  # in several variables; and the degree of a term with only one of them
_HIGHEST_IN_A_REGION = 12  # beyond which the polynomials of the box around it are too much alike there
# Terms are dropped until together they are this part of the posterior's deviation, which adds 4% to it.
_NEGLIGIBLE = 0.3
# Least squares is preferred, for its few terms and exact statistics, if it is within this part of it.
_AS_GOOD = 0.5
_LEAST_SPARE = 3  # runs beyond its terms
_MOST_COLUMNS = 100  # of the covariance's root, which keeps a stored fit small
_INDEPENDENT = 1e-5  # the part of a column that is not in the span of those before it, if it counts
_ENOUGH_SPARE = 4  # degrees of freedom, to judge the error by
_FEW_RUNS = "there are few runs for this shape, so the true error may be several times as large; add runs"


def fit_of(posterior: Posterior, spec: Specification, x: Floats, y: Floats) -> FitRecord:
    """The least-squares polynomial for the response behind noisy runs. Its error includes their noise."""
    response = _Response(spec, x, y, posterior)
    record = response.least_squares() or response.projection()
    error = math.hypot(response.posterior.noise, response.deviation, response.distance(record))
    rows = Replicates.of(Chunk(x, y), None, 1.0, spec.norm)
    used = round(len(y) - response.freedom)
    caveat = _FEW_RUNS * (spare_rows(rows, error, used) < _ENOUGH_SPARE)
    return replace(
        record,
        error=error,
        gap=None,
        is_chosen=True,
        validation=Validation(error, rows.unexplained(error), caveat),
    )


@dataclass(frozen=True, eq=False)
class _Response:
    """The posterior at the points of a rule for the domain."""

    spec: Specification
    x: Floats
    y: Floats
    posterior: Posterior

    @cached_property
    def _rule(self) -> tuple[Floats, Floats]:
        """The points of a quadrature rule over the domain, and the square roots of their weights."""
        if self.spec.space.interval is None:
            points, weights = self.spec.space.rule
        else:
            t, weights = roots_legendre(_NODES)
            points = self.spec.interval.from_unit(t)[:, None]
        return points, np.sqrt(weights / weights.sum())

    @cached_property
    def _belief(self) -> Belief:
        return self.posterior.at(self._rule[0])

    @cached_property
    def deviation(self) -> float:
        """The root mean square of the posterior's standard deviation."""
        return self.spec.norm((self._belief.root * self._rule[1][:, None]).ravel())

    @cached_property
    def freedom(self) -> float:
        """The runs, less the sum of their leverages."""
        used = np.sum((self.posterior.at(self.x).root / self.posterior.noise) ** 2, axis=1)
        return max(len(self.y) - float(np.minimum(used, 1).sum()), 1.0)

    def distance(self, record: FitRecord) -> float:
        """The distance of a fit from the posterior's mean."""
        points, roots = self._rule
        return self.spec.norm((record.model(points) - self._belief.mean) * roots)

    @cached_property
    def _series(self) -> tuple[Indices, Floats]:
        """Independent terms in graded order, and what each adds to the projection of the mean."""
        (points, roots), terms = self._rule, _terms_on_offer(self.spec)
        matrix = self.spec.space.matrix(points, terms) * roots[:, None]
        is_kept = _is_independent(matrix)
        return terms[is_kept], np.abs(self._belief.mean * roots @ np.linalg.qr(matrix[:, is_kept])[0])

    def _needed_terms(self, part: float) -> Indices:
        """The terms left after dropping the smallest, which together make up this part of the deviation."""
        terms, sizes = self._series
        order = np.argsort(sizes) if len(self.spec.space) > 1 else np.arange(len(terms))[::-1]
        is_needed = np.hypot.accumulate(sizes[order]) > part * self.deviation
        needed = set(map(tuple, closure(terms[np.append(0, order[is_needed])])[0].tolist()))
        return terms[[term in needed for term in map(tuple, terms.tolist())]]

    def _with(self, terms: Indices) -> Specification:
        """A curve or a mixture takes every term up to the degree."""
        space = self.spec.space
        if space.interval is None and not space.mixture:
            return self.spec.with_terms(terms)
        return self.spec.with_degree(int(space.orders(terms).max()))

    def least_squares(self) -> FitRecord | None:
        """The fit of the runs themselves, if one with few terms is about as good as the posterior's mean."""
        data = Dataset.of_scaled(self.x, self.y, np.ones(len(self.y)), 2.0)
        for part in (_AS_GOOD, _NEGLIGIBLE):
            spec = self._with(self._needed_terms(part))
            if len(spec.terms) + _LEAST_SPARE <= len(self.y) and _is_independent(spec.columns(self.x)).all():
                record = fit_rows(spec, data)
                if self.distance(record) <= _AS_GOOD * self.deviation:
                    return replace(record, message="the terms were chosen as the fewest that follow the runs")
        return None

    def projection(self) -> FitRecord:
        points, roots = self._rule
        data = Dataset.of_scaled(points, self._belief.mean, roots, 2.0)
        record = fit_rows(self._with(self._needed_terms(_NEGLIGIBLE)), data)
        assert record.observations is not None and record.observations.whitening is not None
        whitening, model = record.observations.whitening, record.model
        basis = model.matrix(points) * roots[:, None] @ whitening
        directions, sizes, _ = np.linalg.svd(
            basis.T @ (self._belief.root * roots[:, None]), full_matrices=False
        )
        runs = Dataset.of_scaled(self.x, self.y, np.ones(len(self.y)), 2.0)
        loss = self.spec.norm(self.y - model(self.x))
        return replace(
            record,
            n_rows=len(self.y),
            message="the polynomial follows a smoothing of the runs, so its terms mean little one by one",
            observations=Observations(runs.sample, None, runs.total_weight, loss, None, runs.unit),
            covariance=Covariance(whitening @ (directions * sizes)[:, :_MOST_COLUMNS], self.freedom),
        )


def _terms_on_offer(spec: Specification) -> Indices:
    if spec.space.interval is not None:
        return np.arange(_HIGHEST + 1)[:, None]
    if not spec.space.is_independent:
        return terms_within(spec, _HIGHEST_IN_A_REGION, _MOST_TERMS)
    additive = replace(spec, limits=replace(spec.limits, interactions=1))
    terms = np.vstack([terms_within(each, _HIGHEST_ALONE, _MOST_TERMS) for each in (spec, additive)])
    return graded(np.unique(terms, axis=0).tolist())


def _is_independent(matrix: Floats) -> Mask:
    """Whether each column adds to the span of those before it."""
    basis, is_kept = np.empty((0, len(matrix))), np.zeros(matrix.shape[1], bool)
    for j, column in enumerate(matrix.T):
        rest = column - basis @ column @ basis
        rest -= basis @ rest @ basis
        if (length := np.linalg.norm(rest)) > _INDEPENDENT * np.linalg.norm(column):
            basis, is_kept[j] = np.vstack([basis, rest / length]), True
    return is_kept
