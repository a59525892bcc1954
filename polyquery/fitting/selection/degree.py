"""Choosing the degree in one variable, by the error to expect between the rows.

Held-out residuals see only the rows. In the gaps, the best guide to what a degree misses is the change that
the next degree would make there. That is added, so the series is cut at its smallest term.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc, ndtri, stdtrit

from polyquery._types import Floats, Mask
from polyquery.analysis.validation import held_out
from polyquery.analysis.validation.new_points import NewPoints, new_points
from polyquery.analysis.validation.prediction import spare_rows, validation
from polyquery.analysis.validation.replicates import Replicates
from polyquery.fitting.selection.outcome import Choice
from polyquery.fitting.specification import Specification
from polyquery.kernels.passes import Chunk
from polyquery.regression.newton_basis import leja_basis
from polyquery.regression.norm import Norm

_HIGHEST_CHOSEN = 200
_LEAST_SETTINGS = 4  # to compare two degrees by
# The search ends this many degrees, plus half as many again, after the best so far.
_PATIENCE = 6
# A function that oscillates shows no gain until the degree resolves it, so look this far if none is seen.
_LEAST_SEARCH = 30
# Replicates at up to this many settings may call for the polynomial through their means, at this p-value.
_MOST_INTERPOLATED, _STRONG_EVIDENCE = 5, 0.01
_MOST_AMPLIFIED = 4.0  # provided that its variance in the gaps is within this factor of a mean's
_OUTLYING = 10.0  # median residuals of the best degree, beyond which a row is an outlier below p = 2
_AMPLIFIED_ROUNDING = 1e3  # times the rounding at the rows, that an exact fit may have between them
# A degree is worth a remark if it is this much closer to the rows, and amplifies their misses this much.
_MUCH_CLOSER, _SWINGING = 5.0, 100.0


class _Trial(NamedTuple):
    degree: int
    residuals: Floats  # to expect at new points, one for each row
    error: float
    on_rows: float
    handicap: float  # on its error, which with few rows to spare may be small by luck
    is_supported: bool  # whether its band in the gaps is narrower than the range of y
    amplification: float


def choose_degree(spec: Specification, rows: Replicates) -> Choice:
    most, new = min(_HIGHEST_CHOSEN, spec.limits.total), new_points(rows)
    if new is not None and (residuals := _through_the_means(rows, new, most)) is not None:
        message = f"degree {len(rows) - 1} was chosen, since the replicates rule out a lower one"
        return Choice(
            spec.with_degree(len(rows) - 1),
            message,
            validation(rows, rows.error(residuals), residuals, len(rows)),
        )
    if not (trials := _search(rows, new, most)):
        degree = min(len(rows) - 1, most, 1)
        return Choice(
            spec.with_degree(degree), f"there are too few rows to choose a degree, so it is {degree}", None
        )
    best = _simplest(rows, trials)
    message = f"degree {best.degree} was chosen by cross-validation"
    if any(
        _MUCH_CLOSER * trial.on_rows < best.on_rows and trial.amplification > _SWINGING for trial in trials
    ):
        message = f"higher degrees would swing between the rows, so {message}"
    error = max(best.error, _error_of_choosing(rows, trials))
    return Choice(
        spec.with_degree(best.degree),
        message,
        validation(rows, error, best.residuals, best.degree + 1, best.amplification),
    )


def cross_validated_degree(samples: Chunk, norm: Norm, most: int) -> int:
    """The lowest degree whose expected error is within a standard error of the least."""
    rows = Replicates.of(samples, None, 1.0, norm)
    trials = _search(rows, new_points(rows), most)
    return _simplest(rows, trials).degree if trials else min(len(rows) - 1, most, 1)


def _search(rows: Replicates, new: NewPoints | None, most: int) -> list[_Trial]:
    trials: list[_Trial] = []
    if new is None or len(rows) < _LEAST_SETTINGS:
        return trials
    for trial in _trials(rows, new, most):
        trials.append(trial)
        if trial.on_rows <= rows.rounding:  # no higher degree can gain
            return [trial] if trial.error <= _AMPLIFIED_ROUNDING * rows.rounding else trials
        best = _simplest(rows, trials)
        has_gained = best.error <= trials[0].error / 2
        if trial.degree >= max(1.5 * best.degree + _PATIENCE, 0 if has_gained else _LEAST_SEARCH):
            break
    return trials


def _basis(rows: Replicates, new: NewPoints, columns: int) -> held_out.Basis:
    x = rows.settings[:, 0]
    newton = leja_basis(x, min(columns, len(x)), rows.roots)
    with np.errstate(over="ignore", invalid="ignore"):  # a high degree may overflow in a wide gap
        return held_out.Basis.of(rows, newton.matrix(x), newton.matrix(new.x[:, 0]), new)


def _trials(rows: Replicates, new: NewPoints, most: int) -> Iterator[_Trial]:
    """Rising degrees, which leave a fifth of the settings to spare, or at least one."""
    everywhere, basis_of = np.ones(len(rows), bool), cache(partial(_basis, rows, new))

    @cache
    def fitted(columns: int, terms: int) -> Floats:
        return rows.fitted(basis_of(columns).at_settings[:, :terms], everywhere)

    degree = 0
    while degree <= min(most, len(rows) - 2, int(0.8 * len(rows))):
        columns = max(1 << (degree + 1).bit_length(), 16)  # one basis serves many degrees
        if basis_of(columns).at_settings.shape[1] < degree + 2:
            return
        yield _trial(rows, basis_of(columns), fitted(columns, degree + 1), fitted(columns, degree + 2))
        degree += 1 + degree // 20


def _trial(rows: Replicates, whole: held_out.Basis, coefficients: Floats, of_next: Floats) -> _Trial:
    terms = len(coefficients)
    basis = whole.head(terms)
    assert basis.new is not None and basis.at_new is not None
    values, residuals = basis.at_settings @ coefficients, held_out.expected_residuals(rows, basis)
    change = _unseen_change(rows, whole.head(terms + 1), of_next - np.append(coefficients, 0))
    with np.errstate(over="ignore", invalid="ignore"):
        straying = basis.new.straying(rows, basis.at_new @ coefficients)
    error = max(math.hypot(own := rows.error(residuals), change), straying)
    if 0 < own <= error < math.inf:
        residuals = residuals * (error / own)
    else:
        residuals, error = np.zeros(len(residuals)), 0.0 if error == 0 else math.inf
    is_supported = terms <= 2 or (error < math.inf and _band_width(rows, basis, values) <= np.ptp(rows.y))
    handicap = float(stdtrit(spare_rows(rows, error, terms), 0.95) / ndtri(0.95))
    on_rows = rows.error(rows.y - values[rows.index])
    return _Trial(
        terms - 1, residuals, error, on_rows, handicap, is_supported, held_out.amplification(rows, basis)
    )


def _unseen_change(rows: Replicates, basis: held_out.Basis, change: Floats) -> float:
    """By how much a change of the coefficients is larger in the gaps than at the rows."""
    assert basis.at_new is not None and basis.new is not None
    with np.errstate(over="ignore", invalid="ignore"):
        in_gaps = basis.new.size(rows, basis.at_new @ change)
    return max(in_gaps - rows.error((basis.at_settings @ change)[rows.index]), 0.0)


def _band_width(rows: Replicates, basis: held_out.Basis, values: Floats) -> float:
    """That of the widest 95% band in the gaps, with the noise taken from the settings' means."""
    assert basis.at_new is not None
    spare, misses = len(rows) - basis.at_new.shape[1], (rows.means - values) * rows.roots
    if rows.norm.p < 2:  # outliers do not move such a fit
        misses = np.minimum(np.abs(misses), 3 * np.sort(np.abs(misses))[-(spare + 1) // 2])
    widest = float(np.hypot.reduce(basis.at_new, axis=1).max())
    return (
        2 * float(stdtrit(spare + rows.pure_freedom, 0.975)) * Norm(2.0)(misses) / math.sqrt(spare) * widest
    )


def _simplest(rows: Replicates, trials: list[_Trial], judges: Mask | None = None) -> _Trial:
    """The lowest supported degree that does about as well as the best, on the rows that are `judges`."""
    norm = rows.norm
    scale = rows.factors / rows.factors.max() * (rows.counts / rows.counts.max()) ** (1 / norm.p)
    usable = [trial for trial in trials if trial.is_supported and trial.error < math.inf] or trials[:1]
    scaled = [
        _completed(trial.residuals * trial.handicap * scale, norm)[... if judges is None else judges]
        for trial in usable
    ]
    if norm.p < 2 and (limit := _OUTLYING * min(np.median(np.abs(own)) for own in scaled)):
        # A high degree can pass through an outlier at an end, and must earn nothing by that.
        scaled = [np.clip(own, -limit, limit) for own in scaled]
    least = min(scaled, key=norm)
    return next(trial for trial, own in zip(usable, scaled, strict=True) if is_as_good(own, least, norm))


def _completed(residuals: Floats, norm: Norm) -> Floats:
    """A row that could not be held out counts as a typical one."""
    known = ~np.isnan(residuals)
    return np.where(known, residuals, Norm(norm.p)(residuals[known]) / known.sum() ** (1 / norm.p))


def is_as_good(residuals: Floats, least: Floats, norm: Norm) -> bool:
    if norm.p == math.inf or norm(residuals) > 2 * norm(least) or not least.any():
        return norm(residuals) <= 1.1 * norm(least)
    peak = max(norm.magnitudes(residuals).max(), norm.magnitudes(least).max())
    # Row by row, so that an outlier, which costs every degree alike, adds nothing to the standard error.
    excess = (norm.magnitudes(residuals) / peak) ** norm.p - (norm.magnitudes(least) / peak) ** norm.p
    return bool(excess.mean() <= excess.std() / math.sqrt(len(excess)))


def _error_of_choosing(rows: Replicates, trials: list[_Trial]) -> float:
    """The error when each fold gets the degree that the other folds choose."""
    folds, residuals = rows.folds(held_out.FOLDS)[rows.index], np.empty(len(rows.y))
    for fold in range(folds.max() + 1):
        out = folds == fold
        residuals[out] = _simplest(rows, trials, ~out).residuals[out]
    return rows.error(residuals)


def _through_the_means(rows: Replicates, new: NewPoints, most: int) -> Floats | None:
    """The residuals to expect of the polynomial through all means, if replicates reject any lower degree."""
    count = len(rows)
    if not (3 <= count <= min(_MOST_INTERPOLATED, most + 1) and rows.pure_freedom):
        return None
    basis = _basis(rows, new, count)
    variances = basis.new_variances()
    if (
        basis.at_settings.shape[1] < count
        or variances is None
        or variances.max() * rows.sizes.min() > _MOST_AMPLIFIED
    ):
        return None
    last_term = abs(float(rows.means * rows.roots**2 @ basis.at_settings[:, -1]))
    ratio = (last_term / rows.pure_error) ** 2 * rows.pure_freedom if rows.pure_error else math.inf
    return (
        held_out.expected_residuals(rows, basis)
        if fdtrc(1, rows.pure_freedom, ratio) < _STRONG_EVIDENCE
        else None
    )
