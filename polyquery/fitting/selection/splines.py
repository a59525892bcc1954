"""Choosing the pieces of a spline, or their degree, by cross-validation.

What is compared are recipes for breaks, such as "six even ones" or "the best three". Each fold's rows are
predicted by breaks that were found without them, so a search for breaks is charged for what it overfits.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from polyquery._types import Floats, Indices, Mask
from polyquery.analysis.validation.replicates import Replicates
from polyquery.fitting.dataset import Dataset
from polyquery.fitting.options.pieces import Pieces
from polyquery.fitting.selection.breaks import breaks_of, even_breaks, even_places
from polyquery.fitting.selection.degree import is_as_good
from polyquery.fitting.selection.jumps import has_evident_jump
from polyquery.fitting.selection.knots import Smoother
from polyquery.fitting.selection.outcome import Choice, HeldOut
from polyquery.fitting.specification import Specification
from polyquery.regression.spline_basis import MAX_COLUMNS, MAX_DEGREE

_FOLDS, _FEWER_FOLDS, _MANY_SETTINGS = 10, 5, 100
_LEAST_SETTINGS = 5  # two of which are ends, and are never held out
_HIGHEST = 5  # of the degrees to choose from, where the pieces are given
_SEARCHED_DEGREES = (0, 1, 3)
_GROWTH, _PATIENCE = 1.3, 4  # from one count of even pieces to the next; and how many may bring no gain
_MOST_FILLED = 0.7  # coefficients for each distinct x that a fold leaves
_START, _START_FILLED = 64, 0.4  # the fewest breaks that a search starts from, if they fill no more than that
_MOST_SEARCHED, _MOST_MOVED, _MOST_SMOOTH_MOVED = 400, 4, 2  # breaks; the place of a smooth one matters less
_NEAR = 2.0  # times the least error, within which moving its breaks may let a trial win
_GROSS = 6.0  # median residuals, which noise seldom reaches
_OUTLYING = 10.0  # median residuals of the best trial, beyond which a row is an outlier below p = 2


class _Trial(NamedTuple):
    degree: int
    inner: int  # how many breaks
    freedom: int  # the coefficients, and the breaks if they were searched for
    residuals: Floats  # held out; NaN at the ends
    ranked: Floats  # the same, without the bad luck beside a jump
    breaks: Callable[[], Floats]  # in x, as all rows would have them
    by_fold: list[Floats] | None = None  # the breaks, where y had a say in them


@dataclass(frozen=True, eq=False)
class _Contest:
    """The rows of a sample in ascending order, on scales at which no power of them overflows."""

    spec: Specification
    pieces: Pieces
    rows: Replicates

    @cached_property
    def _order(self) -> Indices:
        return np.lexsort([self.rows.y, self.rows.index])

    @cached_property
    def _frame(self) -> tuple[float, float]:
        low, high = self._argument(self.rows.settings[[0, -1], 0])
        return low, high - low

    def _argument(self, x: Floats) -> Floats:
        variable = self.spec.space.variables[0]
        return x if variable.transform == "linear" else variable.argument(x)

    def to_unit(self, x: Floats) -> Floats:
        return (self._argument(x) - self._frame[0]) / self._frame[1]

    def from_unit(self, u: Floats) -> Floats:
        variable, argument = self.spec.space.variables[0], self._frame[0] + self._frame[1] * u
        return argument if variable.transform == "linear" else variable.from_argument(argument)

    @cached_property
    def _y(self) -> tuple[Floats, float]:
        centred = self.rows.y - np.median(self.rows.y)
        unit = float(np.abs(centred).max()) or 1.0
        return centred[self._order] / unit, unit

    @cached_property
    def scale(self) -> Floats:
        rows = self.rows
        own = rows.factors / rows.factors.max() * (rows.counts / rows.counts.max()) ** (1 / rows.norm.p)
        return own[self._order]

    @cached_property
    def folds(self) -> Indices:
        """For each row. The ends have -1, since no user asks a spline to go beyond them."""
        count = len(self.rows)
        folds = np.arange(-1, count - 1) % (_FOLDS if count < _MANY_SETTINGS else _FEWER_FOLDS)
        folds[[0, -1]] = -1
        return folds[self.rows.index[self._order]]

    @cached_property
    def held_out(self) -> list[Mask]:
        return [self.folds == fold for fold in range(self.folds.max() + 1)]

    def counted(self, count: int) -> Pieces:
        return replace(self.pieces, count=count + 1)

    def smoother(self, degree: int) -> Smoother:
        u = self.to_unit(self.rows.settings[self.rows.index[self._order], 0])
        continuity = degree - 1 if self.pieces.continuity is None else self.pieces.continuity
        return Smoother(u, self._y[0], self.scale, degree, continuity)

    def residuals(self, degree: int, by_fold: list[Floats]) -> tuple[Floats, Floats] | None:
        """Each fold's, from the others and its own breaks, and those to rank by. None if undetermined.

        On which side of a jump a row falls that was held out from its gap is luck, which must not decide.
        """
        whole, (own, nearest) = self.smoother(degree), np.full((2, len(self.folds)), np.nan)
        for out, breaks in zip(self.held_out, by_fold, strict=True):
            if (spline := (rest := whole.only(~out)).fitted(breaks, self.rows.norm)) is None:
                return None
            u, y = whole.u[out], whole.y[out]
            own[out] = y - spline(u)
            if np.min(whole.continuity) < 0:
                after = np.searchsorted(rest.u, u)
                left, right = (y - spline(u, rest.u[side]) for side in (after - 1, after))
                nearest[out] = np.where(np.abs(left) < np.abs(right), left, right)
        is_gross = np.abs(own * self.scale) > _GROSS * np.nanmedian(np.abs(own * self.scale))
        ranked, is_unlucky = own.copy(), is_gross & (np.abs(nearest) < np.abs(own))
        ranked[is_unlucky] = nearest[is_unlucky]
        return own, ranked

    def error(self, residuals: Floats) -> float:
        """In the sense of `Fit.error`."""
        return self.rows.error(residuals[np.argsort(self._order)] * self._y[1])

    # The recipes

    def given(self, degree: int, breaks: Floats) -> _Trial | None:
        residuals = self.residuals(degree, [self.to_unit(breaks)] * len(self.held_out))
        columns = self.counted(len(breaks)).columns(degree)
        return None if residuals is None else _Trial(degree, len(breaks), columns, *residuals, lambda: breaks)

    def _most_breaks(self, degree: int, filled: float) -> int:
        each = self.counted(1).columns(degree) - degree - 1
        return (
            int(min(filled * len(self.rows) * (1 - 1 / len(self.held_out)), MAX_COLUMNS) - degree - 1) // each
        )

    def even(self, degree: int) -> list[_Trial]:
        """Ever more even breaks, until they have stopped gaining. None gains before it resolves a cycle."""
        trials, count, x = list[_Trial](), 0, self.rows.settings[:, 0]
        while count <= max(self._most_breaks(degree, _MOST_FILLED), 0) and degree < len(x):
            if trial := self.given(degree, even_breaks(x, self.counted(count), degree, self.spec.space)):
                trials.append(trial)
            errors = [self.error(it.ranked) for it in trials] or [math.inf]
            is_past_best = np.argmin(errors) < len(errors) - _PATIENCE and count > _START
            if is_past_best or errors[-1] <= self.rows.rounding:
                break
            count = math.ceil(_GROWTH * (count + 1)) - 1
        return trials

    def _searchers(self, degree: int) -> list[Smoother]:
        """One without each fold, and last one of all rows."""
        whole = self.smoother(degree)
        parts = [*(whole.only(~out) for out in self.held_out), whole]
        return [part.without_outliers() for part in parts] if self.rows.norm.p < 2 else parts

    def _searched(self, degree: int, by_fold: list[Floats], of_all: Callable[[], Floats]) -> _Trial | None:
        residuals, count = self.residuals(degree, by_fold), len(by_fold[0])
        freedom = self.counted(count).columns(degree) + count
        return None if residuals is None else _Trial(degree, count, freedom, *residuals, of_all, by_fold)

    def searched(self, degree: int, needed: int) -> Iterator[_Trial | None]:
        """The best of many breaks, for each count. `needed` is about how many even ones would do."""
        count = min(max(_START, 3 * needed), _MOST_SEARCHED, self._most_breaks(degree, _START_FILLED))
        if (count := max(count, min(self._most_breaks(degree, _MOST_FILLED), 2))) < 1:
            return
        paths = [
            list(it.thinning(even_places(np.unique(it.u), self.counted(count), degree).mean(axis=0)))
            for it in self._searchers(degree)
        ]
        for *by_fold, of_all in zip(*paths, strict=True):
            yield self._searched(degree, by_fold, lambda own=of_all: self.from_unit(own))  # type: ignore[misc]

    def moved(self, trial: _Trial) -> _Trial | None:
        assert trial.by_fold is not None
        *searchers, whole = self._searchers(trial.degree)
        by_fold = [it.moved(breaks) for it, breaks in zip(searchers, trial.by_fold, strict=True)]
        return self._searched(
            trial.degree, by_fold, lambda: self.from_unit(whole.moved(self.to_unit(trial.breaks())))
        )

    # The verdict

    def simplest(self, trials: list[_Trial], judges: Mask | None = None) -> _Trial:
        """That with the least freedom which does about as well as the best, on the rows that are `judges`."""
        norm, trials = self.rows.norm, sorted(trials, key=lambda it: (it.freedom, it.inner))
        judges = self.folds >= 0 if judges is None else judges & (self.folds >= 0)
        scaled = [(trial.ranked * self.scale)[judges] for trial in trials]
        if norm.p < 2 and (limit := _OUTLYING * min(np.median(np.abs(own)) for own in scaled)):
            limit = max(limit, float(np.quantile(np.abs(min(scaled, key=norm)), 0.99)))
            scaled = [np.clip(own, -limit, limit) for own in scaled]
        least, rounding = min(scaled, key=norm), self.rows.rounding / self._y[1] / self.rows.factors.max()
        pairs = zip(trials, scaled, strict=True)
        return next(it for it, own in pairs if np.abs(own).max() <= rounding or is_as_good(own, least, norm))

    def error_of_choosing(self, trials: list[_Trial]) -> float:
        """The error when each fold gets the recipe that the other folds choose."""
        residuals = np.full(len(self.folds), np.nan)
        for out in self.held_out:
            residuals[out] = self.simplest(trials, ~out).residuals[out]
        return self.error(residuals)


def choose_pieces(spec: Specification, data: Dataset, rows: Replicates) -> Choice:
    """The breaks if they are not even counted, and the degree if it is open."""
    pieces = spec.pieces
    assert pieces is not None
    contest, trials = _Contest(spec, pieces, rows), list[_Trial]()
    if len(rows) >= _LEAST_SETTINGS:
        trials = _open_trials(contest) if pieces.count is None else _degree_trials(contest, data)
    if not trials:
        degree = max(pieces.least_degree, min(len(rows) - 1, 1)) if spec.degree is None else spec.limits.total
        plain = spec.with_degree(degree) if pieces.count else spec.with_breaks([], degree)
        what = f"a degree, so it is {degree}" if pieces.count else "breaks, so there are none"
        return Choice(plain, f"there are too few rows to choose {what}", None)
    best = contest.simplest(trials)
    breaks = best.breaks()
    settled, error = contest.given(best.degree, breaks), contest.error_of_choosing(trials)
    error = max(error, contest.error(best.residuals))
    return Choice(
        spec.with_breaks(breaks, best.degree, pieces.continuity),
        _message(spec, pieces, best) + _on_jumps(contest, best),
        None,
        held_out=HeldOut(error, 0.0 if settled is None else contest.error(settled.residuals)),
    )


def _lowest(pieces: Pieces) -> int:
    """Steps are a choice only for a user who has allowed jumps."""
    return 1 if pieces.continuity is None else pieces.least_degree


def _degree_trials(contest: _Contest, data: Dataset) -> list[_Trial]:
    pieces, space = contest.pieces, contest.spec.space
    degrees = range(_lowest(pieces), min(max(_HIGHEST, pieces.least_degree + 2), MAX_DEGREE) + 1)
    possible = (it for it in degrees if pieces.columns(it) < min(len(contest.rows), MAX_COLUMNS))
    return list(filter(None, (contest.given(it, breaks_of(pieces, it, space, data)) for it in possible)))


def _open_trials(contest: _Contest) -> list[_Trial]:
    spec, least = contest.spec, _lowest(contest.pieces)
    degrees = (
        sorted({max(it, least) for it in _SEARCHED_DEGREES}) if spec.degree is None else [spec.limits.total]
    )
    trials: list[_Trial] = []
    for degree in degrees:
        if even := contest.even(degree):
            needed = min(even, key=lambda it: contest.error(it.ranked))
            is_exact = needed.inner == 0 and contest.error(needed.ranked) <= contest.rows.rounding
            trials += [*even, *filter(None, () if is_exact else contest.searched(degree, needed.inner))]
    least_error = min((contest.error(it.ranked) for it in trials), default=0.0)
    for degree in degrees:
        if searched := [it for it in trials if it.degree == degree and it.by_fold is not None]:
            most = _most_moved(contest, contest.simplest(searched), least_error)
            trials += filter(None, (contest.moved(it) for it in searched if it.inner <= most))
    return trials


def _most_moved(contest: _Contest, best: _Trial, least_error: float) -> int:
    """Up to how many breaks are worth moving. Several around a corner may do what one can in its place."""
    most = _MOST_SMOOTH_MOVED if contest.counted(1).continuities(best.degree)[0] > 0 else _MOST_MOVED
    is_promising = best.inner <= 2 * most and contest.error(best.ranked) < _NEAR * least_error
    return min(best.inner, most if is_promising else most // 2)


def _on_jumps(contest: _Contest, best: _Trial) -> str:
    """Jumps are not looked for by default, and a spline bridges one with needless breaks."""
    pieces, rows = contest.pieces, contest.rows
    if pieces.count is not None or pieces.continuity is not None or best.degree == 0:
        return ""
    with np.errstate(all="ignore"):
        is_evident = has_evident_jump(contest.to_unit(rows.settings[:, 0]), rows.means)
    return "; y seems to jump, which continuity=-1 would allow" * is_evident


def _message(spec: Specification, pieces: Pieces, best: _Trial) -> str:
    if pieces.count is not None:
        return f"degree {best.degree} was chosen by cross-validation"
    of_degree = f" of degree {best.degree}" * (spec.degree is None)
    if not best.inner:
        return f"one piece{of_degree} was chosen by cross-validation"
    placed = ", with breaks placed by y that error bars take as given," * (best.by_fold is not None)
    return f"{best.inner + 1:,} pieces{of_degree}{placed} were chosen by cross-validation"
