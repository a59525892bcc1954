"""Terms that some points cannot tell from lower ones."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from polyquery._types import Floats, Indices
from polyquery.inputs.interval import Interval
from polyquery.inputs.space import Space
from polyquery.inputs.variable import Variable
from polyquery.models.terms import TermLimits, just_below
from polyquery.regression.linalg import triangle_of

# A column is aliased if the lower ones explain all but this part of it.
_ALIASED = 1e-7
_ROWS_AT_ONCE = 4096


def determined_terms(x: Floats, degree: Any, interactions: Any, names: Sequence[str] | None) -> Indices:
    """The terms, in graded order, that are independent of those before them at these points.

    With a term, the result holds all that divide it.
    """
    points = np.unique(x, axis=0).astype(np.float64)
    if points.shape[1] == 1:
        return np.arange(min(len(points), degree + 1))
    ranges = map(Interval.around, points.min(axis=0), points.max(axis=0))
    space = Space(tuple(map(Variable.uniform, ranges, [None] * x.shape[1] if names is None else names)))
    limits = TermLimits.checked(degree, interactions, space)
    if np.isscalar(degree):  # list no more terms than could be determined
        lower = (replace(limits, each=(d,) * len(space), total=d) for d in range(limits.total))
        limits = next((low for low in lower if low.count() >= 4 * len(points)), limits)
    terms = limits.listed()
    columns = np.empty((0, len(terms)))
    for start in range(0, len(points), _ROWS_AT_ONCE):
        columns = triangle_of(
            np.vstack([columns, space.matrix(points[start : start + _ROWS_AT_ONCE], terms)])
        )
    return _independent(terms, columns)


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
