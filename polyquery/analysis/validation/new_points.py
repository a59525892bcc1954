"""A sample of the points at which a fit will be used, and what the rows say of y there."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from polyquery._types import Floats
from polyquery.analysis.validation.cubics import monotone_at, spline_at
from polyquery.analysis.validation.replicates import Replicates
from polyquery.regression.norm import Norm

_ACROSS_A_GAP = np.array([1 / 6, 1 / 2, 5 / 6])
_NEIGHBOURS = 5  # gaps on either side, from which the density of x is taken
_MIXTURES = 400  # points that stand for the region of a design
# Neighbouring gaps of a grid, even or geometric, keep their ratio. For drawn points its logarithm
# changes by about 2 from one pair to the next.
_IRREGULAR, _LEAST_DRAWN = 0.7, 10
_BEYOND = 1.9  # how far a new x may fall beyond an end, in medians of the gaps there
_CLOSE, _THINNINGS = 0.15, 3  # the part of the next gap within which settings are a pair; how often to look
_MARGIN = 0.35  # of the local interpolants' disagreement, by which their band is widened


@dataclass(frozen=True, eq=False)
class NewPoints:
    x: Floats
    shares: Floats  # the chance of each
    roots: Floats  # the factor on one row's residual there, on the scale of `Replicates.roots`
    limits: tuple[Floats, Floats] | None = None  # in one variable, between which y should lie

    def scaled(self, rows: Replicates, values: Floats) -> Floats:
        """Residuals at these points, weighted so that their norm is their mean."""
        with np.errstate(over="ignore", invalid="ignore"):
            return values * self.roots * rows.factors.max() * self.shares ** (1 / rows.norm.p)

    def size(self, rows: Replicates, values: Floats) -> float:
        """The mean of residuals at these points, in the sense of `Replicates.error`."""
        scaled = self.scaled(rows, values)
        return Norm(rows.norm.p)(scaled) if np.isfinite(scaled).all() else np.inf

    def beyond_limits(self, values: Floats) -> Floats:
        assert self.limits is not None
        with np.errstate(invalid="ignore"):
            return np.maximum(np.maximum(self.limits[0] - values, values - self.limits[1]), 0)

    def straying(self, rows: Replicates, values: Floats) -> float:
        """How far a fit with these values strays beyond the limits."""
        return 0.0 if self.limits is None else self.size(rows, self.beyond_limits(values))


def new_points(rows: Replicates) -> NewPoints | None:
    """Points in every gap of one variable, or all over a design. Scattered rows stand for themselves."""
    logs = np.log(rows.roots / np.sqrt(rows.sizes))
    if rows.settings.shape[1] == 1 and len(rows) > 1:
        x, shares = _in_gaps(settings := rows.settings[:, 0])
        return NewPoints(
            x[:, None], shares, np.exp(np.interp(x, settings, logs)), _limits(settings, rows.means, x)
        )
    if not rows.is_designed:
        return None
    rng = np.random.default_rng(0)
    (first, second), part = rng.integers(len(rows), size=(2, _MIXTURES)), rng.random(_MIXTURES) / 2
    x = rows.settings[first] + (rows.settings[second] - rows.settings[first]) * part[:, None]
    roots = np.exp(logs[first] + (logs[second] - logs[first]) * part)
    return NewPoints(x, np.full(_MIXTURES, 1 / _MIXTURES), roots)


def _in_gaps(settings: Floats) -> tuple[Floats, Floats]:
    """The points and their chances. Where x was drawn, a new one may also fall just beyond an end."""
    widths, starts = np.diff(settings), settings[:-1]
    shares = np.ones(len(widths))
    if len(settings) >= _LEAST_DRAWN and np.median(np.abs(np.diff(np.log(widths), 2))) > _IRREGULAR:
        window = np.ones(2 * _NEIGHBOURS + 1)
        usual = np.convolve(np.pad(widths, _NEIGHBOURS, "symmetric"), window / len(window), "valid")
        beyond = _BEYOND * np.array([np.median(widths[:_NEIGHBOURS]), np.median(widths[-_NEIGHBOURS:])])
        shares = np.append(widths / usual, [1, 1])
        widths, starts = np.append(widths, beyond), np.append(starts, [settings[0] - beyond[0], settings[-1]])
    shares = np.repeat(shares, len(_ACROSS_A_GAP))
    return (starts[:, None] + widths[:, None] * _ACROSS_A_GAP).ravel(), shares / shares.sum()


def _without_close_pairs(settings: Floats, means: Floats) -> tuple[Floats, Floats]:
    """The noise in a close pair would give both interpolants the same wrong slope, so one of the two goes."""
    for _ in range(_THINNINGS if len(settings) > 3 else 0):
        widths = np.pad(np.diff(settings), 1)
        is_close = np.append(False, widths[1:-1] < _CLOSE * np.maximum(widths[:-2], widths[2:]))
        is_close[-2:] = is_close[-2:].any(), False  # the last setting stays
        settings, means = settings[~is_close], means[..., ~is_close]
        if len(settings) < 4:
            break
    return settings, means


def _limits(settings: Floats, means: Floats, x: Floats) -> tuple[Floats, Floats] | None:
    """The band around two local interpolants, widened by their disagreement nearby.

    They cannot swing as a polynomial does, so one that leaves this band is wrong by about that much.
    The means may have a row for each of several outputs.
    """
    settings, means = _without_close_pairs(settings, means)
    span, unit = np.ptp(settings), float(np.abs(means).max()) or 1.0
    knots, at = (settings - settings[0]) / span, (x - settings[0]) / span
    if len(settings) < 4 or np.diff(knots).min() < 1e-50:
        return None
    low, high = (unit * kind(knots, means / unit, at) for kind in (spline_at, monotone_at))
    low, high, reach = np.minimum(low, high), np.maximum(low, high), len(_ACROSS_A_GAP)
    differences = (high - low).take(np.arange(-reach, len(x) + reach), axis=-1, mode="clip")
    margin = functools.reduce(np.maximum, (differences[..., k : k + len(x)] for k in range(2 * reach + 1)))
    margin = np.where((at < 0) | (at > 1), np.inf, margin * _MARGIN)
    return low - margin, high + margin
