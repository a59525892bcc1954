"""Drawing rows in proportion to scores, with weights that make sums over the sample unbiased."""

from __future__ import annotations

import numpy as np

from polyquery._types import Floats, Indices


def spread(scores: Floats, count: int, rng: np.random.Generator, order: Indices) -> tuple[Indices, Floats]:
    """`count` distinct rows at even steps of the running total of their chances, taken in `order`."""
    chances = inclusion_chances(scores, count)
    certain = chances >= 1
    others = order[~certain[order] & (chances[order] > 0)]
    draws = min(count - int(certain.sum()), len(others))
    rows = np.flatnonzero(certain)
    if draws > 0:
        running = np.cumsum(chances[others])
        marks = (np.arange(draws) + rng.random()) * (running[-1] / draws)
        rows = np.union1d(rows, others[np.minimum(np.searchsorted(running, marks), len(others) - 1)])
    return rows, 1 / chances[rows]


def inclusion_chances(scores: Floats, count: int) -> Floats:
    """Chances in proportion to the scores but capped at 1, that add up to `count` where they can."""
    if np.count_nonzero(scores) <= count:
        return (scores > 0).astype(np.float64)
    parted = np.partition(scores, -count)
    largest = np.sort(parted[-count:])
    # With j rows certain, the others share count - j. Take the least j that leaves no chance above 1.
    factors = np.arange(1, count + 1) / (parted[:-count].sum() + np.cumsum(largest))
    return np.minimum(scores * factors[np.flatnonzero(factors * largest <= 1 + 1e-12)[-1]], 1)
