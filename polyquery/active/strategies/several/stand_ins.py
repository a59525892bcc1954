"""A stand-in for each of many outputs, from few full fits, with an error that counts what is lost."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from polyquery._types import Floats, Indices, Mask
from polyquery.active.strategies.protocol import Evidence
from polyquery.active.strategies.several.goal import ROUNDING, Goal, Standard, norms, seen_by
from polyquery.active.strategies.several.nested import Nested, cheapest_terms, domain_shares
from polyquery.active.strategies.several.pilots import Combination, Pilot, most_telling
from polyquery.models.terms import MAX_TERMS, TermLimits, just_below

_MOST_PILOTS = 20  # for all outputs, or twice as many where gaps keep some from serving all
_SMALL = 0.3  # a remainder, beside the error from the pilots or beside the tol, that needs no further pilot
_TERMS_PER_ROW, _MOST_NESTED = 0.8, 500
_COST_OF_A_DECADE = 0.5  # in degrees, of a variable whose part of the variance is ten times below the largest
_LEAST_PART = 1e-8
_EXACT = 1e-11  # an error, beside the values, that counts as rounding
PEAKED, PEAK_MARGIN = 8.0, 2.0  # from this p on, samples miss the peaks of the error by about this factor


@dataclass(frozen=True, eq=False)
class StandIns:
    """Stand-ins for standardised outputs: for each, a column of coefficients on the `terms` and an error."""

    terms: Indices
    coefficients: Floats
    errors: Floats
    spreads: Floats  # the error of a constant
    is_settled: Mask  # whether more calls would not help: it is known to rounding, or down to its noise

    def or_better(
        self, terms: Indices, coefficients: Floats, errors: Floats, hurdle: float = 1.0
    ) -> StandIns:
        """Each output takes its column of these instead, unless its own error is below this part of that."""
        if not (is_taken := hurdle * errors < self.errors).any():
            return self
        every, places = np.unique(np.vstack([self.terms, terms]), axis=0, return_inverse=True)
        (own, other), table = np.split(places.ravel(), [len(self.terms)]), np.zeros((len(every), len(errors)))
        table[own] = self.coefficients * ~is_taken
        table[other] += coefficients * is_taken
        is_kept = _largest_with_divisors(every, np.abs(table).max(axis=1))
        errors = np.hypot(np.where(is_taken, errors, self.errors), np.linalg.norm(table[~is_kept], axis=0))
        return StandIns(every[is_kept], table[is_kept], errors, self.spreads, self.is_settled)


class Pool:
    """The `pilots` so far, by output. Each can serve the outputs that have values only where it has."""

    def __init__(self, goal: Goal, evidence: Evidence, standard: Standard) -> None:
        self._goal, self._evidence, self._space = goal, evidence, goal.spec.space
        self._values, self.pilots = standard(evidence.y), dict[int, Pilot]()
        self._offsets = standard.centres / standard.units
        self._floors = ROUNDING * np.maximum(standard.sizes / standard.units, 1)
        self.enough = self._floors  # for each output, an error that is not worth lowering
        if goal.tols is not None and goal.spec.weight is None:
            self.enough = np.maximum(self._floors, _SMALL**2 * goal.tols / standard.units)

    def pilot(self, output: int) -> Pilot:
        if output not in self.pilots:
            values, offset = self._values[:, output], float(self._offsets[output])
            self.pilots[output] = Pilot.of(self._goal, self._evidence, values, offset)
        return self.pilots[output]

    def is_exact(self, errors: Floats, outputs: Indices) -> Mask:
        return errors <= self._floors[outputs] / ROUNDING * _EXACT

    def stand_ins(self, rows: Mask, outputs: Indices, may_enlist: bool = True) -> StandIns:
        """From all pilots that can serve, and these outputs' share of new ones."""
        pilots = [pilot for pilot in self.pilots.values() if not np.isnan(pilot.values[rows]).any()]
        share = math.ceil(_MOST_PILOTS * len(outputs) / self._values.shape[1]) * may_enlist
        return self.combined(rows, outputs, pilots, min(share, 2 * _MOST_PILOTS - len(self.pilots)))

    def combined(self, rows: Mask, outputs: Indices, pilots: list[Pilot], more: int) -> StandIns:
        """For each, the better of the pilots with a polynomial for the rest, and a polynomial alone."""
        seen, values = seen_by(self._evidence, np.where(rows, 0, np.nan)), self._values[rows][:, outputs]
        limits, count = self.limits, self._term_count(seen.x)
        plain = cheapest_terms(limits, np.ones(len(self._space)), count)
        shares = domain_shares(self._space, seen, plain[: len(plain) // 2 + 1])
        pilots, combination = self._enlisted(rows, outputs, shares, list(pilots), more)
        nested = Nested.of(self._space, seen.x, shares, cheapest_terms(limits, self._costs(pilots), count))
        alone, alone_errors = self._fitted(nested, values, shares)
        rest, rest_errors = self._fitted(nested, combination.remainder, shares)
        brought = _brought_by(pilots, combination.weights, nested.fit(_values_of(pilots, rows))[1], shares)
        errors = np.hypot(brought, rest_errors / combination.freedom)
        is_alone = alone_errors <= errors
        weights, errors = combination.weights * ~is_alone, np.where(is_alone, alone_errors, errors)
        terms, coefficients, lost = _summed(pilots, weights, nested.terms, np.where(is_alone, alone, rest))
        is_settled = self.is_exact(errors, outputs)
        if pilots:
            nearest = np.abs(combination.weights).argmax(axis=0)
            reached = np.array([pilot.error * pilot.conclusion.converged for pilot in pilots])
            is_settled |= errors <= reached[nearest] / _SMALL
        spreads = norms(values - shares @ values, shares, self._goal.spec.norm.p)
        return StandIns(terms, coefficients, np.hypot(errors, lost), spreads, is_settled)

    @property
    def limits(self) -> TermLimits:
        spec = self._goal.spec
        return spec.limits if self._space.interval is None else TermLimits.checked(None, None, self._space)

    def _term_count(self, x: Floats) -> int:
        return min(math.ceil(_TERMS_PER_ROW * len(np.unique(x, axis=0))), _MOST_NESTED)

    def _fitted(self, nested: Nested, values: Floats, shares: Floats) -> tuple[Floats, Floats]:
        p, (coefficients, held_out) = self._goal.spec.norm.p, nested.fit(values)
        return coefficients, norms(held_out, shares, p) * (PEAK_MARGIN if p >= PEAKED else 1)

    def _enlisted(
        self, rows: Mask, outputs: Indices, shares: Floats, pilots: list[Pilot], more: int
    ) -> tuple[list[Pilot], Combination]:
        """Add up to so many `more` pilots, until what they leave of each output is small."""
        values, is_pilot = self._values[rows][:, outputs], np.isin(outputs, list(self.pilots))
        most = len(pilots) + more
        while True:
            errors = np.array([pilot.error for pilot in pilots])
            combination = Combination.of(_values_of(pilots, rows), errors, values, shares)
            brought = np.linalg.norm(combination.weights * errors[:, None], axis=0)
            left = np.linalg.norm(combination.unexplained, axis=0) / combination.freedom
            wanting = np.flatnonzero((left > np.maximum(_SMALL * brought, self.enough[outputs])) & ~is_pilot)
            if not len(wanting) or len(pilots) >= most:
                return pilots, combination
            is_pilot[pick := wanting[most_telling(combination.unexplained[:, wanting])]] = True
            pilots.append(self.pilot(int(outputs[pick])))

    def _costs(self, pilots: list[Pilot]) -> Floats:
        """Variables that matter little to the pilots get their terms late."""
        parts = np.full(len(self._space), np.finfo(float).tiny)
        for pilot in pilots:
            parts += pilot.coefficients**2 @ (pilot.terms > 0)
        return 1 - _COST_OF_A_DECADE * np.log10(np.maximum(parts / parts.max(), _LEAST_PART))


def _values_of(pilots: list[Pilot], rows: Mask) -> Floats:
    return np.reshape([pilot.values[rows] for pilot in pilots], (-1, np.count_nonzero(rows))).T


def _brought_by(pilots: list[Pilot], weights: Floats, held_out: Floats, shares: Floats) -> Floats:
    """The pilots' errors in each output: as unrelated, or as related as these residuals if that is worse."""
    parts = weights * np.array([pilot.error for pilot in pilots])[:, None]
    directions = held_out * np.sqrt(shares)[:, None]
    directions /= np.maximum(np.linalg.norm(directions, axis=0), np.finfo(float).tiny)
    return np.maximum(np.linalg.norm(parts, axis=0), np.linalg.norm(directions @ parts, axis=0))


def _summed(
    pilots: list[Pilot], weights: Floats, terms: Indices, own: Floats
) -> tuple[Indices, Floats, Floats]:
    """The terms of all parts, each output's coefficients, and the size of those beyond the limit on terms."""
    every, places = np.unique(np.vstack([terms, *(p.terms for p in pilots)]), axis=0, return_inverse=True)
    ends = np.cumsum([len(terms), *(len(pilot.terms) for pilot in pilots)])
    first, *others = np.split(places.ravel(), ends[:-1])
    table = np.zeros((len(every), len(pilots)))
    for column, (pilot, rows) in enumerate(zip(pilots, others, strict=True)):
        table[rows, column] = pilot.coefficients
    coefficients = table @ weights
    coefficients[first] += own
    is_kept = _largest_with_divisors(every, np.abs(coefficients).max(axis=1))
    return every[is_kept], coefficients[is_kept], np.linalg.norm(coefficients[~is_kept], axis=0)


def _largest_with_divisors(terms: Indices, sizes: Floats) -> Mask:
    """The terms are in lexical order, so each comes after those that divide it."""
    places, sizes = {term: row for row, term in enumerate(map(tuple, terms.tolist()))}, sizes.copy()
    for term, row in reversed(places.items()):
        for low in filter(places.__contains__, just_below(term)):
            sizes[places[low]] = max(sizes[places[low]], sizes[row])
    is_kept = np.zeros(len(terms), bool)
    is_kept[np.argsort(-sizes, kind="stable")[: np.clip(np.count_nonzero(sizes), 1, MAX_TERMS)]] = True
    return is_kept
