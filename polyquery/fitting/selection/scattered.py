"""Choosing the terms for scattered rows in several variables.

Three ways of building a model compete. A score that picked the terms cannot also judge them, so each way is
run afresh without each fold of the settings, and is judged on that fold alone. A Gaussian process
then challenges the winner on the same folds.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from polyquery._types import Floats, Indices, Mask, Rule
from polyquery.analysis.validation.prediction import validation
from polyquery.analysis.validation.replicates import Replicates
from polyquery.fitting.selection import shrinkage, tails
from polyquery.fitting.selection.growth import damping, grow
from polyquery.fitting.selection.kernel import rival
from polyquery.fitting.selection.kernel.projection import values_of
from polyquery.fitting.selection.outcome import Choice
from polyquery.fitting.specification import Specification
from polyquery.models.record import Validation

# The settings are dealt into folds, of which so many are held out in turn that this many are judged.
_FOLDS, _ENOUGH_HELD_OUT = 8, 500
_EXACT = 1e-11  # an error this small beside the values cannot be improved on
_CLEARLY_BETTER = 0.95  # a later way gives more terms, which are harder to read and to ship
_LUCK = 1.2  # over the root of the settings: the part by which two held-out errors differ by chance
_FAR_BETTER = 0.7  # where a complete polynomial only just beats shrunk terms, that is most often luck
_COMPLETE_SHARE, _MOST_COMPLETE = 0.6, 600  # the most terms of a complete polynomial: a setting, and in all
_INDEPENDENT = 1e-7  # of a column, the part that must be new


class _Built(NamedTuple):
    terms: Indices
    coefficients: Floats
    shrunk: shrinkage.Shrunk | None = None


@dataclass(frozen=True, eq=False)
class _Builder:
    """Builds models from the settings that are `used`."""

    spec: Specification
    rows: Replicates
    is_quadrature: bool  # whether the weights stand for the domain, and say nothing of the noise

    def _scale(self, used: Mask) -> Floats:
        """Least squares picks the terms. Below p = 2 it must not chase outliers."""
        x, y, roots = self.rows.settings[used], self.rows.means[used], self.rows.roots[used]
        return (
            roots * damping(self.spec.space, self.spec.limits, x, y, roots) if self.spec.norm.p < 2 else roots
        )

    def _with_terms(self, terms: Indices, used: Mask) -> _Built:
        return _Built(terms, self.rows.fitted(self.spec.space.matrix(self.rows.settings, terms), used))

    def few(self, used: Mask) -> _Built:
        """A few terms, added one at a time."""
        x, y = self.rows.settings[used], self.rows.means[used]
        return self._with_terms(grow(self.spec.space, self.spec.limits, x, y, self._scale(used)).chosen, used)

    def complete(self, used: Mask) -> _Built:
        """All terms up to the total degree that has the least leave-one-out error."""
        spec, roots, most = (
            self.spec,
            self.rows.roots[used],
            min(_COMPLETE_SHARE * used.sum(), _MOST_COMPLETE),
        )
        degree = 0
        while degree < spec.limits.total and spec.with_degree(degree + 1).least_terms <= most:
            degree += 1
        terms = spec.with_degree(degree).terms
        terms = terms[spec.limits.allows(terms)]
        q, triangle = qr(spec.space.matrix(self.rows.settings[used], terms) * roots[:, None], mode="economic")
        b = self.rows.means[used] * roots / (np.abs(self.rows.means).max() or 1.0)
        residuals, leverage = b[:, None] - np.cumsum(q * (b @ q), axis=1), np.cumsum(q**2, axis=1)
        scores = np.mean((residuals / np.maximum(1 - leverage, 1e-8)) ** 2, axis=0)
        is_whole = np.append(np.diff(terms.sum(axis=1)) > 0, True)
        is_determined = np.minimum.accumulate(np.abs(triangle.diagonal())) > _INDEPENDENT * abs(
            triangle[0, 0]
        )
        return self._with_terms(
            terms[: np.where(is_whole & is_determined, scores, np.inf).argmin() + 1], used
        )

    def many(self, used: Mask) -> _Built:
        """More terms than rows, shrunk towards 0."""
        rows = self.rows
        scale = np.ones(used.sum()) if self.is_quadrature else rows.roots[used]
        shrunk = shrinkage.shrink(
            self.spec.space, self.spec.limits, rows.settings[used], rows.means[used], scale
        )
        return _Built(shrunk.model.terms, shrunk.model.coefficients, shrunk)


class _Entry(NamedTuple):
    build: Callable[[Mask], _Built]
    hurdle: float  # the part of the best error so far that it must get below
    residuals: Floats  # held out, for each row; NaN in the folds that were not needed
    swing: float  # what points beyond the rows add to the error


@dataclass(frozen=True, eq=False)
class Contest:
    """The way that won among the polynomials, and its blend with a Gaussian process if that is better."""

    builder: _Builder
    winner: _Entry
    error: float  # of that way, with the choice among the ways and its swing paid for
    blend: rival.Blend | None

    @cached_property
    def built(self) -> _Built:
        return self.winner.build(np.ones(len(self.builder.rows), bool))

    @property
    def residuals(self) -> Floats:
        """Those of the `function`, held out."""
        return (self.blend or self.winner).residuals

    def function(self, x: Floats) -> Floats:
        """The best prediction."""
        share = self.blend.share if self.blend else 0.0
        values = share * self.blend.process(x) if self.blend else np.zeros(len(x))
        if share == 1:
            return values
        return values + (1 - share) * values_of(self.builder.spec.space, *self.built[:2], x)


def compete(spec: Specification, rows: Replicates, may_shrink: bool, rule: Rule | None) -> Contest:
    """There must be three settings or more. A function's calls stand for a `rule`, and a table has none."""
    is_quadrature = rule is not None
    builder, folds = _Builder(spec, rows, is_quadrature), rows.folds(_FOLDS)
    # A table is most often noisy, and with few rows many terms then win by luck. Calls that we chose are not.
    are_ours = is_quadrature and np.ptp(rows.counts) > 0
    better = (
        _CLEARLY_BETTER
        if are_ours
        else float(np.clip(1 - _LUCK / math.sqrt(len(rows)), 0.5, _CLEARLY_BETTER))
    )
    ways, may_shrink = [(builder.few, 1.0), (builder.complete, better)], may_shrink and spec.norm.p == 2
    if may_shrink and shrinkage.suits(rows.settings):
        ways[1:] = [(builder.many, better), (builder.complete, _FAR_BETTER)]
    entries: list[_Entry] = []
    # A function's calls are made to reach far. A fit that lacks one of them swings where the whole does not.
    beyond = tails.beyond(spec.space, rows.settings) if rule is None else None
    for build, hurdle in ways:
        residuals, fits = _held_out(build, spec, rows, folds)
        entries.append(_Entry(build, hurdle, residuals, _swing(build, fits, builder, beyond)))
        if rows.error(entries[-1].residuals) <= _EXACT * np.abs(rows.y * rows.factors).max():
            break
    winner = _winner(entries, rows, np.ones(len(rows.y), bool))
    error = max(rows.error(winner.residuals), _error_of_choosing(entries, rows, folds))
    error = tails.with_swing(rows, error, winner.swing)
    target = error * (1.0 if are_ours else better)
    blend = rival.challenge(spec, rows, rule, folds, winner.residuals, target) if may_shrink else None
    return Contest(builder, winner, error, blend)


def choose_for_scatter(spec: Specification, rows: Replicates, may_shrink: bool, rule: Rule | None) -> Choice:
    if len(rows) <= 2:
        built = _Builder(spec, rows, rule is not None).few(np.ones(len(rows), bool))
        return _choice(spec, built, "orthonormal terms", Validation(math.nan))
    contest = compete(spec, rows, may_shrink, rule)
    if (blend := contest.blend) is not None:
        shrunk, loss = rival.projected(spec, rows, blend, contest.function, rule)
        held_out = rows.error(blend.residuals)
        if math.hypot(held_out, loss) < contest.error:
            error = math.hypot(blend.exposure * held_out, loss)
            built = _Built(shrunk.model.terms, shrunk.model.coefficients, shrunk)
            validated = _validation(rows, error, blend.residuals)
            if rule is None and (caveat := rival.on_unreached_ends(rows, blend, error)):
                validated = replace(validated, caveat=caveat)
            return _choice(spec, built, "terms that follow a Gaussian process", validated)
    kind = "terms, shrunk towards 0," if contest.built.shrunk else "orthonormal terms"
    winner = contest.winner
    validated = _validation(rows, contest.error, winner.residuals)
    if rule is None and winner.swing and (caveat := tails.on_thin_ends(rows, winner.residuals, winner.swing)):
        validated = replace(validated, caveat=caveat)
    return _choice(spec, contest.built, kind, validated)


def _choice(spec: Specification, built: _Built, kind: str, validated: Validation) -> Choice:
    count = np.count_nonzero(built.coefficients) if built.shrunk else len(built.terms)
    message = f"{count} {kind} were chosen by cross-validation"
    return Choice(spec.with_terms(built.terms), message, validated, built.shrunk, is_searched=True)


def _validation(rows: Replicates, error: float, residuals: Floats) -> Validation:
    return replace(validation(rows, error, residuals, 1), margin=_margin(rows, residuals))


def _margin(rows: Replicates, residuals: Floats) -> float:
    """One plus three standard errors of the residuals' mean, which is rough where a few decide it."""
    p, known = min(rows.norm.p, 4), ~np.isnan(residuals)
    sizes = np.abs(residuals * rows.factors)[known]
    parts = (sizes / (sizes.max() or 1.0)) ** p * rows.counts[known]
    return float(1 + 3 * parts.std() / (parts.mean() or 1.0) / math.sqrt(min(len(parts), len(rows))) / p)


def _held_out(
    build: Callable[[Mask], _Built], spec: Specification, rows: Replicates, folds: Indices
) -> tuple[Floats, list[_Built]]:
    """The residuals, and the fit without each fold that was judged."""
    predicted, fits = np.full(len(rows), np.nan), []
    for fold in range(min(folds.max() + 1, math.ceil(_FOLDS * _ENOUGH_HELD_OUT / len(rows)))):
        built, out = build(folds != fold), folds == fold
        predicted[out] = spec.space.matrix(rows.settings[out], built.terms) @ built.coefficients
        fits.append(built)
    return rows.y - predicted[rows.index], fits


def _swing(
    build: Callable[[Mask], _Built], fits: list[_Built], builder: _Builder, beyond: Rule | None
) -> float:
    """What the points `beyond` the rows add to the error, by the `fits` that lack a fold."""
    if beyond is None:
        return 0.0
    space, whole = builder.spec.space, build(np.ones(len(builder.rows), bool))
    with np.errstate(over="ignore", invalid="ignore"):
        values = np.array([values_of(space, *fit[:2], beyond[0]) for fit in (whole, *fits)])
        return tails.swing(builder.rows, values[1:] - values[0], beyond[1])


def _winner(entries: list[_Entry], rows: Replicates, judges: Mask) -> _Entry:
    errors = [
        tails.with_swing(rows, rows.error(np.where(judges, it.residuals, np.nan)), it.swing) for it in entries
    ]
    best = 0
    for number, error in enumerate(errors):
        if error < entries[number].hurdle * errors[best]:
            best = number
    return entries[best]


def _error_of_choosing(entries: list[_Entry], rows: Replicates, folds: Indices) -> float:
    """The error when each fold gets the way that wins on the others."""
    residuals, is_judged = np.full(len(rows.y), np.nan), ~np.isnan(entries[0].residuals)
    for fold in np.unique(folds[rows.index][is_judged]):
        out = folds[rows.index] == fold
        judges = ~out if (is_judged & ~out).any() else out
        residuals[out] = _winner(entries, rows, judges).residuals[out]
    return rows.error(residuals)
