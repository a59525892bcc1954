"""A stand-in for the function, built from all samples, that knows where it is in doubt."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular

from polyquery._types import EPS, Floats, Indices, Mask
from polyquery.active.strategies.adaptive.series import Differences, Series, concatenate
from polyquery.regression.newton_basis import NewtonBasis, leja_basis

# Doubt below this, for values scaled to a largest size of 1, is rounding.
ROUNDING = 16 * EPS
# A gap this many times steeper than both neighbours is taken to hold a jump.
_JUMP = 4.0
_CUSP = 3.0
_BREAK = 300.0  # a gap that is this much less sure than its neighbour holds a break
FEW = 12
_CONFLICT = 1e3
_SURER = 8.0  # the factor by which a series in the angle must win, so that luck does not
# A kink that is only inferred keeps this part of its depth as doubt, so that one call checks it.
_UNSEEN = 0.1


@dataclass(frozen=True, eq=False)
class StandIn:
    """A piecewise polynomial. The pieces are the gaps between samples, and one beyond each outer sample."""

    edges: Floats
    doubt: Floats  # how far each piece may be from the function
    overshoot: Floats  # the part of that which may lie beyond the values at its ends; a jump has little
    kinks: Floats  # where a piece has a kink, else NaN
    series: Series  # of each piece, and then of each piece's part to the right of its kink
    is_spectral: Mask  # the pieces in which the global polynomial is used instead
    spectral: tuple[NewtonBasis, Floats]
    is_angular: Mask | None = None  # the pieces whose series is in arcsin t

    def piece(self, t: Floats) -> Indices:
        return np.searchsorted(self.edges[1:-1], t, side="right")

    def __call__(self, t: Floats) -> Floats:
        return self.continued(t, self.piece(t))

    def continued(self, t: Floats, piece: Indices) -> Floats:
        """The value of the given piece at each point, which may lie outside it."""
        smooth, values = self.is_spectral[piece], np.empty(len(t))
        if smooth.any():
            values[smooth] = self.spectral[0].evaluate(self.spectral[1], t[smooth])
        t, piece = t[~smooth], piece[~smooth]
        if self.is_angular is not None:
            t = np.where(self.is_angular[piece], np.arcsin(np.clip(t, -1, 1)), t)
        values[~smooth] = self.series(t, piece + len(self.kinks) * (t > self.kinks[piece]))
        return values


def build(t: Floats, y: Floats, ends: tuple[float, float], terms: int) -> StandIn:
    """The stand-in on `ends`, for two or more samples at ascending points.

    Its global part has at most `terms`.
    """
    edges = np.concatenate([ends[:1], t, ends[1:]])
    differences = Differences(t, y)
    probes, series, doubt = _local_series(edges, differences)
    basis, coefficients, spectral_doubt = _spectral(t, y, probes, terms)
    if len(t) < FEW:  # too few terms to tell a small one from a lucky one
        doubt = np.maximum(doubt, np.minimum(spectral_doubt, 1))
    is_spectral = spectral_doubt <= np.maximum(doubt, ROUNDING)
    # Two that are both sure, yet disagree, have been fooled by aliasing.
    conflict = np.abs(series(probes) - basis.evaluate(coefficients, probes))
    is_fooled = conflict > _CONFLICT * (doubt + spectral_doubt + ROUNDING)
    doubt = np.where(is_fooled, conflict, np.where(is_spectral, spectral_doubt, doubt))
    kinks = np.full(len(probes), np.nan)
    plain = StandIn(
        edges, doubt, doubt, kinks, concatenate([series, series]), is_spectral, (basis, coefficients)
    )
    model = _with_kinks(plain, differences, y)
    for amend in (_with_roots, _with_breaks, _with_cusps, _with_jumps):
        model = amend(model, y)
    return model


def _local_series(edges: Floats, differences: Differences) -> tuple[Floats, Series, Floats]:
    """For each piece, the point at which it is judged, its series, and the doubt there."""
    probes = np.concatenate([edges[:1], (edges[2:-1] + edges[1:-2]) / 2, edges[-1:]])
    first = np.clip(np.arange(len(probes)) - 1, 0, len(edges) - 4)
    return probes, *differences.grown(first, probes, 0 * first).cut(probes)


def _spectral(t: Floats, y: Floats, probes: Floats, terms: int) -> tuple[NewtonBasis, Floats, Floats]:
    """The interpolant on Leja points, cut where its terms are smallest, and its doubt at the probes."""
    basis = leja_basis(t, min(len(t), terms))
    values = y[np.searchsorted(t, basis.nodes)]
    with np.errstate(
        all="ignore"
    ):  # polynomials that are tame on clustered samples may overflow between them
        coefficients = solve_triangular(basis.matrix(basis.nodes), values, lower=True, check_finite=False)
        typical = np.median(np.abs(basis.matrix(probes[:: len(probes) // 32 + 1])), axis=0)
        sizes = np.nan_to_num(np.maximum(np.abs(coefficients), EPS) * np.maximum(typical, 1), nan=np.inf)
        window = min(3 + basis.columns // 32, basis.columns)
        envelope = np.lib.stride_tricks.sliding_window_view(sizes, window).max(axis=1)
        cut = int(np.argmax(envelope <= max(2 * envelope.min(), ROUNDING / 4)))
        basis, coefficients = basis.head(cut + window), coefficients[: cut + window]
        tail = np.abs(basis.matrix(probes)[:, cut:])
        # The tail of a series that falls slowly is as long as the series.
        slowness = envelope[cut] / envelope[max(cut - max(cut // 4, window), 0)]
        doubt = (
            envelope[cut] * np.maximum(tail.max(axis=1) / max(typical[cut], 1), 0.5) * (1 + cut * slowness)
        )
        misses = np.pad(np.abs(y - basis.evaluate(coefficients, t)), 1)
        return basis, coefficients, np.nan_to_num(np.maximum(doubt, misses[1:] + misses[:-1]), nan=np.inf)


def _with_kinks(model: StandIn, differences: Differences, y: Floats) -> StandIn:
    """Where the series from either side cross in a gap and are surer than the gap's own, use them."""
    edges, doubt = model.edges, model.doubt
    piece = np.arange(4, len(y) - 3)  # with four samples on either side
    piece = piece[
        (doubt[piece] > 4 * ROUNDING) & (doubt[piece] >= np.maximum(doubt[piece - 1], doubt[piece + 1]))
    ]
    if len(piece) == 0:
        return model
    low, high = edges[piece], edges[piece + 1]
    middle, ones = (low + high) / 2, np.ones(len(piece), int)
    whole = [differences.grown(piece - 2, middle, -ones), differences.grown(piece, middle, ones)]
    crossing = middle
    for _ in range(2):  # the second time with the orders that suit the crossing
        (left, left_doubt), (right, right_doubt) = (side.cut(crossing) for side in whole)
        crossing, crosses = _crossing(left, right, low, high)
    chord = y[piece - 1] + (y[piece] - y[piece - 1]) * (crossing - low) / (high - low)
    depth, sides_doubt = np.abs(left(crossing) - chord), left_doubt + right_doubt
    # A gap's own series can settle on a wrong value. If it misses where the sides meet, it is no surer.
    missed = np.abs(model.series(crossing, piece) - left(crossing)) - sides_doubt
    doubt = doubt.copy()
    doubt[piece] = np.where(crosses & ~model.is_spectral[piece], np.fmax(doubt[piece], missed), doubt[piece])
    found = np.flatnonzero(crosses & (sides_doubt < doubt[piece] / 2) & (sides_doubt < depth / 2))
    piece, kinks, is_spectral = piece[found], model.kinks.copy(), model.is_spectral.copy()
    doubt[piece], kinks[piece], is_spectral[piece] = (
        (sides_doubt + _UNSEEN * depth)[found],
        crossing[found],
        False,
    )
    index = np.arange(2 * len(kinks))
    index[np.append(piece, piece + len(kinks))] = len(index) + np.arange(2 * len(piece))
    series = concatenate([model.series, left.take(found), right.take(found)]).take(index)
    return replace(model, doubt=doubt, overshoot=doubt, kinks=kinks, series=series, is_spectral=is_spectral)


def _crossing(left: Series, right: Series, low: Floats, high: Floats) -> tuple[Floats, Mask]:
    """Where two polynomials meet between `low` and `high`, by regula falsi, and whether they do."""
    a, b = low, high
    at_a, at_b = left(a) - right(a), left(b) - right(b)
    crosses = at_a * at_b < 0
    for _ in range(4):
        point = a + (b - a) * np.where(crosses, at_a / np.where(at_a == at_b, 1, at_a - at_b), 0.5)
        value = left(point) - right(point)
        same = value * at_a > 0
        a, at_a = np.where(same, point, a), np.where(same, value, at_a)
        b, at_b = np.where(same, b, point), np.where(same, at_b, value)
    return point, crosses


def _with_roots(model: StandIn, y: Floats) -> StandIn:
    """A square root at an end is smooth in the angle. Use series in that, as far in as they are surer."""
    if len(y) < FEW or model.doubt[[0, 1, -2, -1]].max() <= _SURER * ROUNDING:
        return model
    angles, count = np.arcsin(model.edges), len(model.doubt)
    slopes = np.diff(y) / np.maximum(np.diff(angles[1:-1]), EPS)
    # What is smooth in t is flat in the angle at an end, and a root is not.
    is_root = np.abs(slopes[[0, -1]] - slopes[[1, -2]]) < np.abs(slopes[[0, -1]]) / 2
    if not is_root.any():
        return model
    _, series, doubt = _local_series(angles, Differences(angles[1:-1], y))
    is_surer = (_SURER * doubt <= model.doubt) & np.isnan(model.kinks)
    from_low, from_high = np.logical_and.accumulate([is_surer, is_surer[::-1]], axis=1) & is_root[:, None]
    chosen = from_low | from_high[::-1]
    index = np.arange(2 * count)
    index[:count][chosen] += 2 * count
    return replace(
        model,
        doubt=np.where(chosen, doubt, model.doubt),
        series=concatenate([model.series, series]).take(index),
        is_spectral=model.is_spectral & ~chosen,
        is_angular=chosen,
    )


def _with_breaks(model: StandIn, y: Floats) -> StandIn:
    """Beside a far surer piece, a gap is in doubt by what that piece misses the gap's other end by."""
    doubt, gaps = model.doubt.copy(), np.arange(2, len(y) - 1)
    for side in (-1, 1):
        is_break = model.doubt[gaps] > _BREAK * (model.doubt[gaps + side] + ROUNDING)
        piece = gaps[is_break & np.isnan(model.kinks[gaps])]
        if len(piece) == 0:
            continue
        far = piece - (side > 0)
        missed = np.abs(model.continued(model.edges[far + 1], piece + side) - y[far])
        # A long way beyond a narrow piece, its series says nothing.
        rise = np.abs(y[piece] - y[piece - 1]) + np.abs(y[piece + 1] - y[piece - 2])
        widths = np.diff(model.edges)
        is_near = widths[piece] < 8 * widths[piece + side]
        doubt[piece] = np.fmax(doubt[piece], np.minimum(missed, rise) * is_near / 4)
    return replace(model, doubt=doubt)


def _with_cusps(model: StandIn, y: Floats) -> StandIn:
    """Raise the doubt where the slope turns sharply, since a cusp is deeper than any polynomial suggests."""
    widths = np.diff(model.edges[1:-1])
    slopes = np.pad(np.diff(y) / widths, 3)
    far_left, left, right, far_right = slopes[:-4], slopes[1:-3], slopes[3:-1], slopes[4:]
    steepest = np.maximum(np.abs(left), np.abs(right)) * np.pad(widths, 1)
    # Towards a smooth extremum the slope falls, and towards a cusp it rises.
    steepens = (np.abs(left) > 1.1 * np.abs(far_left)) & (np.abs(right) > 1.1 * np.abs(far_right))
    steepens &= (left * far_left > 0) & (right * far_right > 0)
    turns = (left * right < 0) & (steepens | (model.doubt > steepest / 100) & np.isnan(model.kinks))
    doubt = np.where(turns & ~model.is_spectral, np.maximum(_CUSP * model.doubt, steepest), model.doubt)
    return replace(model, doubt=doubt, overshoot=doubt)


def _with_jumps(model: StandIn, y: Floats) -> StandIn:
    """Bridge a jump with a straight line, which cannot overshoot."""
    widths = np.diff(model.edges[1:-1])
    slopes = np.pad(np.abs(np.diff(y)) / widths, 1)
    beside = np.maximum(slopes[:-2], slopes[2:])
    gap = np.flatnonzero((slopes[1:-1] > _JUMP * beside) & (model.doubt[1:-1] > np.abs(np.diff(y)) / 20))
    gap = gap[np.isnan(model.kinks[gap + 1]) & ~model.is_spectral[gap + 1]]
    coefficients, doubt, overshoot = model.series.coefficients.copy(), model.doubt.copy(), model.doubt.copy()
    coefficients[2:, gap + 1] = 0
    doubt[gap + 1] = np.abs(y[gap + 1] - y[gap]) / 2
    overshoot[gap + 1] = np.minimum(doubt[gap + 1], widths[gap] * _JUMP * beside[gap])
    return replace(model, doubt=doubt, overshoot=overshoot, series=Series(model.series.nodes, coefficients))
