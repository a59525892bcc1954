"""How well some runs determine the terms by least squares, beside the best that any could do."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from polyquery._types import Floats, Indices
from polyquery.designs.criteria.blocking import less_blocks
from polyquery.designs.criteria.sliding import slid
from polyquery.designs.reachable.outline import continuous
from polyquery.designs.reachable.settings import Settings
from polyquery.fitting.specification import Specification
from polyquery.regression.linalg import Gram, row_norms_squared

_GRID_FINENESS, _MOVE_FINENESS = 256, 16
_CLIMBERS, _CLIMBERS_PER_TERM, _MOST_CLIMBS = 32, 2, 40
# The optimum of several variables is sought until it is this near, or for this much arithmetic a round.
_NEAR, _WORK, _ROUNDS, _STEPS = 1.002, 2e9, 3, (10, 300)
# A list of points, or one variable, needs little search, and can afford ten times the steps and accuracy.
_FINER = 10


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
    root = _gram(less_blocks(spec.matrix(points), blocks), 1.0).root
    peak = row_norms_squared(spec.matrix(_peaks(spec, settings, root)) @ root).max()
    return min(len(spec.terms) / len(points) / float(peak), 1.0)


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


def _is_lobatto(spec: Specification, settings: Settings) -> bool:
    """Whether the best design is known: equal runs at Lobatto's points, for all powers of a free variable."""
    is_free = settings.is_free and spec.space.region is None and spec.space.variables[0].codes is None
    return is_free and len(spec.space) == 1 and spec.powers is None


def _slides(spec: Specification, settings: Settings) -> bool:
    """Whether moves of one variable at a time may stop short of the best points, as at a slanted wall."""
    return spec.space.region is not None and settings.only(spec) is None


def _peaks(spec: Specification, settings: Settings, root: Floats) -> Floats:
    """Points of high variance: the best of a grid, moved uphill a variable at a time, and along any walls."""
    rng, height = np.random.default_rng(0), 0.0
    points = settings.pool(spec, _GRID_FINENESS, rng)
    if settings.only(spec) is not None:
        return points
    for _ in range(_MOST_CLIMBS):
        values = row_norms_squared(spec.matrix(points := np.unique(points, axis=0)) @ root)
        peaks = points[np.argsort(-values)[:_CLIMBERS]]
        if len(spec.space) == 1 or values.max() <= height:
            break
        others = settings.neighbours(spec, peaks, _MOVE_FINENESS, rng)
        points, height = np.vstack([peaks, others]), values.max() * (1 + 1e-9)
    return np.vstack([peaks, _climbed(spec, settings, root, peaks)]) if _slides(spec, settings) else peaks


def _climbed(spec: Specification, settings: Settings, root: Floats, points: Floats) -> Floats:
    """The points at the nearest peaks of the variance."""

    def judge(rows: Floats) -> tuple[float, Floats]:
        variances = row_norms_squared(images := rows @ root) + np.finfo(float).eps
        return -float(np.log(variances).mean()), -2 * images @ root.T / (len(rows) * variances[:, None])

    return settings.snapped(spec, slid(spec, points, continuous(spec.space), judge, np.ones(len(points))))


def _best_log_determinant(spec: Specification, settings: Settings) -> float:
    """The log determinant of the best approximate design, whose points may have any share of the runs."""
    rng, best = np.random.default_rng(0), -math.inf
    if _is_lobatto(spec, settings):
        nodes = settings.levels(spec, 1)[0][:, None]
        return _log_determinant(spec.matrix(nodes), 1 / len(nodes))
    pool = settings.pool(spec, _MOVE_FINENESS, rng)
    is_simple = len(spec.space) == 1 or settings.only(spec) is not None
    for _ in range(_ROUNDS):
        shares = _best_shares(rows := spec.matrix(pool), _FINER if is_simple else 1)
        best = max(best, _log_determinant(rows, shares))
        if settings.only(spec) is not None:
            break
        root, support = _gram(rows, shares).root, pool[shares > shares.mean() / 10]
        others = settings.neighbours(spec, support, _MOVE_FINENESS, rng)
        if _slides(spec, settings):
            heavy = pool[rng.choice(len(pool), _CLIMBERS_PER_TERM * len(spec.terms), p=shares / shares.sum())]
            others = np.vstack([others, _climbed(spec, settings, root, np.unique(heavy, axis=0))])
        if not (is_better := row_norms_squared(spec.matrix(others) @ root) > _NEAR * len(spec.terms)).any():
            break
        pool = np.unique(np.vstack([support, others[is_better]]), axis=0)
    return best


def _best_shares(rows: Floats, finer: int) -> Floats:
    """Titterington's multiplicative algorithm. By Kiefer and Wolfowitz, no variance then exceeds `terms`."""
    count, terms = rows.shape
    shares = np.full(count, 1 / count)
    for _ in range(int(np.clip(_WORK / (count * terms**2), _STEPS[0], finer * _STEPS[1]))):
        ratios = row_norms_squared(rows @ _gram(rows, shares).root) / terms
        if ratios.max() < 1 + (_NEAR - 1) / finer:
            break
        shares = np.maximum(shares * ratios, 1e-30)  # clear of the slow subnormal numbers
    return shares
