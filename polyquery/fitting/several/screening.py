"""Which outputs of a stack may deserve a warning or a refit. Only those have their records made and examined.

Each test here is the first step of one that a lone fit takes, for all outputs at once and with a margin.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np

from polyquery._types import Floats, Indices, Mask
from polyquery.analysis.validation.replicates import MOST_ROWS, ROUNDING
from polyquery.fitting.cautions import ALIKE, FEW_ROWS_A_TERM, LITTLE, NOTICEABLE, SUSPECT
from polyquery.fitting.several.coverage import COVERED
from polyquery.fitting.several.quantiles import compared_points
from polyquery.fitting.specification import Specification
from polyquery.inputs.interval import Interval
from polyquery.kernels.summaries import Span
from polyquery.output.several.records import Records
from polyquery.output.several.stack import Stack, parts

_MARGIN = 0.99
_SHUFFLED = 0.05  # of a correlation of ranks, which rounding can move by reordering the residuals that are 0
_FEW_ROWS = 4  # at either end
_POINTS_A_DEGREE = 16


def may_warn(stack: Stack, spec: Specification, count: int, whole: Span) -> Mask:
    """Which outputs may swing, have too few rows, or cover only a part of the domain.

    All outputs together have `count` rows, whose x span `whole`.
    """
    space = stack.template.model.space
    x_ranges = _x_ranges(stack)
    is_doubted = (x_ranges[1] - x_ranges[0] < COVERED / _MARGIN * (whole.high - whole.low)).any(axis=1)
    is_doubted = (is_doubted | bool(space.categories)) & (stack.n_rows < count)
    if len(space) > 1:
        return is_doubted | (stack.n_rows < FEW_ROWS_A_TERM * spec.least_terms)
    if space.interval is None or spec.powers is not None or stack.template.yscale.is_log:
        return is_doubted
    return is_doubted | _may_swing(stack, x_ranges[:, :, 0])


def may_be_of_little_use(stack: Stack) -> Mask:
    """Which outputs with chosen terms may explain little, or have a rough error or correlated residuals."""
    unexplained = np.array([it.unexplained for it in stack.validation])
    is_rough = np.array([bool(it.caveat) or math.isnan(it.error) for it in stack.validation])
    is_doubted = is_rough | (unexplained >= LITTLE)
    if len(stack.template.model.space) == 1:
        members = np.flatnonzero(~is_doubted & (unexplained > NOTICEABLE))
        is_doubted[members] = _may_be_correlated(stack, members)
    return is_doubted


def _may_be_correlated(stack: Stack, members: Indices) -> Mask:
    """Whether the ranks of neighbouring residuals are alike. Gaps, repeated x and ties are left open."""
    template, is_open = stack.template, np.ones(len(stack), bool)
    assert template.observations is not None
    x, order = np.unique(template.observations.rows.x, return_index=True)
    if len(x) == template.n_rows <= MOST_ROWS:
        matrix = template.model.matrix(x[:, None])
        for part in parts(members[stack.n_rows[members] == len(x)], len(x)):
            residuals = stack.y[part].take(order, axis=1) - stack.coefficients[part] @ matrix.T
            ranks = residuals.argsort(axis=1).argsort(axis=1) - (len(x) - 1) / 2
            correlations = np.vecdot(ranks[:, 1:], ranks[:, :-1]) / np.vecdot(ranks, ranks)
            rounding = ROUNDING * np.abs(stack.y[part].astype(float)).max(axis=1, keepdims=True)
            ties = np.count_nonzero(np.diff(np.sort(residuals, axis=1)) <= rounding, axis=1)
            is_open[part] = (correlations > ALIKE - _SHUFFLED) | (ties > matrix.shape[1])
    return is_open[members]


def _x_ranges(stack: Stack) -> Floats:
    """The least and the greatest x, by output and variable."""
    kept = stack.template.observations
    assert kept is not None
    x = kept.rows.x.reshape(kept.rows.size, -1)
    ranges = np.repeat([[x.min(axis=0)], [x.max(axis=0)]], len(stack), axis=1)
    orders = np.argsort(x, axis=0).T
    for part in parts(np.flatnonzero(stack.n_rows < len(x)), len(x)):
        known = np.isfinite(stack.y[part])
        for j, order in enumerate(orders):
            for end, inwards in enumerate([order, order[::-1]]):
                ranges[end, part, j] = x[inwards[known[:, inwards].argmax(axis=1)], j]
    return ranges


def _alike(ranges: Floats) -> list[Indices]:
    """The members that have the same range."""
    if (ranges == ranges[:, :1]).all():
        return [np.arange(ranges.shape[1])]
    order = np.lexsort(ranges)
    return np.split(order, np.flatnonzero(np.diff(ranges[:, order]).any(axis=0)) + 1)


def _may_swing(stack: Stack, x_ranges: Floats) -> Mask:
    """Whether a curve leaves the range of its y, within that of its x. A few rows clear most curves."""
    model, swings, n = stack.template.model, np.zeros(len(stack), bool), stack.y.shape[1]
    if (degree := len(model.terms) - 1) < 2:
        return swings
    few = np.unique(np.r_[0:_FEW_ROWS, n - _FEW_ROWS : n] % n)
    for members in _alike(x_ranges):
        matrix = model.matrix(Interval(*x_ranges[:, members[0]]).chebyshev_points(4 * degree)[:, None])
        for part in parts(members, len(matrix)):
            with np.errstate(all="ignore"):
                values = matrix @ stack.coefficients.take(part, 0).T
                ends = np.array([values.min(axis=0), values.max(axis=0)])
                far = np.flatnonzero(_leaves(ends, stack.y.ravel().take(few[:, None] + n * part)))
                swings[part[far]] = _leaves(ends[:, far], stack.y[part[far]].T)
    return swings


def _leaves(ends: Floats, y: Floats) -> Mask:
    """Whether the least or the greatest value of each curve lies well beyond its column of y."""
    low, high = np.fmin.reduce(y).astype(float), np.fmax.reduce(y).astype(float)
    beyond = np.maximum(low - ends[0], ends[1] - high)
    return ~(beyond <= _MARGIN * SUSPECT * (high - low + 1e-6 * np.abs(high)))


def may_cross(by_norm: Sequence[Records]) -> Indices:
    """The places of the outputs whose quantiles are not plainly in order. Each `Records` has one quantile."""
    is_clear = np.zeros(len(by_norm[0]), bool)
    if all(records.stacks for records in by_norm):
        stacks = sorted((it.stacks[0] for it in by_norm), key=lambda it: it.template.norm.quantile or 0)
        is_clear[:] = True
        for low, high in itertools.pairwise(stacks):
            is_clear &= np.isin(np.arange(len(is_clear)), _plainly_below(low, high))
    return np.flatnonzero(~is_clear)


def _plainly_below(low: Stack, high: Stack) -> Indices:
    model, other = low.template.model, high.template.model
    space, slack = model.space, 1e-6
    if low.template.yscale != high.template.yscale or space is not other.space:
        return np.empty(0, int)
    if len(space) > 1 or space.categories:
        points = compared_points(low.template)
    elif space.interval is not None and not model.has_pieces:
        # Between so many Chebyshev points a polynomial exceeds its range on them by a known part at most.
        points = space.interval.chebyshev_points(_POINTS_A_DEGREE * len(model.terms))[:, None]
        slack = 1 / math.cos(math.pi / (2 * _POINTS_A_DEGREE)) - 1
    else:
        return np.empty(0, int)
    places, below, above = np.intersect1d(low.places, high.places, assume_unique=True, return_indices=True)
    lower, upper, is_clear = model.matrix(points), other.matrix(points), np.zeros(len(places), bool)
    for part in parts(np.arange(len(places)), len(points)):
        room = upper @ high.coefficients[above[part]].T - lower @ low.coefficients[below[part]].T
        is_clear[part] = room.min(axis=0) > slack * room.max(axis=0)
    return places[is_clear]
