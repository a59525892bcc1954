"""The final filter on proposed points: none where calls fail, and none twice."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from polyquery._types import Floats
from polyquery.active.placement.in_space import are_new, draw
from polyquery.analysis.extrapolation.failures import will_fail
from polyquery.inputs.space import Space

_POOL = 256
_CHOICES = 4  # of which a substitute is the one that lies furthest from the calls
_NEIGHBOURS = 4  # among which a sample finds its partner, for a point between the two


def screened(
    space: Space,
    points: Floats,
    good: Floats,
    failed: Floats,
    pending: Floats,
    rng: np.random.Generator,
    avoids_failures: bool = True,
) -> Floats:
    """The points, with substitutes for those that would be wasted. Fewer if the space has no more."""
    taken, marks = np.vstack([good, failed, pending]), failed if avoids_failures else failed[:0]
    kept = points[are_new(space, points, taken) & ~will_fail(space, points, good, marks)]
    if len(kept) == len(points):
        return points
    doomed = points[:0]
    for pool in _pools(space, _POOL + _CHOICES * (len(points) - len(kept)), rng):
        known = np.vstack([taken, kept])
        pool = pool[are_new(space, pool, known)]
        is_doomed = will_fail(space, pool, good, marks)
        doomed = np.vstack([doomed, pool[is_doomed]])
        kept = np.vstack([kept, _apart(space, pool[~is_doomed], known, len(points) - len(kept))])
        if len(kept) == len(points):
            return kept
    return np.vstack([kept, doomed[are_new(space, doomed, kept)]])[: len(points)]


def _pools(space: Space, count: int, rng: np.random.Generator) -> Iterator[Floats]:
    """Ever more thorough offers of points."""
    # Like the proposals, draws for linear terms lie a little further out than the variables do.
    slopes = np.eye(len(space), dtype=np.intp)[[not variable.is_constant for variable in space.variables]]
    terms = np.vstack([np.zeros_like(slopes[:1]), slopes])
    yield draw(space, terms, count, rng)
    yield draw(space, terms, 16 * count, rng)
    if space.every_point is not None:
        yield space.every_point
    if not space.is_discrete:
        yield _between_samples(space, 4 * count, rng)


def _between_samples(space: Space, count: int, rng: np.random.Generator) -> Floats:
    """Points between near samples, which keep every linear relation that all samples have."""
    from scipy.spatial import KDTree

    rows = np.unique(space.rule[0], axis=0)
    starts = rng.integers(len(rows), size=count)
    unit = _in_windows(space, rows)
    near = KDTree(unit).query(unit[starts], range(2, min(_NEIGHBOURS + 1, len(rows)) + 1))[1]
    steps = rows[near[np.arange(count), rng.integers(near.shape[1], size=count)]] - rows[starts]
    is_free = [variable.levels is None for variable in space.variables]
    points = rows[starts] + rng.uniform(0, 0.5, (count, 1)) * steps * is_free
    return points[space.allows(points)]


def _apart(space: Space, pool: Floats, known: Floats, count: int) -> Floats:
    """Up to `count` of the first points. The choice is narrow, or all would go to the edges."""
    if len(pool) <= count or not len(known):
        return pool[:count]
    from scipy.spatial import KDTree

    pool = pool[: count * min(_CHOICES, len(pool) // count)]
    gaps = KDTree(_in_windows(space, known)).query(_in_windows(space, pool))[0].reshape(count, -1)
    return pool[gaps.argmax(axis=1) + gaps.shape[1] * np.arange(count)]


def _in_windows(space: Space, points: Floats) -> Floats:
    return points / [variable.window.radius for variable in space.variables]
