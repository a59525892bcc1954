"""A stand-in for all outputs of a curve, from the smoothers that a few of them teach.

Each output takes a mean of the smoothers' predictions, on the curves as they are and aligned, weighted by how
well each predicts the rows that are left out.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from polyquery._types import EPS, Floats
from polyquery.fitting.selection.kernel.covariance import coordinates
from polyquery.fitting.several.alignment import Alignment, align
from polyquery.fitting.several.smoothers import TINY, Settings, Smoother, by_kernel, by_terms
from polyquery.inputs.space import Space

# Outputs that teach: so many along the curve, then in turn the worst, of the plain and the aligned curves.
_ALONG, _WORST, _WORST_ALIGNED = 3, 3, 1
_APART = 0.03  # of the curve's length, between two of those
_EVENLY = 0.3  # the part of the first ones that is spread along the curve whatever the outputs' sizes
_SHARPNESS = 3  # a prediction's weight falls with this power of its error
_COMPARED, _MOST_COMPARED_VALUES = 512, 600_000  # new points for comparing the smoothers; times the outputs
# Rows that are left out do not show a smoother that soars between them. So it is charged for straying from
# the others by more than so many of their errors.
_STRAYING = 2.0
_POOLED = 0.01  # of the curve's length: few rows decide each error, so those of such neighbours are pooled


@dataclass(frozen=True, eq=False)
class _Blend:
    """For each column, a weighted mean of some smoothers."""

    smoothers: list[Smoother]
    centres: Floats
    duals: Floats  # of all smoothers, times their weights
    residuals: Floats
    exposures: Floats
    disagreement: Floats  # at new points; it makes up for the priors' having seen the rows that are left out

    @staticmethod
    def of(at: Settings, smoothers: list[Smoother], centres: Floats) -> _Blend:
        count = min(_COMPARED, _MOST_COMPARED_VALUES // len(centres))
        new = np.random.default_rng(0).choice(at.rule[0], count, p=at.rule[1])
        errors = np.array([at.rms(it.residuals) for it in smoothers])
        guesses = np.array([it.covariances(new) @ it.duals for it in smoothers])
        strays = np.sqrt(np.mean((guesses - np.median(guesses, axis=0)) ** 2, axis=1))
        weights = _weights(errors + np.maximum(strays - _STRAYING * np.median(errors, axis=0), 0))
        squares = np.mean((guesses - np.sum(weights[:, None] * guesses, axis=0)) ** 2, axis=1)
        pairs = list(zip(weights, smoothers, strict=True))
        duals = np.vstack([weight * it.duals for weight, it in pairs])
        residuals = np.sum([weight * it.residuals for weight, it in pairs], axis=0)
        exposures = np.array([it.exposure for it in smoothers]) @ weights
        return _Blend(
            smoothers, centres, duals, residuals, exposures, np.sqrt(np.sum(weights * squares, axis=0))
        )

    def __call__(self, x: Floats) -> Floats:
        return self.centres + np.hstack([it.covariances(x) for it in self.smoothers]) @ self.duals


def _taught(at: Settings, values: Floats, worst: int, rival: Floats | float = np.inf) -> _Blend:
    """A column is not among the `worst` if a `rival` model has a small error in it."""
    centred, sizes = values - (centres := values.mean(axis=0)), np.ptp(values, axis=0)
    is_open, smoothers = sizes > EPS * sizes.max(), list[Smoother]()

    def learn_from(column: int) -> None:
        smoothers.append(kernel := by_kernel(at, values[:, column], centred))
        smoothers.append(by_terms(at, values[:, column], centred, kernel.exposure))
        is_open[np.abs(np.arange(len(sizes)) - column) <= _APART * len(sizes)] = False

    claims = np.cumsum(is_open * ((1 - _EVENLY) * sizes / sizes.sum() + _EVENLY / is_open.sum()))
    for column in np.unique(np.searchsorted(claims, (np.arange(_ALONG) + 0.5) / _ALONG)):
        learn_from(column)
    for _ in range(worst):
        errors = np.minimum(at.rms(_Blend.of(at, smoothers, centres).residuals), rival)
        if is_open.any():
            learn_from(int(np.argmax(errors * is_open)))
    return _Blend.of(at, smoothers, centres)


@dataclass(frozen=True, eq=False)
class CurveProcess:
    """A function from points to curves, with each output's error."""

    space: Space
    plain: _Blend
    errors: Floats
    moving: tuple[Alignment, _Blend, Floats] | None = None  # with its weight in each output

    @staticmethod
    def of(at: Settings, curves: Floats) -> CurveProcess:
        """There is a curve for each setting, and their largest value is about 1."""
        u = coordinates(at.space, at.x)
        if (alignment := align(u, curves)) is None:
            plain = _taught(at, curves, _WORST)
            errors = np.hypot(plain.exposures * at.rms(plain.residuals), plain.disagreement)
            return CurveProcess(at.space, plain, _pooled(errors, curves))
        moving = _taught(at, aligned := alignment.aligned(u, curves), _WORST_ALIGNED)
        residuals = curves - alignment.restored(u, aligned - moving.residuals)
        rival = alignment.pooled(u, at.rms(residuals))
        plain = _taught(at, curves, _WORST, rival)
        weight = _weights(np.array([at.rms(plain.residuals), rival]))[1]
        errors = np.maximum(at.rms(plain.residuals + weight * (residuals - plain.residuals)), weight * rival)
        errors *= plain.exposures + weight * (moving.exposures - plain.exposures)
        apart = np.hypot((1 - weight) * plain.disagreement, weight * moving.disagreement)
        return CurveProcess(
            at.space, plain, _pooled(np.hypot(errors, apart), curves), (alignment, moving, weight)
        )

    def __call__(self, x: Floats) -> Floats:
        values = self.plain(x)
        if self.moving is None:
            return values
        alignment, blend, weight = self.moving
        return values + weight * (alignment.restored(coordinates(self.space, x), blend(x)) - values)


def _weights(errors: Floats) -> Floats:
    """Those of the predictions that have these rows of errors, in each column."""
    weights = (errors.min(axis=0) / errors) ** _SHARPNESS
    return weights / weights.sum(axis=0)


def _pooled(errors: Floats, curves: Floats) -> Floats:
    """Each error rises to that of its neighbours, as far as theirs is larger also beside their ranges."""
    ranges, width = np.maximum(np.ptp(curves, axis=0), TINY), _POOLED * len(errors)
    relative = ranges * np.sqrt(gaussian_filter1d((np.minimum(errors, ranges) / ranges) ** 2, width))
    return np.maximum(errors, np.minimum(relative, np.sqrt(gaussian_filter1d(errors**2, width)))).clip(TINY)
