"""Where calls fail: a classifier of points, which is believed only if it beats failures at random.

It is a Gaussian process on the log-odds, in Laplace's approximation (Rasmussen and Williams, Gaussian
Processes for Machine Learning, algorithm 3.1). Flat, round and free boundaries compete by their evidence,
in all variables and in the few that tell most.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve, cholesky, eigh
from scipy.special import expit

from polyquery._types import Floats, Mask
from polyquery.inputs.space import Space

_FEWEST = 3  # failures that can mark a region
_MOST_ROWS = 150  # of either kind that are looked at, since the work grows with the cube
_GROWTH = 1.1  # the factor by which the calls grow before the classifier is fitted again
_CONVINCING = 3.0  # the log of the odds, against failures at random, from which a boundary is believed
_STEEPNESS = 5.0  # the deviation of the log-odds, which is large because a region fails for certain
_DOOMED = 0.35  # the chance of a failure from which a point is avoided, where none fail at random
_NEWTON_STEPS, _SETTLED = 20, 1e-2
_MOST_SINGLED_OUT = 3  # variables

Kernel = Callable[[Floats, Floats], Floats]


class _Classifier(NamedTuple):
    evidence: float  # its logarithm
    axes: Floats  # as columns, the directions that it looks along
    kernel: Kernel
    rows: Floats  # the calls along those
    pulls: Floats
    base: float

    def log_odds(self, features: Floats) -> Floats:
        return self.base + self.kernel(features @ self.axes, self.rows) @ self.pulls


def will_fail(space: Space, points: Floats, good: Floats, failed: Floats) -> Mask:
    """Which points lie where calls have failed. None does if the failures look accidental."""
    if len(failed) < _FEWEST or len(good) < _FEWEST or not len(points):
        return np.zeros(len(points), bool)
    found = _learnt(space, _settled(good).tobytes(), _settled(failed).tobytes())
    if found is None:
        return np.zeros(len(points), bool)
    # Accidents raise the chance everywhere, so the limit lies that far on the way from theirs to certainty.
    accidents = float(np.median(expit(found.log_odds(_features(space, _settled(good))))))
    return expit(found.log_odds(_features(space, points))) > accidents + _DOOMED * (1 - accidents)


def _settled(points: Floats) -> Floats:
    """A part of the calls that stays the same until they have grown noticeably."""
    count = math.ceil(_GROWTH ** math.floor(math.log(len(points), _GROWTH)))
    return points[:count][np.linspace(0, count - 1, min(count, _MOST_ROWS)).astype(int)]


def _features(space: Space, points: Floats) -> Floats:
    """Each number in standard deviations from its mean, and each level of a category as 0 or 2."""
    columns = []
    for variable, x in zip(space.variables, points.T, strict=True):
        if variable.is_category:
            columns += [2.0 * (x == code) for code in variable.quadrature()[0]]
        elif not variable.is_constant:
            columns.append(variable.table(x, 1)[1])
    return np.column_stack(columns)


@lru_cache(maxsize=2)
def _learnt(space: Space, good: bytes, failed: bytes) -> _Classifier | None:
    features = _features(space, np.frombuffer(good + failed).reshape(-1, len(space)))
    has_failed = np.arange(len(features)) >= len(np.frombuffer(good)) // len(space)
    rivals = [
        _fitted(features, has_failed, axes, kernel, charge)
        for axes, charge in _views(features, has_failed)
        for kernel in (_flat, _round, partial(_free, length=math.sqrt(axes.shape[1])))
    ]
    best = max(rivals, key=lambda rival: rival.evidence)
    rate = has_failed.mean()
    at_random = len(features) * (rate * math.log(rate) + (1 - rate) * math.log1p(-rate))
    return best if best.evidence > at_random + _CONVINCING - math.log(len(features)) / 2 else None


def _views(features: Floats, has_failed: Mask) -> Iterator[tuple[Floats, float]]:
    """Directions to look along, and what picking them could have gained in log evidence by chance."""
    count, bad = features.shape[1], features[has_failed]
    yield np.eye(count), 0.0
    # How far the failures are from all calls, in each variable: in their mean, and by lying closer together.
    ratios = (bad.var(axis=0) + 0.02) / (features.var(axis=0) + 0.02)
    order = np.argsort(np.log(ratios) - ratios - (bad.mean(axis=0) - features.mean(axis=0)) ** 2)
    for size in range(1, min(_MOST_SINGLED_OUT + 1, count)):
        yield np.eye(count)[:, order[:size]], math.log(math.comb(count, size))
    if 1 < count < len(bad) - 1:  # a band at an angle is thin in some direction
        ridge = 0.02 * np.eye(count)
        thinnest = eigh(np.cov(bad.T) + ridge, np.cov(features.T) + ridge)[1][:, :1]
        yield thinnest, (count - 1) * math.log(len(bad)) / 2


def _flat(left: Floats, right: Floats) -> Floats:
    return 1 + 2 * left @ right.T / left.shape[1]


def _round(left: Floats, right: Floats) -> Floats:
    return _flat(left, right) + (left**2 - 1) @ (right**2 - 1).T / left.shape[1]


def _free(left: Floats, right: Floats, length: float) -> Floats:
    from scipy.spatial.distance import cdist

    return np.exp(-cdist(left, right, "sqeuclidean") / length**2)


def _fitted(features: Floats, has_failed: Mask, axes: Floats, shape: Kernel, charge: float) -> _Classifier:
    def kernel(left: Floats, right: Floats) -> Floats:
        return _STEEPNESS**2 * shape(left, right)

    rows, base = features @ axes, math.log(has_failed.sum() / (~has_failed).sum())
    gram, offsets = kernel(rows, rows), np.zeros(len(rows))
    for _ in range(_NEWTON_STEPS):
        chances = expit(base + offsets)
        roots = np.sqrt(chances * (1 - chances))
        factor = cholesky(np.eye(len(rows)) + roots[:, None] * gram * roots, check_finite=False)
        step = roots**2 * offsets + has_failed - chances
        pulls = step - roots * cho_solve((factor, False), roots * (gram @ step), check_finite=False)
        before, offsets = offsets, gram @ pulls
        if np.abs(offsets - before).max() < _SETTLED:
            break
    likelihood = -np.logaddexp(0, np.where(has_failed, -1, 1) * (base + offsets)).sum()
    evidence = likelihood - pulls @ offsets / 2 - np.log(factor.diagonal()).sum() - charge
    return _Classifier(float(evidence), axes, kernel, rows, pulls, base)
