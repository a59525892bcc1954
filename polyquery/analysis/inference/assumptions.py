"""Signs that the noise is not what least squares assumes: of one size, and without gross errors."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from polyquery._types import Floats, Indices, Mask
from polyquery.analysis.inference.misfit import Miss, misses_beside_misfit
from polyquery.analysis.ranks import chance_of_rank_correlation, ranks_of
from polyquery.models.protocol import Model
from polyquery.models.record import Doubt

# A sign is reported only if chance would rarely give it, and if it is large enough to matter.
_RARE, _UNLIKELY = 2e-3, 0.05
_UNEVEN = 2.5  # the ratio of the noise at the two ends
_FEWEST_PURE = 4  # degrees of freedom within replicates, from which they show the noise better than residuals
_FEWEST_ROWS = 6
_GROSS = 5.0  # standard deviations
_GROSS_BESIDE_MISFIT = 50.0  # a function may well be sharper in one place than the other rows suggest
_MUCH_LESS = 0.8  # the part of the residual deviation that is left without a gross error
_SLOPES = np.linspace(-30, 30, 241)  # the logarithms of the ratios of variances that are tried


class _Growth(NamedTuple):
    """The noise at the highest fitted values over that at the lowest, and its chance in even noise."""

    ratio: float = 1.0
    chance: float = 1.0

    def is_shown(self, level: float) -> bool:
        return self.chance < level and not 1 / _UNEVEN < self.ratio < _UNEVEN


def doubts_about_noise(
    model: Model,
    points: Floats,
    y: Floats,
    fitted: Floats,
    roots: Floats,
    matrix: Floats,
    settings: Indices,
    shown: Floats,
) -> tuple[Doubt, ...]:
    """`roots` are the factors on the residuals, which `matrix` has too. `settings` numbers each distinct x.

    `shown` has y as the user knows it. A gross error looks like uneven noise, and the reverse, so the rows
    are also judged without the worst. Residuals that are the model's misfit show no noise at all.
    """
    if len(y) < _FEWEST_ROWS or not np.ptp(y):
        return ()
    y, fitted, roots = y / np.ptp(y), fitted / np.ptp(y), roots / roots.max()
    # Readings that agree may only have been rounded alike.
    rounding = (np.diff(np.unique(y)).min() * roots) ** 2 / 12
    residuals = (y - fitted) * roots
    room = 1 - np.sum(np.linalg.qr(matrix / np.abs(matrix).max())[0] ** 2, axis=1)
    is_free = room > 1e-6  # a row that decides a term by itself has no residual
    squares = residuals**2 / np.where(is_free, room, np.inf)

    def growth(rows: Mask) -> _Growth:
        index = np.unique(settings[rows], return_inverse=True)[1]
        if _are_replicated(index):
            return _growth_in_replicates(y[rows], fitted[rows], roots[rows] ** 2, rounding[rows], index)
        return _growth_in_residuals(fitted[rows], (squares + rounding)[rows])

    worst = int(squares.argmax())
    distance = _gross_distance(squares[worst], residuals, len(y) - matrix.shape[1], rounding[worst])
    found = growth(is_free)
    rest = found if distance is None else growth(is_free & (np.arange(len(y)) != worst))
    is_uneven = rest.is_shown(_RARE) or (found.is_shown(_RARE) and rest.is_shown(_UNLIKELY / 2))
    needs_residuals = not _are_replicated(settings) if is_uneven else distance is not None
    if needs_residuals and (misses := misses_beside_misfit(model, points, residuals, roots, matrix, worst)):
        plain = abs(residuals[worst]) / room[worst]
        is_uneven, distance = False, distance if all(_is_still_gross(it, plain) for it in misses) else None
    if is_uneven:
        return (_on_uneven_noise(found.ratio),)
    return () if distance is None else (_on_gross_error(shown[worst], distance),)


def _is_still_gross(miss: Miss, plain: float) -> bool:
    """Whether misfit fails to explain a row that lies `plain` from the fit of the others."""
    return miss.deviations > (_GROSS if miss.size > _MUCH_LESS * plain else _GROSS_BESIDE_MISFIT)


def _are_replicated(settings: Indices) -> bool:
    counts = np.bincount(settings)
    return bool((counts > 1).sum() > 1 and (counts - 1).sum() >= max(_FEWEST_PURE, len(settings) / 3))


def _on_uneven_noise(growth: float) -> Doubt:
    larger, smaller = ("high", "low") if growth > 1 else ("low", "high")
    return Doubt(
        "uneven-noise",
        f"the rows scatter about {max(growth, 1 / growth):.2g} times as much where the fit is {larger} as "
        f"where it is {smaller}, so limits and tests are too narrow at one end and too wide at the other. "
        "Give each row its sigma, or use a log scale of y",
    )


def _on_gross_error(y: float, distance: float) -> Doubt:
    far = f"{distance:.2g} standard deviations" if distance < 100 else "over 100 standard deviations"
    return Doubt(
        "outlier",
        f"the row with the value {y:.10g} lies {far} from the fit of the others, and pulls on this one. "
        "Check it, or fit in the norm 1, which resists such rows",
    )


def _gross_distance(square: float, residuals: Floats, freedom: int, rounding: float) -> float | None:
    """The worst row's externally studentised residual, if it passes Bonferroni's test and moves the fit."""
    from scipy.special import stdtr

    if freedom < 3:
        return None
    total = float(residuals @ residuals)
    variance = max((total - square) / (freedom - 1), rounding, np.finfo(float).tiny)
    distance = math.sqrt(square) / math.sqrt(variance)
    is_rare = 2 * len(residuals) * stdtr(freedom - 1, -distance) < _RARE
    return distance if is_rare and distance > _GROSS and variance < _MUCH_LESS**2 * total / freedom else None


def _growth_in_replicates(
    y: Floats, fitted: Floats, weights: Floats, rounding: Floats, index: Indices
) -> _Growth:
    counts = np.bincount(index)
    deviations = y - (np.bincount(index, weights * y) / np.bincount(index, weights))[index]
    if not deviations.any():
        return _Growth()
    squares, is_repeated = np.bincount(index, weights * deviations**2 + rounding), counts > 1
    levels = np.bincount(index, fitted) / counts
    return _likeliest_growth(levels[is_repeated], squares[is_repeated], counts[is_repeated] - 1)


def _growth_in_residuals(fitted: Floats, squares: Floats) -> _Growth:
    """Heavy tails would mislead the likelihood, so the ranks of the squares must agree."""
    if len(fitted) < 2 * _FEWEST_ROWS or not np.ptp(fitted) or not np.ptp(squares):
        return _Growth()
    if not chance_of_rank_correlation(fitted, squares) < _UNLIKELY:
        return _Growth()
    return _likeliest_growth(fitted, squares, np.ones(len(fitted)))


def _likeliest_growth(levels: Floats, squares: Floats, freedom: Floats) -> _Growth:
    """A likelihood ratio test, in which the logarithm of the variance is linear in the rank of the level."""
    from scipy.special import chdtrc

    ranks = ranks_of(levels)
    places = (ranks - np.average(ranks, weights=freedom)) / (np.ptp(ranks) or 1)
    sums = np.array([squares @ np.exp(-slope * places) for slope in _SLOPES])
    gain = freedom.sum() * math.log(squares.sum() / sums.min())
    allowed = gain / (1 + 2 / freedom.sum())  # for few degrees of freedom, as in Bartlett's test
    return _Growth(math.exp(_SLOPES[sums.argmin()] / 2), float(chdtrc(1, max(allowed, 0))))
