"""Projecting a cheap function with many outputs on polynomials that share their terms."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from polyquery._types import Floats, Indices
from polyquery.fitting.selection.kernel.projection import SIZES, Function, Sample, extended
from polyquery.fitting.several.smoothers import Settings
from polyquery.inputs.region import RULE_SIZE
from polyquery.inputs.rules import spread_rule
from polyquery.regression.linalg import Gram

_POINTS_PER_TERM, _LEAST_POINTS = 2.5, 512
_ENOUGH = 0.4  # a loss of this part of the function's own error adds 8% to it
_FINE = 1e-3  # of the worst output's error: a loss for which no terms are added
_COSTLY, _WORTH_A_COSTLY_STAGE = 900, 0.75  # from so many terms on, a stage must cut the errors to this part
_MOST_ENTRIES = 4e6  # terms times outputs, which bounds the time
_RIDGE = 0.03  # of the relative error; it settles the coefficients that dependent variables leave open


class Projected(NamedTuple):
    terms: Indices
    coefficients: Floats  # a column for each output
    errors: Floats  # the function's own, with what the polynomial misses


def project_all(
    function: Function, at: Settings, errors: Floats, enough: Floats, most: float = _MOST_ENTRIES
) -> Projected:
    """Polynomials that add little to the function's own `errors` or to what is `enough`, or the best found.

    The terms double in each stage, next to those that matter to the outputs that still lose much. Terms
    times outputs stay within the `most`.
    """
    space, limits, (judges, shares) = at.space, at.limits, at.rule
    truths = function(judges)
    centres, spreads = shares @ truths, np.maximum(np.sqrt(shares @ (truths - shares @ truths) ** 2), errors)
    ridge = _RIDGE * float(np.quantile(errors / spreads, 0.1))
    terms, sizes, stages, scores = np.zeros((1, len(space)), np.intp), np.ones(1), [], []
    for size in [size for size in SIZES[1:] if size * len(errors) <= most]:
        terms = extended(terms, sizes, limits, size)
        coefficients = on_terms(lambda x: function(x) - centres, at, terms, ridge)
        coefficients[0] += centres
        losses = np.sqrt(shares @ (space.matrix(judges, terms) @ coefficients - truths) ** 2)
        stages.append(Projected(terms, coefficients, whole := np.hypot(errors, losses)))
        scores.append(np.sqrt(whole.max() * whole.mean()))
        allowed = np.maximum(errors, enough).clip(_FINE * whole.max())
        has_stalled = size >= _COSTLY and scores[-1] > _WORTH_A_COSTLY_STAGE * min(scores[:-1])
        if (losses <= _ENOUGH * allowed).all() or len(terms) < size or has_stalled:
            break
        sizes = np.linalg.norm(coefficients * (losses / allowed / np.maximum(whole, allowed)), axis=1)
        sizes[0] = sizes[1:].max()
    return stages[int(np.argmin(scores))]


def _blocks(at: Settings, terms: Indices, function: Function) -> Iterator[tuple[Floats, Floats]]:
    """Those of the least-squares problem, on other points than the rule's own, which are to judge it."""
    space, count = at.space, int(_POINTS_PER_TERM * len(terms)) + _LEAST_POINTS
    if space.is_independent:
        yield from Sample.of(space, terms, count).weighted(function, at.margin)
        return
    if space.copula is not None and space.region is None and space.samples is None:
        # Points of equal weight would miss the tails, where a polynomial of a high degree then soars.
        size = RULE_SIZE // 2 if count <= RULE_SIZE // 4 else 2 * RULE_SIZE
        points, weights = spread_rule(space.variables, space.copula, size)
    else:
        points, weights = space.sample(RULE_SIZE + count)[-count:], np.ones(count)
    roots = np.sqrt(weights / weights.sum())[:, None]
    for part in np.array_split(np.arange(len(points)), len(points) // _LEAST_POINTS):
        yield space.matrix(points[part], terms) * roots[part], function(points[part]) * roots[part]


def on_terms(function: Function, at: Settings, terms: Indices, ridge: float = 0.0) -> Floats:
    """The coefficients of each of the function's columns."""
    sums, right = ridge**2 * np.eye(len(terms), order="F"), np.zeros((1, 1))
    for matrix, values in _blocks(at, terms, function):
        sums = blas.dsyrk(1.0, matrix, 1.0, sums, trans=True, overwrite_c=True)
        right = right + matrix.T @ values
    return Gram.of(sums).solve(right)
