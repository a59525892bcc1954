"""Where the breaks go if only the pieces are counted: so that each has as many distinct x as the next."""

from __future__ import annotations

import numpy as np

from polyquery._types import Floats
from polyquery.errors import UnderdeterminedError, argument
from polyquery.fitting.dataset import Dataset
from polyquery.fitting.options.pieces import Pieces
from polyquery.inputs.space import Space

# Of many rows, a sample with this many distinct x a coefficient shows well enough how they are spread.
_SAMPLED_A_COLUMN = 32
_MORE = 16  # times as many rows, where a sample has too few


def breaks_of(pieces: Pieces, degree: int, space: Space, data: Dataset) -> Floats:
    """The inner breaks. y has no say in them, so error bars need not allow for their choice."""
    if pieces.breaks is not None:
        return np.array(pieces.breaks)
    columns = pieces.columns(degree)
    x = _distinct(data, _SAMPLED_A_COLUMN * columns)
    if len(x) < columns:
        raise UnderdeterminedError(
            argument("pieces", pieces.count)
            + f" of degree {degree} need {columns:,} distinct x values, but the data has {len(x):,}",
            "use fewer pieces or a lower degree, or add data",
            parameter="pieces",
        )
    return even_breaks(x, pieces, degree, space)


def even_breaks(x: Floats, pieces: Pieces, degree: int, space: Space) -> Floats:
    """Those in the middle of the `even_places`."""
    left, right = even_places(x, pieces, degree)
    between = np.sqrt(left) * np.sqrt(right) if space.variables[0].is_log_scale else left / 2 + right / 2
    return np.where((left < between) & (between < right), between, right)


def even_places(x: Floats, pieces: Pieces, degree: int) -> Floats:
    """A row of the x just before each break, and one of those after it. The x are distinct, and ascend.

    Each piece gets as many as it needs, and an equal share of the others.
    """
    kept = pieces.continuities(degree)
    needed = np.cumsum(degree - kept) + (kept + 1) / 2
    spare = (len(x) - pieces.columns(degree)) * np.arange(1, len(kept) + 1) / (len(kept) + 1)
    places = np.round(2 * (needed + spare) - 1) / 2
    is_jump = kept < 0  # which needs a gap, so that no row's side depends on rounding
    return x[np.array([np.floor(places), np.where(is_jump, np.floor(places) + 1, np.ceil(places))], np.intp)]


def _distinct(data: Dataset, wanted: int) -> Floats:
    """At least so many distinct x of a fair sample, or all that there are."""
    x, drawn = np.unique(data.sample.x), data.sample.size
    while len(x) < wanted and drawn < data.rows.size:
        drawn = max(_MORE * drawn, 2 * wanted)
        rate = drawn / data.rows.size
        parts = data.rows.sweep(
            lambda chunk, rate=rate: [np.unique(chunk.x[chunk.uniforms(0, chunk.size) <= rate])]  # type: ignore[misc]
        )
        x = np.unique(np.concatenate(parts))
    return x
