"""Terms that some points cannot tell from lower ones."""

from __future__ import annotations

import numpy as np

from polyquery._types import Floats, Indices
from polyquery.fitting.dataset import Dataset
from polyquery.fitting.specification import Specification
from polyquery.kernels.passes import Chunk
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
    if space.interval is not None and data.sample.x.ndim == 1:
        return np.arange(polynomial_problem(rows, limits.total + 1)[0].columns)[:, None]
    distinct = len(np.unique(data.sample.x, axis=0)) + rows.size - data.sample.size
    if np.isscalar(spec.degree):  # list no more terms than could be determined
        lower = (spec.with_degree(degree) for degree in range(limits.total))
        spec = next((low for low in lower if low.limits.count() >= 4 * distinct), spec)

    def columns(chunk: Chunk) -> Floats:  # without the blocks, if there are any
        return spec.columns(chunk.x.reshape(chunk.size, -1)[:, : len(space)])

    return independent_terms(
        spec.terms, swept_triangle(rows, columns, len(spec.terms)), not spec.are_monomials
    )


def independent_terms(terms: Indices, columns: Floats, is_hierarchical: bool) -> Indices:
    """Those whose columns add to the ones before them."""
    kept: dict[tuple[int, ...], None] = {}
    basis, least = np.empty((min(columns.shape), len(columns))), _ALIASED * np.linalg.norm(columns[:, 0])
    for term, column in zip(map(tuple, terms.tolist()), columns.T, strict=True):
        if not is_hierarchical or all(low in kept for low in just_below(term)):
            for _ in range(2):
                column = column - basis[: len(kept)] @ column @ basis[: len(kept)]
            if (length := np.linalg.norm(column)) > least:
                basis[len(kept)], kept[term] = column / length, None
    return np.array(list(kept))
