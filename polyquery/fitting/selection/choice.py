"""The choice of the terms, for data and for functions alike."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from polyquery._types import Floats, Mask
from polyquery.fitting.dataset import Dataset
from polyquery.fitting.selection import shrinkage
from polyquery.fitting.selection.degree import LEAST_ROWS, cross_validated_degree
from polyquery.fitting.selection.growth import grow
from polyquery.fitting.specification import Specification
from polyquery.kernels.passes import Chunk

# Cross-validation runs on at most this many rows, and up to this degree.
_MOST_VALIDATED, _HIGHEST_CHOSEN = 4096, 200
# The rows are dealt into folds, of which so many are held out in turn that this many rows are judged.
_FOLDS, _ENOUGH_HELD_OUT = 8, 500
_EXACT = 1e-11  # an error this small beside the values cannot be improved on
_CLEARLY_BETTER = 0.95  # many terms are harder to read and to ship than few


class Choice(NamedTuple):
    spec: Specification  # with its terms fixed
    message: str
    error: float | None = None  # at rows that had no say in the choice
    shrunk: shrinkage.Shrunk | None = None  # a model that predicts better than those terms do


def choose(spec: Specification, data: Dataset, may_shrink: bool) -> Choice:
    index = np.arange(data.sample.size)
    if len(index) > _MOST_VALIDATED:
        index = np.random.default_rng(0).choice(index, _MOST_VALIDATED, replace=False)
    rows = data.sample.take(index)
    where = f" on {rows.size:,} of the rows" if rows.size < data.rows.size else ""
    if spec.space.interval is None:
        shares = None if data.shares is None else data.shares[index]
        return _chosen_terms(spec, rows, shares, may_shrink, where)
    degree = cross_validated_degree(rows, spec.norm, min(_HIGHEST_CHOSEN, spec.limits.total))
    if rows.size < LEAST_ROWS:
        return Choice(
            spec.with_degree(degree), f"there are too few rows to choose a degree, so it is {degree}"
        )
    return Choice(spec.with_degree(degree), f"degree {degree} was chosen by cross-validation{where}")


def _chosen_terms(
    spec: Specification, rows: Chunk, shares: Floats | None, may_shrink: bool, where: str
) -> Choice:
    """Few terms, or at p = 2 many shrunk ones if they predict better."""
    space, limits, norm = spec.space, spec.limits, spec.norm
    x, y, scale = space.as_rows(rows.x), rows.y, np.ones(rows.size) if rows.scale is None else rows.scale
    in_squares = scale if shares is None else np.sqrt(shares)

    def few(kept: Mask) -> Callable[[Floats], Floats]:
        terms = grow(space, limits, x[kept], y[kept], in_squares[kept]).chosen
        matrix = space.matrix(x[kept], terms) * in_squares[kept, None]
        coefficients = np.linalg.lstsq(matrix, (y * in_squares)[kept])[0]
        return lambda points: space.matrix(points, terms) @ coefficients

    def error_of(fitted: Callable[[Mask], Callable[[Floats], Floats]]) -> float:
        if len(y) <= 2:
            return math.nan
        judged, residuals = _held_out_residuals(fitted, x, y)
        return norm(residuals * scale[judged]) / norm(scale[judged])

    error, terms = error_of(few), grow(space, limits, x, y, in_squares, is_robust=norm.p < 2).chosen
    may_shrink &= norm.p == 2 and shrinkage.suits(x) and (shares is not None or np.ptp(scale) == 0)
    if may_shrink and error > _EXACT * np.abs(y).max():
        rival = error_of(lambda kept: shrinkage.shrink(space, limits, x[kept], y[kept]).model)
        if rival < _CLEARLY_BETTER * error:
            shrunk = shrinkage.shrink(space, limits, x, y)
            count = np.count_nonzero(shrunk.model.coefficients)
            return Choice(
                spec, f"{count} terms, shrunk towards 0, were chosen by cross-validation", rival, shrunk
            )
    return Choice(
        spec.with_terms(terms),
        f"{len(terms)} orthonormal terms were chosen by cross-validation{where}",
        error,
    )


def _held_out_residuals(
    fitted: Callable[[Mask], Callable[[Floats], Floats]], x: Floats, y: Floats
) -> tuple[Mask, Floats]:
    """Some rows, and the residual of each under a model that was both chosen and fitted without it."""
    folds, residuals = np.random.default_rng(0).permutation(len(y)) % min(_FOLDS, len(y)), np.empty(len(y))
    used = min(folds.max() + 1, math.ceil(_FOLDS * _ENOUGH_HELD_OUT / len(y)))
    for fold in range(used):
        out = folds == fold
        residuals[out] = y[out] - fitted(~out)(x[out])
    return folds < used, residuals[folds < used]
