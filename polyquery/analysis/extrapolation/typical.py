"""Where dependent inputs do occur. Elsewhere in their ranges, a fit is only extrapolated."""

from __future__ import annotations

import numpy as np

from polyquery._types import Floats, Mask
from polyquery.inputs.space import Space

_PROBES = 1 << 14
_FARTHEST_SCORE = 4.0  # as a variable's window, so that the end of an interval has a finite score
_LONELY = 0.99  # the share of the samples that have a neighbour as near as a typical point has
_CLEARLY = 3.0  # times that distance, at which a corner or a tail of the rows' own distribution seldom lies
_SAME = 1e-9


def typical_points(space: Space) -> Floats:
    """Points at which the inputs occur, within the variables' windows."""
    if space.samples is not None:
        return space.samples.rows
    points, (low, high) = space.sample(_PROBES), np.transpose([v.window for v in space.variables])
    return points[((low <= points) & (points <= high)).all(axis=1)]


def are_typical(space: Space, points: Floats) -> Mask:
    """Which points the dependence does not rule out."""
    if space.copula is not None:
        rarest = _rarity(space, space.copula.matrix, space.sample(_PROBES)).max()
        return _rarity(space, space.copula.matrix, points) <= rarest
    if space.samples is None:
        return np.ones(len(points), bool)
    gaps, distances = _gaps(space, space.samples.rows, points)
    return distances <= (_SAME if space.is_discrete else min(np.quantile(gaps, _LONELY), 2 * np.median(gaps)))


def are_among(space: Space, rows: Floats, points: Floats) -> Mask:
    """Which points are not clearly apart from these rows. An unclear case counts as among them."""
    gaps, distances = _gaps(space, rows, points)
    return distances <= (_SAME if space.is_discrete else _CLEARLY * np.quantile(gaps, _LONELY))


def _gaps(space: Space, rows: Floats, points: Floats) -> tuple[Floats, Floats]:
    """The distances to the nearest other row, in the rows' own spread: of the rows, and of the points."""
    from scipy.spatial import KDTree

    rows = _arguments(space, np.unique(rows, axis=0))
    spreads, axes = np.linalg.svd(np.atleast_2d(np.cov(rows.T)))[1:]
    whitening = axes.T / np.sqrt(np.maximum(spreads, 1e-12 * spreads[0]))
    tree = KDTree(rows @ whitening)
    gaps = tree.query(tree.data[:: len(rows) // _PROBES + 1], [2])[0]
    return gaps, tree.query(_arguments(space, points) @ whitening)[0]


def _arguments(space: Space, points: Floats) -> Floats:
    return np.column_stack([v.argument(x) for v, x in zip(space.variables, points.T, strict=True)])


def _rarity(space: Space, correlation: Floats, points: Floats) -> Floats:
    """By how much the correlation makes each point rarer: -2 log of the copula's density, but a constant."""
    from scipy.special import ndtri

    scores = np.empty_like(points)
    for j, variable in enumerate(space.variables):
        x, masses = variable.quadrature()
        scores[:, j] = ndtri(np.interp(points[:, j], x, np.cumsum(masses) - masses / 2).clip(0, 1))
    scores = scores.clip(-_FARTHEST_SCORE, _FARTHEST_SCORE)
    return np.sum(scores @ (np.linalg.inv(correlation) - np.eye(len(space))) * scores, axis=1)
