"""Terms that some points cannot tell from lower ones."""

from __future__ import annotations

import numpy as np

from polyquery._types import Floats, Indices
from polyquery.fitting.dataset import Dataset
from polyquery.fitting.specification import Specification
from polyquery.models.terms import just_below
from polyquery.regression.features import swept_triangle
from polyquery.regression.polynomial import polynomial_problem

# A column is aliased if the lower ones explain all but this part of it.
_ALIASED = 1e-7


def determined_terms(spec: Specification, data: Dataset) -> Indices:
    """The terms, in graded order, that are independent of those before them on these rows.

    With a term, the result holds all that divide it.
    """
    space, limits, rows = spec.space, spec.limits, data.rows
    if len(space) == 1:
        return np.arange(polynomial_problem(rows, limits.total + 1)[0].columns)[:, None]
    distinct = len(np.unique(data.sample.x, axis=0)) + rows.size - data.sample.size
    if np.isscalar(spec.degree):  # list no more terms than could be determined
        lower = (spec.with_degree(degree).limits for degree in range(limits.total))
        limits = next((low for low in lower if low.count() >= 4 * distinct), limits)
    terms = limits.listed()
    return _independent(terms, swept_triangle(rows, lambda chunk: space.matrix(chunk.x, terms), len(terms)))


def _independent(terms: Indices, columns: Floats) -> Indices:
    kept: dict[tuple[int, ...], None] = {}
    basis, least = np.empty((min(columns.shape), len(columns))), _ALIASED * np.linalg.norm(columns[:, 0])
    for term, column in zip(map(tuple, terms.tolist()), columns.T, strict=True):
        if all(low in kept for low in just_below(term)):
            for _ in range(2):
                column = column - basis[: len(kept)] @ column @ basis[: len(kept)]
            if (length := np.linalg.norm(column)) > least:
                basis[len(kept)], kept[term] = column / length, None
    return np.array(list(kept))
