"""Choosing terms for many outputs at once, from their leading components.

Each output is divided by its spread first, so that no output's units decide. Those that the terms serve
clearly worse than a plain polynomial does are taken out, and get a choice of their own.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from polyquery._types import EPS, Floats, Indices
from polyquery.analysis.validation.replicates import Replicates
from polyquery.fitting.dataset import Dataset
from polyquery.fitting.selection.choice import choose
from polyquery.fitting.selection.designed import suits_design
from polyquery.fitting.selection.growth import grow
from polyquery.fitting.several.nested import EXACT, Table, held_out_errors, nested_trials
from polyquery.fitting.specification import Specification
from polyquery.models.terms import graded

MOST_ALONE = 12  # up to this many outputs are worth a choice each
_MOST_PILOTS, _MOST_COMPONENTS = 8, 24  # components that get a choice each, and that grow terms together
_CLEARLY_BETTER, _ABOUT_AS_GOOD = 0.6, 1.02  # ratios of held-out errors
_OUTLYING, _CLEANINGS = 10.0, 3  # below p = 2, values that miss by so many medians are mended, so often
_FOLDS = 8
_CONSTANT = 100 * EPS  # a spread below this part of an output's size is rounding


class Shared(NamedTuple):
    """Terms for the outputs at these places."""

    spec: Specification
    places: list[int]
    optimism: Floats  # for each, the factor by which picking the terms flatters its held-out error


def choose_shared(spec: Specification, data: Dataset, y: Floats) -> Iterator[Shared]:
    """`y` has a column for each output, with NaN for gaps. The y of `data` are the numbers of its rows.

    An output that is in none of the groups is to have its own choice.
    """
    rows = data.replicates(spec.norm)
    table = _standardised(spec, rows, y[rows.y.astype(int)])
    plain, places = nested_trials(spec, table).errors, np.arange(y.shape[1])
    while len(places) > MOST_ALONE:
        part = table._replace(y=table.y[:, places])
        terms, optimism = _chosen(spec, rows, part)
        is_served = ~(plain[:, places].min(axis=0) < _CLEARLY_BETTER * held_out_errors(spec, terms, part))
        if not is_served.any():
            return
        is_plain = len(spec.space) == 1 and len(terms) == terms.max() + 1 and not spec.space.categories
        fixed = spec.with_degree(len(terms) - 1) if is_plain else spec.with_terms(terms)
        yield Shared(fixed, places[is_served].tolist(), optimism[is_served])
        places = places[~is_served]


def _standardised(spec: Specification, rows: Replicates, y: Floats) -> Table:
    """The means at each setting, with their gaps filled in, centred and of spread 1."""
    is_known, peaks = np.isfinite(y), np.abs(np.nan_to_num(y, posinf=0, neginf=0)).max(axis=0)
    weights = (rows.counts * (rows.factors / rows.factors.max()) ** 2)[:, None] * is_known
    sums, totals = np.zeros((2, len(rows), y.shape[1]))
    np.add.at(sums, rows.index, weights * np.where(is_known, y, 0) / np.where(peaks, peaks, 1))
    np.add.at(totals, rows.index, weights)
    table = Table(rows.settings, sums / np.where(totals, totals, np.nan), rows.roots)
    if not totals.all():
        table = table._replace(y=np.where(totals, table.y, nested_trials(spec, table).best))
    for _ in range(_CLEANINGS if spec.norm.p < 2 else 0):
        misses = np.abs(table.y - (best := nested_trials(spec, table).best))
        table = table._replace(y=np.where(misses > _OUTLYING * np.median(misses, axis=0), best, table.y))
    centred = table.y - np.average(table.y, axis=0, weights=table.roots**2)
    spreads = np.sqrt(np.average(centred**2, axis=0, weights=table.roots**2))
    return table._replace(y=centred / np.where(spreads > _CONSTANT, spreads, np.inf))


def _components(table: Table) -> Floats:
    """The leading ones at the settings, each as large as its share of the outputs."""
    left, sizes, _ = np.linalg.svd(table.y * table.roots[:, None], full_matrices=False)
    count = int(np.clip(np.sum(sizes > EXACT * sizes[0]), 1, _MOST_COMPONENTS))
    return left[:, :count] * sizes[:count] / table.roots[:, None]


def _chosen(spec: Specification, rows: Replicates, table: Table) -> tuple[Indices, Floats]:
    space, components = spec.space, _components(table)
    if (
        len(space) > 1
        and not (space.categories or space.mixture or suits_design(rows))
        and len(rows) > 2 * _FOLDS
    ):
        terms = _for_scatter(spec, table, components)
        return terms, _optimism(spec, terms, table, components, rows.folds(_FOLDS))
    sets = [_of_pilot(spec, table, output) for output in _pilots(table, components)]
    unions = itertools.accumulate(
        sets, lambda old, new: graded({*map(tuple, [*old.tolist(), *new.tolist()])})
    )
    return _best(spec, [*sets, *unions], table), np.ones(table.y.shape[1])


def _pilots(table: Table, components: Floats) -> Floats:
    """A row for each of the first components, and for some outputs themselves, which are noisier."""
    return np.vstack([components.T[:_MOST_PILOTS], table.y.T[:: -(-table.y.shape[1] // 3)]])


def _of_pilot(spec: Specification, table: Table, values: Floats) -> Indices:
    """The terms that a single output with these values at the settings would get."""
    pilot = Dataset.of_scaled(table.x, values, table.roots, spec.norm.p)
    return choose(spec, replace(pilot, unit=1.0), may_shrink=False).spec.terms


def _best(spec: Specification, sets: list[Indices], table: Table) -> Indices:
    """The fewest terms that do about as well as any, by the geometric mean of the outputs' errors."""
    distinct = sorted({terms.tobytes(): terms for terms in sets}.values(), key=len)
    scores = np.array([np.log(held_out_errors(spec, terms, table)).mean() for terms in distinct])
    return distinct[int(np.argmax(scores <= scores.min() + np.log(_ABOUT_AS_GOOD)))]


def _for_scatter(spec: Specification, table: Table, components: Floats) -> Indices:
    nested = nested_trials(spec, table)
    complete = nested.sets[int(np.log(nested.errors).mean(axis=1).argmin())]
    grown = grow(spec.space, spec.limits, table.x, components, table.roots).chosen
    return _best(spec, [complete, graded(grown.tolist())], table)


def _optimism(
    spec: Specification, terms: Indices, table: Table, components: Floats, folds: Indices
) -> Floats:
    """The error where each fold had no say in the terms, over that where only its values are left out."""
    residuals = np.empty(table.y.shape)
    for fold in range(folds.max() + 1):
        used, out = np.flatnonzero(folds != fold), np.flatnonzero(folds == fold)
        part = table.rows(used)
        matrix = spec.space.matrix(table.x, _for_scatter(spec, part, components[used])) * table.roots[:, None]
        coefficients = np.linalg.lstsq(matrix[used], part.y * part.roots[:, None], rcond=None)[0]
        residuals[out] = table.y[out] * table.roots[out, None] - matrix[out] @ coefficients
    return np.maximum(table.rms(residuals) / held_out_errors(spec, terms, table), 1)
