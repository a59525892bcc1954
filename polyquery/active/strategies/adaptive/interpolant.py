"""A piecewise interpolant of all samples, with an error estimate for each piece.

Each piece uses a local series or the global polynomial, whichever has the smaller estimated error. Kinks,
square roots at the ends, cusps and jumps are then detected and treated in turn.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular

from polyquery._types import EPS, Floats, Indices, Mask
from polyquery.active.strategies.adaptive.series import Differences, Series, concatenate
from polyquery.regression.newton_basis import NewtonBasis, leja_basis

# An error below this, for values scaled to a largest size of 1, is rounding.
ROUNDING = 16 * EPS
# A gap this many times steeper than both neighbours is taken to hold a jump.
_JUMP = 4.0
# The error estimate of a gap that may hold a cusp is raised by at least this factor.
_CUSP = 3.0
# The tip of a square root lies up to 1.4 times as deep as the neighbours' slope suggests; others, deeper.
_TIP = 2.0
# Samples around a cusp never let a series fall to this fraction of the rise beside it. Those of a crest do.
_CREST = 1e-3
# A gap whose error estimate is this many times its neighbour's is taken to hold a break in smoothness.
_BREAK = 300.0
# With fewer samples than this, a series has too few terms to tell convergence from luck.
FEW_SAMPLES = 12
# Two interpolants conflict where they differ by this many times the sum of their error estimates.
_CONFLICT = 1e3
# A series in the angle must lower the error estimate by this factor, so that it is not chosen by luck.
_ANGULAR_GAIN = 8.0
# This fraction of an inferred kink's depth is added to its error estimate, so that one call checks it.
_UNCHECKED_DEPTH = 0.1


@dataclass(frozen=True, eq=False)
class Interpolant:
    """A piecewise polynomial. The pieces are the gaps between samples, and one beyond each outer sample."""

    edges: Floats
    errors: Floats  # an estimate of how far each piece is from the function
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


def interpolate(
    t: Floats,
    y: Floats,
    ends: tuple[float, float],
    terms: int,
    rounding: Floats | float = ROUNDING,
    noise: float = 0.0,
) -> Interpolant:
    """Build the interpolant between `ends` from two or more samples at ascending points.

    Its global polynomial has at most `terms` terms. In each piece, an error below `rounding` counts as none.
    One below `noise` is no sign of a cusp.
    """
    edges = np.concatenate([ends[:1], t, ends[1:]])
    differences = Differences(t, y)
    probes, series, errors = _local_series(edges, differences)
    basis, coefficients, spectral_errors = _spectral(t, y, probes, terms)
    if len(t) < FEW_SAMPLES:  # a local term may be small by luck
        errors = np.maximum(errors, np.minimum(spectral_errors, 1))
    is_spectral = spectral_errors <= np.maximum(errors, rounding)
    # If the local and the global interpolant disagree by far more than their estimates, aliasing fooled them.
    conflict = np.abs(series(probes) - basis.evaluate(coefficients, probes))
    is_fooled = conflict / _CONFLICT > errors + spectral_errors + ROUNDING
    errors = np.where(is_fooled, conflict, np.where(is_spectral, spectral_errors, errors))
    kinks = np.full(len(probes), np.nan)
    plain = Interpolant(
        edges, errors, errors, kinks, concatenate([series, series]), is_spectral, (basis, coefficients)
    )
    interpolant = _with_kinks(plain, differences, y)
    interpolant = _with_breaks(_with_roots(interpolant, y), y)
    return _with_jumps(_with_cusps(interpolant, y, noise), y)


def _local_series(edges: Floats, differences: Differences) -> tuple[Floats, Series, Floats]:
    """For each piece: the probe (the point at which its error is estimated), its series, and that error."""
    probes = np.concatenate([edges[:1], (edges[2:-1] + edges[1:-2]) / 2, edges[-1:]])
    first = np.clip(np.arange(len(probes)) - 1, 0, len(edges) - 4)
    return probes, *differences.grown(first, probes, 0 * first).cut(probes)


def _spectral(t: Floats, y: Floats, probes: Floats, terms: int) -> tuple[NewtonBasis, Floats, Floats]:
    """The interpolant on Leja points, cut where its terms are smallest, and its errors at the probes."""
    basis = leja_basis(t, min(len(t), terms))
    values = y[np.searchsorted(t, basis.nodes)]
    # Polynomials that are small on clustered samples may overflow between them.
    with np.errstate(all="ignore"):
        coefficients = solve_triangular(basis.matrix(basis.nodes), values, lower=True, check_finite=False)
        typical = np.median(np.abs(basis.matrix(probes[:: len(probes) // 32 + 1])), axis=0)
        sizes = np.nan_to_num(np.maximum(np.abs(coefficients), EPS) * np.maximum(typical, 1), nan=np.inf)
        window = min(3 + basis.columns // 32, basis.columns)
        envelope = np.lib.stride_tricks.sliding_window_view(sizes, window).max(axis=1)
        cut = int(np.argmax(envelope <= max(2 * envelope.min(), ROUNDING / 4)))
        # So few samples cannot show that their last terms are noise.
        kept = basis.columns if len(t) < FEW_SAMPLES // 2 else cut + window
        basis, coefficients = basis.head(kept), coefficients[:kept]
        tail = np.abs(basis.matrix(probes)[:, cut:])
        # The tail of a series that falls slowly is as long as the series.
        slowness = envelope[cut] / envelope[max(cut - max(cut // 4, window), 0)]
        errors = (
            envelope[cut] * np.maximum(tail.max(axis=1) / max(typical[cut], 1), 0.5) * (1 + cut * slowness)
        )
        misses = np.pad(np.abs(y - basis.evaluate(coefficients, t)), 1)
        return basis, coefficients, np.nan_to_num(np.maximum(errors, misses[1:] + misses[:-1]), nan=np.inf)


def _with_kinks(interpolant: Interpolant, differences: Differences, y: Floats) -> Interpolant:
    """Put a kink where the series from both sides cross in a gap and are more accurate than the gap's own."""
    edges, errors = interpolant.edges, interpolant.errors
    piece = np.arange(4, len(y) - 3)  # with four samples on either side
    piece = piece[
        (errors[piece] > 4 * ROUNDING) & (errors[piece] >= np.maximum(errors[piece - 1], errors[piece + 1]))
    ]
    if len(piece) == 0:
        return interpolant
    low, high = edges[piece], edges[piece + 1]
    middle, ones = (low + high) / 2, np.ones(len(piece), int)
    whole = [differences.grown(piece - 2, middle, -ones), differences.grown(piece, middle, ones)]
    crossing = middle
    for _ in range(2):  # the second time with the orders that suit the crossing
        (left, left_errors), (right, right_errors) = (side.cut(crossing) for side in whole)
        crossing, crosses = _crossing(left, right, low, high)
    chord = y[piece - 1] + (y[piece] - y[piece - 1]) * (crossing - low) / (high - low)
    depth, side_errors = np.abs(left(crossing) - chord), left_errors + right_errors
    # A gap's own series can settle on a wrong value, so its error is at least its distance from the crossing.
    missed = np.abs(interpolant.series(crossing, piece) - left(crossing)) - side_errors
    errors = errors.copy()
    errors[piece] = np.where(
        crosses & ~interpolant.is_spectral[piece], np.fmax(errors[piece], missed), errors[piece]
    )
    found = np.flatnonzero(crosses & (side_errors < errors[piece] / 2) & (side_errors < depth / 2))
    piece, kinks, is_spectral = piece[found], interpolant.kinks.copy(), interpolant.is_spectral.copy()
    errors[piece], kinks[piece], is_spectral[piece] = (
        (side_errors + _UNCHECKED_DEPTH * depth)[found],
        crossing[found],
        False,
    )
    index = np.arange(2 * len(kinks))
    index[np.append(piece, piece + len(kinks))] = len(index) + np.arange(2 * len(piece))
    series = concatenate([interpolant.series, left.take(found), right.take(found)]).take(index)
    return replace(
        interpolant, errors=errors, overshoot=errors, kinks=kinks, series=series, is_spectral=is_spectral
    )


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


def _with_roots(interpolant: Interpolant, y: Floats) -> Interpolant:
    """Interpolate a square root at an end in the angle, in which it is smooth.

    Series in the angle replace those in t from the end inwards, for as long as they are more accurate.
    """
    if len(y) < FEW_SAMPLES or interpolant.errors[[0, 1, -2, -1]].max() <= _ANGULAR_GAIN * ROUNDING:
        return interpolant
    angles, count = np.arcsin(interpolant.edges), len(interpolant.errors)
    slopes = np.diff(y) / np.maximum(np.diff(angles[1:-1]), EPS)
    # What is smooth in t is flat in the angle at an end, and a root is not.
    is_root = np.abs(slopes[[0, -1]] - slopes[[1, -2]]) < np.abs(slopes[[0, -1]]) / 2
    if not is_root.any():
        return interpolant
    _, series, errors = _local_series(angles, Differences(angles[1:-1], y))
    is_better = (_ANGULAR_GAIN * errors <= interpolant.errors) & np.isnan(interpolant.kinks)
    from_low, from_high = np.logical_and.accumulate([is_better, is_better[::-1]], axis=1) & is_root[:, None]
    chosen = from_low | from_high[::-1]
    index = np.arange(2 * count)
    index[:count][chosen] += 2 * count
    return replace(
        interpolant,
        errors=np.where(chosen, errors, interpolant.errors),
        series=concatenate([interpolant.series, series]).take(index),
        is_spectral=interpolant.is_spectral & ~chosen,
        is_angular=chosen,
    )


def _with_breaks(interpolant: Interpolant, y: Floats) -> Interpolant:
    """Raise the error estimate of a gap that lies beside a far more accurate piece.

    That piece is continued across the gap, and its miss of the sample at the far end gives the estimate.
    """
    errors, gaps = interpolant.errors.copy(), np.arange(2, len(y) - 1)
    for side in (-1, 1):
        is_break = interpolant.errors[gaps] > _BREAK * (interpolant.errors[gaps + side] + ROUNDING)
        piece = gaps[is_break & np.isnan(interpolant.kinks[gaps])]
        if len(piece) == 0:
            continue
        far = piece - (side > 0)
        missed = np.abs(interpolant.continued(interpolant.edges[far + 1], piece + side) - y[far])
        # The series of a narrow piece is meaningless far outside it.
        rise = np.abs(y[piece] - y[piece - 1]) + np.abs(y[piece + 1] - y[piece - 2])
        widths = np.diff(interpolant.edges)
        is_near = widths[piece] < 8 * widths[piece + side]
        errors[piece] = np.fmax(errors[piece], np.minimum(missed, rise) * is_near / 4)
    return replace(interpolant, errors=errors)


def _with_cusps(interpolant: Interpolant, y: Floats, noise: float) -> Interpolant:
    """Raise the error estimate where the slope turns sharply: a cusp is deeper than a polynomial suggests."""
    widths = np.diff(interpolant.edges[1:-1])
    slopes = np.pad(np.diff(y) / widths, 3)
    far_left, left, right, far_right = slopes[:-4], slopes[1:-3], slopes[3:-1], slopes[4:]
    steepest = np.maximum(np.abs(left), np.abs(right)) * np.pad(widths, 1)
    # Towards a smooth extremum the slope falls, and towards a cusp it rises.
    steepens = (np.abs(left) > 1.1 * np.abs(far_left)) & (np.abs(right) > 1.1 * np.abs(far_right))
    steepens &= (left * far_left > 0) & (right * far_right > 0)
    errors = interpolant.errors
    steepens &= errors > _CREST * steepest
    is_rough = (errors > np.maximum(steepest / 100, noise)) & np.isnan(interpolant.kinks)
    turns = (left * right < 0) & (steepens | is_rough & ~interpolant.is_spectral)
    errors = np.where(turns, np.maximum(_CUSP * errors, _TIP * steepest), errors)
    return replace(interpolant, errors=errors, overshoot=errors)


def _with_jumps(interpolant: Interpolant, y: Floats) -> Interpolant:
    """Bridge a jump with a straight line, which cannot overshoot."""
    widths = np.diff(interpolant.edges[1:-1])
    slopes = np.pad(np.abs(np.diff(y)) / widths, 1)
    beside = np.maximum(slopes[:-2], slopes[2:])
    gap = np.flatnonzero(
        (slopes[1:-1] > _JUMP * beside) & (interpolant.errors[1:-1] > np.abs(np.diff(y)) / 20)
    )
    gap = gap[np.isnan(interpolant.kinks[gap + 1]) & ~interpolant.is_spectral[gap + 1]]
    coefficients = interpolant.series.coefficients.copy()
    errors, overshoot = interpolant.errors.copy(), interpolant.errors.copy()
    coefficients[2:, gap + 1] = 0
    errors[gap + 1] = np.abs(y[gap + 1] - y[gap]) / 2
    overshoot[gap + 1] = np.minimum(errors[gap + 1], widths[gap] * _JUMP * beside[gap])
    return replace(
        interpolant, errors=errors, overshoot=overshoot, series=Series(interpolant.series.nodes, coefficients)
    )
