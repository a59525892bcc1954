"""The runs that most shrink the posterior's variance, on average over the domain."""

from __future__ import annotations

from collections import deque

import numpy as np
from scipy.spatial.distance import cdist

from polyquery._types import Floats, Indices, Mask
from polyquery.active.strategies.noisy.posterior import Posterior
from polyquery.active.strategies.noisy.prior import coordinates
from polyquery.active.strategies.protocol import Evidence
from polyquery.fitting.selection.kernel.covariance import ROUGH, matern
from polyquery.inputs.space import Space

_GRID = 401  # candidates on an interval; its steps are a third of the narrowest step's half-width
_JUDGES = 512  # points over which the variance is averaged
_MOST_CANDIDATES = 1024
# The response may be none of the prior's shapes. So a rough function is added, with this part of the
# posterior's variance, and a correlation length of this many radii of the gaps between even runs.
_ROUGH_PART, _ROUGH_LENGTH = 0.05, 3.0
# No place stays farther from a run than this many such radii, where a feature could hide.
_WIDEST_GAP = 3.5
_SWEEPS = 3  # over a round's runs: one to pick them, and the others to pick each again beside the rest
_MOST_SWEPT = 50  # more runs than these gain little by it
_LEAST_NOISE = 1e-3  # of the largest deviation; with less, taking a run back would lose too many digits
_NEAR_AN_END = 0.8  # beyond which every other candidate in several variables is moved to the end


def even_candidates(space: Space) -> Floats:
    """Allowed points all over the domain, its faces and corners included."""
    if space.interval is not None:
        return np.linspace(*space.interval, _GRID)[:, None]
    points = space.rule[0]
    windows = [variable.window for variable in space.variables]
    (low, high), centres = np.transpose(windows), np.array([window.centre for window in windows])
    moved = np.where(points < centres + _NEAR_AN_END * (low - centres), low, points)
    moved = np.where(points > centres + _NEAR_AN_END * (high - centres), high, moved)
    is_moved = space.allows(moved) & (np.arange(len(points)) % 2 == 0)
    return np.where(is_moved[:, None], moved, points)


def informative_runs(
    posterior: Posterior,
    space: Space,
    evidence: Evidence,
    candidates: Floats,
    count: int,
    rng: np.random.Generator,
) -> Floats:
    """`count` of the candidates, some perhaps more than once."""
    candidates = rng.permutation(candidates)[:_MOST_CANDIDATES]
    t, tried = coordinates(space, candidates), coordinates(space, evidence.taken)
    radius = _even_radius(coordinates(space, _judges(space)), len(tried) + count)
    is_clear = _is_clear(t, coordinates(space, evidence.x), coordinates(space, evidence.failed), radius)
    candidates, t = candidates[is_clear], t[is_clear]
    filling = candidates[_farthest(t, tried, count, _WIDEST_GAP * radius)]

    parts = [candidates, _judges(space), np.vstack([evidence.pending, filling]), evidence.x]
    offered, judges, awaited, done = np.split(
        np.arange(sum(map(len, parts))), np.cumsum(list(map(len, parts)))[:-1]
    )
    points = np.vstack(parts)
    root = posterior.at(points).root
    root /= max(posterior.noise, _LEAST_NOISE * float(np.abs(root).max()))
    rough = _ROUGH_PART * np.mean(np.sum(root[judges] ** 2, axis=1))
    t = coordinates(space, points) / (_ROUGH_LENGTH * radius)
    rough = rough * matern(ROUGH, cdist(t, t, "sqeuclidean") / (2 * ROUGH))[0]
    covariance = _after_runs(root @ root.T + _after_runs(rough, done), awaited)
    return np.vstack([filling, points[_best_runs(covariance, offered, judges, count - len(filling))]])


def covering_runs(space: Space, tried: Floats, candidates: Floats, count: int) -> Floats:
    """`count` of the candidates, each in the widest gap. Once all are tried, the least used come again."""
    t = coordinates(space, candidates)
    picks = _farthest(t, coordinates(space, tried), count, 0.0).tolist()
    if len(picks) < count:
        uses = np.sum(cdist(t, coordinates(space, np.vstack([tried, candidates[picks]]))) == 0, axis=1)
        order = _farthest(t, t[:0], len(t))
        while len(picks) < count:
            picks.append(order[uses[order].argmin()])
            uses[picks[-1]] += 1
    return candidates[picks]


def _farthest(t: Floats, tried: Floats, count: int, beyond: float = -1.0) -> Indices:
    """Up to `count` places in t, each the farthest from the points before it, while that is `beyond`."""
    distances, picks = cdist(t, tried).min(axis=1, initial=np.inf), list[int]()
    while len(picks) < count and distances.max() > beyond:
        picks.append(int(distances.argmax()))
        distances = np.minimum(distances, np.linalg.norm(t - t[picks[-1]], axis=1))
    return np.array(picks, np.intp)


def _judges(space: Space) -> Floats:
    if space.interval is None:
        return space.rule[0][:_JUDGES]
    return space.interval.from_unit(np.arange(1 - _JUDGES, _JUDGES, 2) / _JUDGES)[:, None]


def _even_radius(t: Floats, count: int) -> float:
    """How far a point can be from the nearest of so many runs that are spread evenly."""
    if t.shape[1] == 1:
        return 1 / count
    return max(float(cdist(t, t[_farthest(t, t[:0], count)]).min(axis=1).max()), 1 / count)


def _is_clear(t: Floats, good: Floats, failed: Floats, radius: float) -> Mask:
    """Whether each point is neither right beside a failed run nor among several. If none is, all count."""
    if len(failed) == 0:
        return np.ones(len(t), bool)
    to_good, to_failed = cdist(t, good).min(axis=1), cdist(t, failed)
    nearer = to_failed < to_good[:, None]
    is_clear = (nearer.sum(axis=1) < 2) & ~(nearer & (to_failed < radius)).any(axis=1)
    return is_clear | ~is_clear.any()


def _after_runs(covariance: Floats, places: Indices) -> Floats:
    """What is left of it after runs at these places, with noise of variance 1."""
    seen = covariance[places]
    return covariance - seen.T @ np.linalg.solve(seen[:, places] + np.eye(len(places)), seen)


def _best_runs(covariance: Floats, offered: Indices, judges: Indices, count: int) -> Indices:
    """The offered places whose runs take most variance from the judges."""
    among, across = covariance[np.ix_(offered, offered)], covariance[np.ix_(judges, offered)]

    def update(place: int, sign: int) -> None:
        """Add a run there, or with a negative sign take it back."""
        factors = among[place] / (among[place, place] + sign)
        across[:] -= np.outer(across[:, place], factors)
        among[:] -= np.outer(among[place], factors)

    picks: deque[int] = deque()
    for _ in range(count * (_SWEEPS if count <= _MOST_SWEPT else 1)):
        if len(picks) == count:
            update(picks.popleft(), -1)
        gains = np.einsum("ij,ij->j", across, across) / (np.maximum(among.diagonal(), 0) + 1)
        picks.append(int(gains.argmax()))
        update(picks[-1], 1)
    return offered[list(picks)]
