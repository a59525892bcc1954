"""Projecting a cheap function on a polynomial, with as many terms as it needs.

The terms double in each stage, next to those with the largest coefficients. Each stage is a least-squares fit
on a sample that suits its terms, and is judged on other points.
"""

from __future__ import annotations

import heapq
import math
import statistics
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas

from polyquery._types import Floats, Indices, Rule
from polyquery.fitting.selection.kernel.ends import widened
from polyquery.inputs.leverage import by_leverage
from polyquery.inputs.space import Space
from polyquery.models.problems import model_of
from polyquery.models.protocol import Model
from polyquery.models.terms import MAX_TERMS, TermLimits, just_below
from polyquery.regression.linalg import Gram, rms, row_norms_squared

Function = Callable[[Floats], Floats]
Term = tuple[int, ...]

SIZES = (40, 100, 220, 450, 900, 1600, 2600)  # of the stages; the last one takes some seconds
_POINTS_PER_TERM, _LEAST_POINTS = 3, 1024
_BLOCK = 1024  # points at a time
_ENOUGH = 0.25  # a loss of this part of the function's own error adds 3% to it
# For another stage to follow, the last two must have cut the whole error to the first part of what it was.
# From this many terms on, the last one alone must have cut it to the second.
_WORTH_A_STAGE, _COSTLY, _WORTH_A_COSTLY_STAGE = 0.97, 900, 0.9
_NEGLIGIBLE = 0.1  # of the whole error: the size of the terms that are dropped
_DECAY = 0.6  # what a term is expected to have of the coefficients below it
_HIDDEN, _TINY = 0.5, 1e-100  # the least that a term counts: of those below it, and at all
_RIDGE = 0.03  # of the relative error; it settles the coefficients that dependent variables leave open


@dataclass(frozen=True, eq=False)
class Sample:
    """Points that stand for the space, and determine these terms."""

    space: Space
    terms: Indices
    points: Floats

    @staticmethod
    def of(space: Space, terms: Indices, count: int) -> Sample:
        from scipy.stats import qmc

        if not space.is_independent:
            return Sample(space, terms, space.sample(count))
        levels = qmc.Sobol(len(space) + 1, seed=1).random_base2((count - 1).bit_length())[:count]
        return Sample(space, terms, by_leverage(space, terms, levels))

    def weights(self, matrix: Floats) -> Floats:
        """Those of the points that have these rows of terms. Over all points they add up to about 1."""
        shares = np.full(len(matrix), 1 / len(self.points))
        return shares * len(self.terms) / row_norms_squared(matrix) if self.space.is_independent else shares

    def weighted(self, function: Function, margin: float) -> Iterator[tuple[Floats, Floats]]:
        """Blocks of the least-squares problem: its matrix, and the function's values or columns of them."""
        for part in _blocks(len(self.points)):
            points = widened(self.space, self.points[part], margin)
            matrix = self.space.matrix(self.points[part], self.terms)
            roots = np.sqrt(self.weights(matrix))
            matrix = self.space.matrix(points, self.terms) if margin else matrix
            matrix *= roots[:, None]
            yield matrix, (function(points).T * roots).T

    def fitted(self, function: Function, ridge: float, margin: float) -> tuple[Floats, Gram]:
        """The coefficients, and the matrix of their normal equations."""
        sums, right = ridge**2 * np.eye(len(self.terms), order="F"), np.zeros(len(self.terms))
        for matrix, values in self.weighted(function, margin):
            sums = blas.dsyrk(1.0, matrix, 1.0, sums, trans=True, overwrite_c=True)
            right += values @ matrix
        gram = Gram.of(sums)
        return gram.solve(right), gram


@dataclass(frozen=True, eq=False)
class Projection:
    sample: Sample
    coefficients: Floats  # of the sample's terms; 0 for those that are dropped
    loss: float  # the root mean square of what the polynomial misses
    gram: Gram
    margin: float

    @property
    def model(self) -> Model:
        kept = _used(self.coefficients)
        return model_of(self.sample.space, self.sample.terms[kept], self.coefficients[kept])[0]

    def alike(self, function: Function) -> Floats:
        """The coefficients of another function's columns, on the model's terms."""
        kept = _used(self.coefficients)
        model, places = model_of(self.sample.space, self.sample.terms[kept], self.coefficients[kept])
        parts = [matrix.T @ values for matrix, values in self.sample.weighted(function, self.margin)]
        fitted = self.gram.solve(np.sum(parts, axis=0))
        result = np.zeros((len(model.terms), fitted.shape[1]))
        result[places] = fitted[kept]
        return result


def project(
    function: Function, space: Space, limits: TermLimits, error: float, judges: list[Rule], margin: float
) -> Projection:
    """A polynomial that adds little to the function's own `error`, or else the best that was found.

    Its loss is the largest over the rules in `judges`. It holds a `margin` beyond the intervals too.
    """
    truths = [function(points) for points, _ in judges]
    centre = float(np.average(truths[0], weights=judges[0][1]))
    unit = _size(truths[0] - centre, judges[0][1]) or error
    ridge = _RIDGE * min(error / unit, 1.0)
    terms, coefficients, stages = np.zeros((1, len(space)), np.intp), np.ones(1), list[Projection]()
    for size in SIZES:
        terms = extended(terms, np.append(1, np.abs(coefficients[1:])), limits, min(size, MAX_TERMS))
        sample = Sample.of(space, terms, _POINTS_PER_TERM * len(terms) + _LEAST_POINTS)
        coefficients, gram = sample.fitted(lambda points: (function(points) - centre) / unit, ridge, margin)
        # Outside the box, or with dependent variables, small terms may cancel large values.
        may_drop = space.is_independent and margin == 0
        kept = unit * _without_smallest(coefficients, _NEGLIGIBLE * error / unit * may_drop)
        kept[0] += centre
        pairs = zip(judges, truths, strict=True)
        loss = max(_size(values_of(space, terms, kept, x) - y, weights) for (x, weights), y in pairs)
        stages.append(Projection(sample, kept, loss, gram, margin))
        if loss <= _ENOUGH * error or len(terms) < size or _has_stalled(stages, error):
            break
    return min(stages, key=lambda stage: stage.loss)


def _has_stalled(stages: list[Projection], error: float) -> bool:
    whole = [math.hypot(error, stage.loss) for stage in stages]
    if len(stages[-1].coefficients) >= _COSTLY:
        return whole[-1] > _WORTH_A_COSTLY_STAGE * min(whole[:-1])
    return len(whole) > 2 and min(whole[-2:]) > _WORTH_A_STAGE * min(whole[:-2])


def _blocks(count: int) -> Iterator[slice]:
    return (slice(start, start + _BLOCK) for start in range(0, count, _BLOCK))


def _size(values: Floats, weights: Floats) -> float:
    return rms(values * np.sqrt(weights / weights.mean()))


def _used(coefficients: Floats) -> Indices:
    return np.append(0, np.flatnonzero(coefficients[1:]) + 1)


def values_of(space: Space, terms: Indices, coefficients: Floats, x: Floats) -> Floats:
    used = _used(coefficients)
    return np.concatenate(
        [space.matrix(x[part], terms[used]) @ coefficients[used] for part in _blocks(len(x))]
    )


def _without_smallest(coefficients: Floats, allowance: float) -> Floats:
    order, kept = np.argsort(np.abs(coefficients[1:])) + 1, coefficients.copy()
    kept[order[np.hypot.accumulate(np.abs(coefficients[order])) < allowance]] = 0
    return kept


def extended(terms: Indices, sizes: Floats, limits: TermLimits, count: int) -> Indices:
    """Up to `count` terms, each with all that divide it. New ones are next to the largest of these."""
    expected = _smoothed(dict(zip(map(tuple, terms.tolist()), sizes.tolist(), strict=True)))
    queue: list[tuple[float, Term]] = []
    offered = set(expected)

    def offer(term: Term) -> None:
        for j, most in enumerate(limits.each):
            above = (*term[:j], term[j] + 1, *term[j + 1 :])
            is_allowed = term[j] < most and sum(map(bool, above)) <= limits.interactions
            if is_allowed and above not in offered:
                lower = [expected.get(low) for low in just_below(above)]
                if None not in lower and sum(above) <= limits.total:
                    offered.add(above)
                    heapq.heappush(queue, (-_DECAY * statistics.fmean(filter(None, lower)), above))

    for term in list(expected):
        offer(term)
    while queue and len(expected) < count:
        size, term = heapq.heappop(queue)
        expected[term] = max(-size, _TINY)
        offer(term)
    return np.array(list(expected), np.intp)


def _smoothed(sizes: dict[Term, float]) -> dict[Term, float]:
    """Symmetry hides every other coefficient, so a term counts with a part of those just below it."""
    return {
        term: max(size, _TINY, _HIDDEN * statistics.fmean([sizes[low] for low in just_below(term)] or [0]))
        for term, size in sizes.items()
    }
