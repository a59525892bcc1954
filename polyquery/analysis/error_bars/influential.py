"""The sandwich of many rows, where a few of them decide some terms and a thinned copy misses those.

That is so with skewed variables and rare categories. One more pass then draws rows by their leverage.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from polyquery._types import Floats
from polyquery.analysis.error_bars.sandwich import LARGEST_P, is_alike, sandwich
from polyquery.errors import BadValueError
from polyquery.kernels.passes import Chunk, Rows, join, ones
from polyquery.models.protocol import Model
from polyquery.models.record import Observations
from polyquery.regression.linalg import row_norms_squared
from polyquery.regression.norm import Norm

_DRAWN = 4096  # rows by their leverage, and as many evenly
_PROBES = 6  # random directions, whose mean square stands for the leverage
_DECISIVE = 0.08  # a leverage in the thinned copy, at which a dozen of its rows decide a term
_ENTRIES_AT_ONCE = 1 << 18


def with_influential_rows(
    kept: Observations, model: Model, rows: Rows, norm: Norm, is_relaxed: bool
) -> Observations:
    """`kept`, with a sandwich from all `rows` if its own cannot stand for them."""
    whitening, factors = kept.whitening, kept.factors
    if kept.rows.size == rows.size or norm.p == 2 or norm.p > LARGEST_P or whitening is None:
        return kept
    basis = _basis(model, kept.rows, whitening) * (rows.size / kept.rows.size) ** 0.5
    if not whitening.size or (is_alike(basis.T @ basis) and row_norms_squared(basis).max() < _DECISIVE):
        return kept
    # A pass sees only the product of weight and sigma, and a relaxed fit has residuals of its own.
    if is_relaxed or (kept.repeats is not None and not np.allclose(factors, factors[0], atol=0)):
        return replace(kept, misses_rows=True)
    probes = whitening @ np.random.default_rng(0).normal(size=(whitening.shape[1], _PROBES))
    parts, chances = zip(
        *rows.sweep(partial(_drawn, model, probes, whitening.shape[1], rows.size)), strict=True
    )
    drawn, repeats = join(list(parts)), 1 / np.concatenate(chances)
    if kept.repeats is not None:
        own = np.full(drawn.size, factors[0] / kept.unit)
        drawn, repeats = drawn._replace(scale=own), repeats * (_scale_of(drawn) / own) ** norm.p
    residuals = (drawn.y - model(model.space.as_rows(drawn.x))) * _scale_of(drawn)
    try:
        found = sandwich(_basis(model, drawn, whitening), residuals, repeats, kept.count, norm, False)
    except BadValueError:  # the thinned copy gives the reason, if error bars are asked for
        return kept
    return replace(kept, sandwich=found)


def _scale_of(chunk: Chunk) -> Floats:
    return ones(chunk.size) if chunk.scale is None else chunk.scale


def _basis(model: Model, chunk: Chunk, whitening: Floats) -> Floats:
    return (model.matrix(model.space.as_rows(chunk.x)) @ whitening) * _scale_of(chunk)[:, None]


def _drawn(model: Model, probes: Floats, terms: int, total: int, chunk: Chunk) -> list[tuple[Chunk, Floats]]:
    """Some rows of a block, and the chance that each had."""
    points = model.space.as_rows(chunk.x)
    if len(model.space) == 1:  # values then cost far less than the matrix
        squares = sum(replace(model, coefficients=probe)(points) ** 2 for probe in probes.T.copy())
    else:
        parts = np.array_split(points, chunk.size * len(probes) // _ENTRIES_AT_ONCE + 1)
        squares = np.concatenate([row_norms_squared(model.matrix(part) @ probes) for part in parts])
    chances = np.minimum(_DRAWN * (squares * _scale_of(chunk) ** 2 / (_PROBES * terms) + 1 / total), 1)
    index = np.flatnonzero(chunk.uniforms(0, chunk.size) <= chances)
    return [(chunk.take(index), chances[index])]
