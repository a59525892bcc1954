"""Blocks of runs, such as days or batches, each of which shifts y by an unknown amount.

Blocks are given as an integer for each run, counted from 0.
"""

from __future__ import annotations

import numpy as np

from polyquery._types import Floats, Indices
from polyquery.designs.criteria.criterion import LEAST_GAIN, Criterion, block_contrasts
from polyquery.errors import BadValueError, argument
from polyquery.inputs.levels import MAX_CATEGORIES

MOST_BLOCKS = MAX_CATEGORIES  # a fit takes the blocks as one more category
# All pairs of this many runs are compared at once. Larger plans are treated in random parts.
_AT_ONCE, _MOST_PARTS = 128, 32
# The starts of an assignment share this much work, counted as runs squared.
_WORK, _MOST_STARTS = 40_000, 24


def block_sizes(count: int, blocks: int) -> Indices:
    """The sizes of blocks that share `count` runs as evenly as can be, the larger ones first."""
    if blocks > min(count, MOST_BLOCKS):
        limit = f"the {count:,} runs" if blocks > count else f"the limit of {MOST_BLOCKS}"
        raise BadValueError(argument("blocks", blocks) + f" is more than {limit}", "use fewer blocks")
    return count // blocks + (np.arange(blocks) < count % blocks).astype(np.intp)


def renumbered(blocks: Indices) -> Indices:
    """The same blocks, without gaps in their numbers."""
    return np.unique(blocks, return_inverse=True)[1]


def less_blocks(rows: Floats, blocks: Indices | None) -> Floats:
    """The part of each column that the differences between blocks do not explain."""
    if blocks is None or not (places := renumbered(blocks)).any():
        return rows
    basis = np.linalg.qr(block_contrasts(int(places.max()) + 1)[places])[0]
    return rows - basis @ (basis.T @ rows)


def assigned(criterion: Criterion, rows: Floats, blocks: Indices, rng: np.random.Generator) -> Indices:
    """The `blocks` in the order that suits runs with these rows of terms best, from several starts."""
    starts = int(np.clip(_WORK // len(rows) ** 2, 1, _MOST_STARTS))
    found = (interchanged(criterion, rows, rng.permutation(blocks), rng) for _ in range(starts))
    return min(found, key=lambda order: criterion.loss(rows, order))


def interchanged(criterion: Criterion, rows: Floats, blocks: Indices, rng: np.random.Generator) -> Indices:
    """The runs' blocks, after pairs of runs have changed places for as long as that gains."""
    if len(rows) <= _AT_ONCE:
        return _all_interchanged(criterion, rows, blocks)
    blocks = blocks.copy()
    for _ in range(min(4 * len(rows) // _AT_ONCE, _MOST_PARTS)):
        part, rest = np.split(rng.permutation(len(rows)), [_AT_ONCE])
        blocks[part] = _all_interchanged(criterion.after(rows[rest], blocks[rest]), rows[part], blocks[part])
    return blocks


def _all_interchanged(criterion: Criterion, rows: Floats, blocks: Indices) -> Indices:
    blocks = blocks.copy()
    for _ in range(len(rows)):
        gains = _gains(criterion, rows, blocks)
        first, second = divmod(int(gains.argmax()), len(rows))
        if not gains[first, second] > LEAST_GAIN:
            break
        blocks[[first, second]] = blocks[[second, first]]
    return blocks


def _gains(criterion: Criterion, rows: Floats, blocks: Indices) -> Floats:
    """The relative gain if two runs change places, for each pair.

    M then changes by -(d eᵀ + e dᵀ), where d is the difference of their terms and e that of their contrasts.
    """
    terms, contrasts = criterion.terms, criterion.contrasts[blocks]
    inverse = criterion.inverse(criterion.widened(rows, blocks))
    of_terms, of_blocks = rows @ inverse[:terms], contrasts @ inverse[terms:]
    dd, ee = _of_differences(of_terms[:, :terms], rows), _of_differences(of_blocks[:, terms:], contrasts)
    rest = 1 - _of_differences(of_terms[:, terms:], contrasts)
    ratios = rest**2 - dd * ee  # of the determinants
    if criterion.name == "D":
        return ratios - 1
    d, e = of_terms[:, :terms], of_blocks[:, :terms]
    rises = ee * _of_differences(d, d) + 2 * rest * _of_differences(d, e) + dd * _of_differences(e, e)
    return np.where(ratios > 1e-6, -rises / (np.maximum(ratios, 1e-6) * inverse[:terms].trace()), -1)


def _of_differences(left: Floats, right: Floats) -> Floats:
    """(left[i] - left[j]) · (right[i] - right[j]) in row i and column j."""
    products = left @ right.T
    halves = products.diagonal()[:, None] - products
    return halves + halves.T
