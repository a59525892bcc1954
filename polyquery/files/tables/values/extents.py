"""The range of a column's values, found a block at a time."""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from polyquery._types import Floats
from polyquery.files.scratch import blocks_of


class Extent(NamedTuple):
    """Of the values that are not missing. With none, `low` is above `high`."""

    size: int
    low: float
    high: float


def extent_of(values: Floats, without: Collection[float] = ()) -> Extent:
    size, low, high = 0, math.inf, -math.inf
    for block in blocks_of(values):
        if without:
            block = block[~np.isin(block, list(without))]
        if math.isnan(least := block.min(initial=math.inf)):
            block = block[~np.isnan(block)]
            least = block.min(initial=math.inf)
        size, low, high = size + len(block), min(low, float(least)), float(block.max(initial=high))
    return Extent(size, low, high)


def count_of(value: float, values: Floats) -> int:
    return sum(int(np.count_nonzero(block == value)) for block in blocks_of(values))
