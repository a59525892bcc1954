"""Choosing a degree by cross-validation."""

from __future__ import annotations

import math

import numpy as np

from polyquery._types import EPS, Floats
from polyquery.kernels.passes import Chunk
from polyquery.regression.newton_basis import leja_basis
from polyquery.regression.norm import Norm
from polyquery.regression.solvers import solve_dense

_FOLDS, LEAST_ROWS = 10, 4
# The search ends this many degrees, plus half as many again, after the best so far.
_PATIENCE = 6
# A function that oscillates shows no gain until the degree resolves it, so look this far if none is seen.
_LEAST_SEARCH = 30


def cross_validated_degree(rows: Chunk, norm: Norm, most: int) -> int:
    """The lowest degree whose held-out loss is within a standard error of the least."""
    folds = _folds(rows.x)
    if rows.size < LEAST_ROWS:
        return min(len(np.unique(rows.x)) - 1, most, 1)
    distinct = min(len(np.unique(rows.x[folds != fold])) for fold in range(folds.max() + 1))
    most = min(most, distinct - 1, max(int(0.8 * distinct), 2))
    held_out: dict[int, Floats] = {}
    degree = best = 0
    while degree <= most:
        held_out[degree] = _held_out_residuals(rows, folds, degree, norm)
        best = _simplest(
            held_out, norm, EPS * float(np.abs(rows.y if rows.scale is None else rows.y * rows.scale).max())
        )
        if degree >= max(
            1.5 * best + _PATIENCE, _LEAST_SEARCH if norm(held_out[best]) > norm(held_out[0]) / 2 else 0
        ):
            break
        degree += 1 + degree // 20
    return best


def _folds(x: Floats) -> Floats:
    """Deal the rows out in order of x. The first and last are in no fold: they would test extrapolation."""
    order = np.argsort(x, kind="stable")
    folds = np.full(len(x), -1)
    folds[order[1:-1]] = np.arange(max(len(x) - 2, 0)) % _FOLDS
    return folds


def _held_out_residuals(rows: Chunk, folds: Floats, degree: int, norm: Norm) -> Floats:
    scale = np.ones(rows.size) if rows.scale is None else rows.scale
    matrix, b = leja_basis(rows.x, degree + 1, rows.scale).matrix(rows.x) * scale[:, None], rows.y * scale
    residuals = []
    for fold in range(folds.max() + 1):
        out = folds == fold
        residuals.append(b[out] - matrix[out] @ solve_dense(matrix[~out], b[~out], norm).coefficients)
    return np.concatenate(residuals)


def _simplest(held_out: dict[int, Floats], norm: Norm, rounding: float) -> int:
    least = min(held_out.values(), key=norm)
    return next(
        degree for degree, residuals in held_out.items() if _is_as_good(residuals, least, norm, rounding)
    )


def _is_as_good(residuals: Floats, least: Floats, norm: Norm, rounding: float) -> bool:
    if np.abs(residuals).max() <= 100 * rounding:
        return True
    if norm.p == math.inf or norm(residuals) > 2 * norm(least):
        return norm(residuals) <= 1.1 * norm(least)
    peak = max(norm.magnitudes(residuals).max(), norm.magnitudes(least).max())
    # Row by row, so that an outlier, which costs every degree alike, adds nothing to the standard error.
    excess = (norm.magnitudes(residuals) / peak) ** norm.p - (norm.magnitudes(least) / peak) ** norm.p
    return bool(excess.mean() <= excess.std() / math.sqrt(len(excess)))
