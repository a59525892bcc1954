"""What `fit_data` does where its rows cannot determine all terms of the degree that was given."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from polyquery._types import Indices
from polyquery.errors import UnderdeterminedError, warn
from polyquery.fitting.dataset import Dataset
from polyquery.fitting.reading.arrays import Extent
from polyquery.fitting.selection.aliasing import determined_terms
from polyquery.fitting.specification import Specification
from polyquery.kernels.passes import Chunk, Rows
from polyquery.models.record import FitRecord


def fit_what_is_determined(
    spec: Specification,
    data: Dataset,
    extent: Extent,
    solve: Callable[[Specification, Dataset], FitRecord],
    may_omit: bool,
) -> FitRecord:
    """A factor with two levels loses its powers. Other terms are left out only if they `may_omit`."""
    if spec.powers is not None or spec.pieces is not None or not spec.is_fixed:
        return solve(spec, data)

    def linear_in(factors: list[int]) -> FitRecord:
        each = tuple(1 if j in factors else most for j, most in enumerate(spec.limits.each))
        linear = replace(spec, limits=replace(spec.limits, each=each))
        record = fit_what_is_determined(linear, data, extent, solve, may_omit)
        note = f"with two levels, {', '.join(spec.space.labels[j] for j in factors)} can show no curvature"
        return replace(record, message="; ".join(filter(None, [record.message, note])))

    # On many rows, an attempt that is bound to fail would cost far more than the fit.
    is_likely = data.sample.size < data.rows.size and _two_level_factors(spec, Rows.of(data.sample), extent)
    if is_likely and (factors := _two_level_factors(spec, data.rows, extent)):
        return linear_in(factors)
    try:
        return solve(spec, data)
    except UnderdeterminedError as error:
        refusal = error
    if factors := _two_level_factors(spec, data.rows, extent):
        return linear_in(factors)
    if not may_omit:
        raise refusal
    terms = determined_terms(spec, data)
    warn(f"{refusal.problem}; fitted the {len(terms)} lowest terms that are determined")
    return solve(spec.with_terms(terms), data)


def _two_level_factors(spec: Specification, rows: Rows, extent: Extent) -> list[int]:
    """The variables that have a square, though they take only two values. A degree of their own is kept."""
    space, (low, high) = spec.space, (extent.x.low, extent.x.high)
    if len(space) == 1 or not np.isscalar(spec.degree):
        return []

    def count_between(chunk: Chunk) -> Indices:
        columns = zip(chunk.x.T, low, high, strict=False)  # a last column may hold the blocks
        return np.array([np.count_nonzero((first < x) & (x < last)) for x, first, last in columns])

    between = rows.sweep(count_between)
    is_factor = (between == 0) & (low < high) & (np.array(spec.limits.degrees) > 1)
    return [j for j in np.flatnonzero(is_factor).tolist() if j not in space.mixture]
