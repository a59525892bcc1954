"""Chances and quantiles of a fit's output under the inputs' distribution, and when not to believe them."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from scipy.special import gammaincinv

from polyquery._types import Floats
from polyquery.analysis.chances.tails import LEAST_CHANCE, Bulk, Tail, is_listed
from polyquery.analysis.error_bars import function_band, uncertainty
from polyquery.analysis.searches.optimum import best_point
from polyquery.analysis.variance import moments
from polyquery.errors import warn
from polyquery.models.record import FitRecord

SHOWN_SHARES = (0.05, 0.5, 0.95)
_SHOWN_POINTS = 1 << 14  # which give those quantiles to about a hundredth of a standard deviation
# The bulk gets as many points as this much arithmetic allows, and a deeper stratum a quarter of them.
_WORK, _FEWEST_POINTS, _MOST_POINTS = 2e8, 1 << 16, 1 << 18
_WORK_OF_A_TEST = 2000  # a call of `where`, in the same operations
_FEWEST_BEYOND = 16  # points, from which a chance is known to about a quarter
_ROUNDING = 1e-10  # of the fit's range: values that are this close are one value of a discrete output
_DISCRETE = 0.01  # the chance of one value, from which the output has no density worth the name
_WITNESSES, _MOST_CHECKED = 64, 5  # points at which to judge the error at a limit; limits of one request
_LEVEL = 0.9  # of the band that stands for that error: a tail collects the points where the fit overshoots
_SHARP = 0.02  # of a quantile's distance from the median: so small an error leaves it good, if not its chance
_SWAYED = 2.0  # the factor by which the fit's error may change a chance without a warning


def shown_quantiles(record: FitRecord, count: int = _SHOWN_POINTS) -> Floats:
    """The quantiles at the `SHOWN_SHARES`, found quickly and to a few digits."""
    space = record.model.space
    is_short = space.samples is not None and len(space.samples.rows) <= count
    values = record.surface(space.fine_rule[0] if is_short else space.sample(count))
    return np.asarray(np.quantile(values, SHOWN_SHARES, method="inverted_cdf"))


class Risk:
    """A side is 1 for the upper tail, and -1 for the lower one."""

    def __init__(self, record: FitRecord, count: int | None = None) -> None:
        work = np.count_nonzero(record.model.terms) + 8 * len(record.model.space)
        if (region := record.model.space.region) is not None and region.test is not None:
            work += _WORK_OF_A_TEST
        count = count or 1 << int(math.log2(np.clip(_WORK / work, _FEWEST_POINTS, _MOST_POINTS)))
        self.record, self._count = record, count

    @cached_property
    def bulk(self) -> Bulk:
        return Bulk.of(self.record.surface, self._count)

    @cached_property
    def _tails(self) -> dict[int, Tail]:
        return {side: Tail(self.record.surface, side, self.bulk, self._count // 4) for side in (1, -1)}

    @cached_property
    def _median(self) -> float:
        return float(self._tails[1].limit(np.array([0.5]))[0])

    def single_values(self) -> tuple[Floats, Floats] | None:
        """The values of a discrete output, and their chances. None if it is as good as continuous."""
        if not self._is_stepped:
            return None
        order = np.argsort(self.bulk.values)
        values = self.bulk.values[order]
        is_new = np.append(True, np.diff(values) > self._slack(values[1:]))
        chances = np.bincount(np.cumsum(is_new) - 1, self.bulk.masses[order])
        return (values[is_new], chances) if chances.max() > _DISCRETE else None

    @cached_property
    def _is_stepped(self) -> bool:
        """Whether the fit changes only with variables that have levels, if at all."""
        model, points = self.record.model, self.record.model.space.rule[0]
        is_smooth = [variable.levels is None for variable in model.space.variables]
        changes = model(np.where(is_smooth, points[::-1], points)) - model(points)
        return bool(np.abs(changes).max() <= self._rounding)

    @cached_property
    def _rounding(self) -> float:
        """How far it may have moved a value of the polynomial."""
        model = self.record.model
        return max(_ROUNDING * float(np.ptp(model(model.space.rule[0]))), model.tolerance(0))

    def _slack(self, values: Floats) -> Floats:
        return self._rounding * (np.abs(values) if self.record.yscale.is_log else np.ones(len(values)))

    def chance(self, limits: Floats, side: int, is_checked: bool = True) -> Floats:
        """The chance of a value above each limit or, for the lower side, at or below it."""
        at = limits + self._slack(limits) if self._is_stepped else limits
        found = np.empty(len(limits))
        for near, which in [(1, at >= self._median), (-1, at < self._median)]:
            chances = self._tails[near].chance(near * at[which], is_strict=near > 0)
            found[which] = chances if near == side else 1 - chances
            if is_checked and near == side and which.any():
                self._check(near, at[which], is_quantile=False)
        return found.clip(0, 1)

    def limit(self, chances: Floats, side: int, is_checked: bool = True) -> Floats:
        """The inverse of `chance`."""
        found = np.empty(len(chances))
        for near, which in [(side, chances <= 0.5), (-side, chances > 0.5)]:
            smaller = chances[which] if near == side else 1 - chances[which]
            found[which] = near * self._tails[near].limit(smaller, is_strict=near > 0)
            if is_checked and which.any():
                self._check(near, found[which], is_quantile=True)
        return found

    def end(self, side: int) -> float:
        """The fit's highest or lowest value. It is taken to have none if a variable has no end."""
        record, space = self.record, self.record.model.space
        if moments.is_constant(record.model):
            return self._median
        used = (v for v, is_used in zip(space.variables, record.model.is_used, strict=True) if is_used)
        if not all(np.isfinite(variable.support).all() for variable in used):
            return 0.0 if record.yscale.sign == -side else side * math.inf
        point = best_point(record.model, side * (record.yscale.sign or 1))
        return side * float(np.max(side * np.append(record.surface(point[None]), self.bulk.values)))

    # Warnings

    def _check(self, side: int, limits: Floats, is_quantile: bool) -> None:
        limits = side * np.sort(side * limits)
        is_sparse = self._tails[side].support(side * limits) < _FEWEST_BEYOND
        if is_sparse.any() and not self._is_settled(side, first := float(limits[is_sparse.argmax()])):
            warn(self._on_sparse(side, first), "unresolved-tail")
            return
        for place in np.unique(np.linspace(0, len(limits) - 1, _MOST_CHECKED).astype(int)):
            if doubt := self._on_error(side, float(limits[place]), is_quantile):
                warn(doubt, "uncertain-tail")
                return

    def _is_settled(self, side: int, limit: float) -> bool:
        """Whether the chance there is known without any points: beyond the end, or among a few values."""
        space, end = self.record.model.space, self.end(side)
        if space.samples is not None or any(variable.is_sampled for variable in space.variables):
            return self._is_stepped  # the samples end, but what they were drawn from may go on
        return side * limit >= side * end or (is_listed(space) and math.isfinite(end))

    def _on_sparse(self, side: int, limit: float) -> str:
        tail, space, at = self._tails[side], self.record.model.space, np.array([side * limit])
        is_of_samples = space.samples is not None or (
            is_listed(space) and any(v.is_sampled for v in space.variables)
        )
        if is_of_samples and (count := int(tail.support(at)[0])):
            # The limits of a Poisson count.
            low, high = (
                tail.chance(at, is_strict=False) / count * gammaincinv([count, count + 1], [0.025, 0.975])
            )
            return (
                f"the chance of a value {_beyond(side)} {limit:.6g} rests on only {count} of the samples, "
                f"so it may be anywhere from {low:.1g} to {min(high, 1):.1g}; give more samples"
            )
        bound = max(tail.least_chance(_FEWEST_BEYOND), LEAST_CHANCE / 1e6)
        return (
            f"the chance of a value {_beyond(side)} {limit:.6g} is too small to resolve: it is less than "
            f"about {bound:.1g}, but need not be 0"
        )

    def _on_error(self, side: int, limit: float, is_quantile: bool) -> str:
        """Whether moving the fit by its own error, where it has this value, would change the chance much."""
        record, tail = self.record, self._tails[side]
        error = _error_at(record, tail.witnesses(side * limit, _WITNESSES))
        middle = record.yscale.fitted(np.array([limit]))
        if not error > self._rounding or np.isnan(middle[0]):
            return ""
        if is_quantile and error < _SHARP * abs(middle - record.yscale.fitted(np.array([self._median])))[0]:
            return ""
        ends = np.sort(side * np.concatenate(record.yscale.limits(middle - error, middle + error)))
        most, found, least = tail.chance(np.array([ends[0], side * limit, ends[1]]))
        if most <= _SWAYED * found and found <= _SWAYED * least:
            return ""
        remedy = "add rows there" if record.calls is None else "raise the budget, or check by calls there"
        return (
            f"the fit is too uncertain for the chance of a value {_beyond(side)} {limit:.6g}: within its "
            f"error there, that lies anywhere from {least:.2g} to {most:.2g}; {remedy}"
        )


def _beyond(side: int) -> str:
    return "above" if side > 0 else "below"


def _error_at(record: FitRecord, points: Floats) -> float:
    """The typical reach of the polynomial's band at these points. NaN if it has none."""
    if not function_band.has_band(record) and uncertainty.covariance_if_any(record) is None:
        return math.nan
    low, high = uncertainty.band(record, points, _LEVEL)
    return float(np.median(high - low)) / 2
