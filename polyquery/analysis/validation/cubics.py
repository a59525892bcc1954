"""Two piecewise cubics through four points or more, which differ only in their slopes at the knots.

They equal SciPy's `CubicSpline` and `PchipInterpolator`. Every summary needs them, and importing
`scipy.interpolate` would add a quarter to the time of a command.

Values may have a row for each of several curves.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import solve_banded

from polyquery._types import Floats


def spline_at(knots: Floats, values: Floats, at: Floats) -> Floats:
    """The cubic spline whose first two pieces are one cubic, as are its last two."""
    widths = np.diff(knots)
    chords = np.diff(values) / widths
    ends = widths[0] + widths[1], widths[-1] + widths[-2]
    bands = [
        np.r_[0, ends[0], widths[:-1]],
        np.r_[widths[1], 2 * (widths[:-1] + widths[1:]), widths[-2]],
        np.r_[widths[1:], ends[1], 0],
    ]
    first, last = (
        ((3 * h[0] + 2 * h[1]) * h[1] * chord[..., :1] + h[0] ** 2 * chord[..., 1:2]) / (h[0] + h[1])
        for h, chord in ((widths, chords), (widths[::-1], chords[..., ::-1]))
    )
    right = np.hstack([first, 3 * (widths[1:] * chords[..., :-1] + widths[:-1] * chords[..., 1:]), last])
    return _hermite(knots, values, solve_banded((1, 1), np.array(bands), right.T).T, at)


def monotone_at(knots: Floats, values: Floats, at: Floats) -> Floats:
    """Fritsch and Butland's cubic, which rises and falls only where the values do."""
    widths = np.diff(knots)
    chords = np.diff(values) / widths
    before, after = 2 * widths[1:] + widths[:-1], widths[1:] + 2 * widths[:-1]
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        means = (before + after) / (before / chords[..., :-1] + after / chords[..., 1:])
    inner = np.where(np.sign(chords[..., :-1]) * np.sign(chords[..., 1:]) > 0, means, 0)
    slopes = np.hstack([_end_slope(widths, chords), inner, _end_slope(widths[::-1], chords[..., ::-1])])
    return _hermite(knots, values, slopes, at)


def _end_slope(widths: Floats, chords: Floats) -> Floats:
    """The slope of the parabola through three points, kept between 0 and three times the first chord's."""
    first, second = chords[..., :1], chords[..., 1:2]
    slope = ((2 * widths[0] + widths[1]) * first - widths[0] * second) / (widths[0] + widths[1])
    return np.clip(slope, np.minimum(3 * first, 0), np.maximum(3 * first, 0))


def _hermite(knots: Floats, values: Floats, slopes: Floats, at: Floats) -> Floats:
    piece = np.clip(np.searchsorted(knots, at, "right") - 1, 0, len(knots) - 2)
    width, rise = np.diff(knots)[piece], np.diff(values).take(piece, -1)
    t = (at - knots[piece]) / width
    start, stop = slopes.take(piece, -1) * width - rise, slopes.take(piece + 1, -1) * width - rise
    return values.take(piece, -1) + t * (rise + (1 - t) * ((1 - t) * start - t * stop))
