"""How well some runs determine the terms by least squares, beside the best that any could do."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from polyquery._types import Floats, Indices
from polyquery.designs.blocking import less_blocks
from polyquery.designs.settings import Settings, neighbours
from polyquery.fitting.specification import Specification
from polyquery.regression.linalg import Gram, row_norms_squared

_GRID_FINENESS, _MOVE_FINENESS = 256, 16
_CLIMBERS, _MOST_CLIMBS = 32, 40
# The optimum of several variables is sought until it is this near, or for this much arithmetic a round.
_NEAR, _WORK, _ROUNDS, _STEPS = 1.002, 2e9, 3, (10, 300)


def variance_of(
    spec: Specification, points: Floats, weights: Floats | float = 1.0, blocks: Indices | None = None
) -> Callable[[Floats], Floats]:
    """The variance of the least-squares fit to these runs at any points, over that of the noise.

    A run with the weight w counts as w replicates.
    """
    root = _gram(less_blocks(spec.matrix(points), blocks), weights).root
    return lambda at: row_norms_squared(spec.matrix(at) @ root)


def g_efficiency(
    spec: Specification, settings: Settings, points: Floats, blocks: Indices | None = None
) -> float:
    """The least possible peak of the variance, which is terms / runs, over the peak for these runs."""
    variance = variance_of(spec, points, blocks=blocks)
    return min(len(spec.terms) / len(points) / float(variance(_peaks(spec, settings, variance)).max()), 1.0)


def d_efficiency(
    spec: Specification, settings: Settings, points: Floats, blocks: Indices | None = None
) -> float:
    """The share of these runs that the best design without blocks needs to reach the same determinant."""
    own = _log_determinant(less_blocks(spec.matrix(points), blocks), 1 / len(points))
    return min(math.exp((own - _best_log_determinant(spec, settings)) / len(spec.terms)), 1.0)


def _gram(rows: Floats, weights: Floats | float) -> Gram:
    return Gram.of_rows((rows.T * np.sqrt(weights)).T)


def _log_determinant(rows: Floats, weights: Floats | float) -> float:
    return 2 * float(np.log(np.abs(_gram(rows, weights).factor.diagonal())).sum())


def _peaks(spec: Specification, settings: Settings, variance: Callable[[Floats], Floats]) -> Floats:
    """Points of high variance, the highest first: the best of a grid, moved uphill a variable at a time."""
    rng = np.random.default_rng(0)
    points, levels, height = (
        settings.pool(spec, _GRID_FINENESS, rng),
        settings.levels(spec, _MOVE_FINENESS),
        0.0,
    )
    for _ in range(_MOST_CLIMBS):
        values = variance(points := np.unique(points, axis=0))
        peaks = points[np.argsort(-values)[:_CLIMBERS]]
        if len(levels) == 1 or settings.listed is not None or values.max() <= height:
            break
        points, height = np.vstack([peaks, neighbours(peaks, levels, rng)]), values.max() * (1 + 1e-9)
    return peaks


def _best_log_determinant(spec: Specification, settings: Settings) -> float:
    """That of the best design in which a point may have any share of the runs."""
    rng = np.random.default_rng(0)
    if len(spec.space) == 1 and settings.is_free:
        nodes = settings.levels(spec, 1)[0][:, None]
        return _log_determinant(spec.matrix(nodes), 1 / len(nodes))
    pool, levels, best = (
        settings.pool(spec, _MOVE_FINENESS, rng),
        settings.levels(spec, _MOVE_FINENESS),
        -math.inf,
    )
    for _ in range(_ROUNDS):
        shares = _best_shares(rows := spec.matrix(pool))
        best = max(best, _log_determinant(rows, shares))
        if settings.listed is not None:
            break
        variance, support = variance_of(spec, pool, shares), pool[shares > shares.mean() / 10]
        others = neighbours(support, levels, rng)
        if not (is_better := variance(others) > _NEAR * len(spec.terms)).any():
            break
        pool = np.unique(np.vstack([support, others[is_better]]), axis=0)
    return best


def _best_shares(rows: Floats) -> Floats:
    """Titterington's multiplicative algorithm. By Kiefer and Wolfowitz, no variance then exceeds `terms`."""
    count, terms = rows.shape
    shares = np.full(count, 1 / count)
    for _ in range(int(np.clip(_WORK / (count * terms**2), *_STEPS))):
        ratios = row_norms_squared(rows @ _gram(rows, shares).root) / terms
        if ratios.max() < _NEAR:
            break
        shares = np.maximum(shares * ratios, 1e-30)  # clear of the slow subnormal numbers
    return shares
