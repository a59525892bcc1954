"""Quantiles that never cross. The one nearest the median stands, and each further one keeps to its side.

In one variable that holds on the whole domain. In several it holds at the rows, and so for a fit of degree
1 everywhere between them.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from polyquery._types import EPS
from polyquery.fitting.specification import Specification
from polyquery.inputs.scales import log_places
from polyquery.models.conditions import conditions_for
from polyquery.models.constraints import Constraints, Neighbour
from polyquery.models.record import FitRecord
from polyquery.models.terms import graded

_ROUNDING = 16 * EPS  # of the sizes of their terms, by which curves that meet may seem to cross


def in_order(
    records: Sequence[FitRecord], asked: Specification, refit: Callable[[Specification], FitRecord]
) -> list[FitRecord]:
    """The records are quantiles of one output. Only those that would cross are fitted again."""
    levels, done = [record.norm.quantile or 0.5 for record in records], list(records)
    ranked = sorted(range(len(records)), key=levels.__getitem__)
    middle = min(range(len(ranked)), key=lambda rank: abs(levels[ranked[rank]] - 0.5))
    for side, places in ((1, ranked[middle:]), (-1, ranked[middle::-1])):
        for inner, outer in itertools.pairwise(places):
            held = _held_beside(done[inner], side, asked.constraints)
            if _crosses(done[outer], done[inner], held):
                spec = replace(_able_to_follow(asked, done[outer], done[inner]), constraints=held)
                done[outer] = _in_place_of(done[outer], refit(spec), levels[inner], side)
    return done


def _held_beside(inner: FitRecord, side: int, given: Constraints) -> Constraints:
    space, points, interval = inner.model.space, None, given.interval
    if len(space) > 1 or space.categories:
        assert inner.observations is not None
        points = np.unique(space.as_rows(inner.observations.rows.x), axis=0)
    elif interval is None:
        variable = space.variables[0]
        is_bounded = np.isfinite(variable.argument(np.array(variable.support))).all()
        interval = variable.support if is_bounded else variable.window
    return replace(
        given,
        neighbour=Neighbour(inner.model, side * (inner.yscale.sign or 1), points),
        interval=interval,
        variables=len(space),
    )


def _crosses(outer: FitRecord, inner: FitRecord, held: Constraints) -> bool:
    """Curves on different scales cannot be compared everywhere, and so count as crossing."""
    if outer.yscale != inner.yscale or log_places(outer.model.space) != log_places(inner.model.space):
        return True
    coefficients = outer.model.coefficients
    (order,) = conditions_for(outer.model, replace(held.only(), neighbour=held.neighbour)).inequalities
    return len(order.violated(coefficients, _ROUNDING * np.abs(coefficients)).floors) > 0


def _able_to_follow(asked: Specification, outer: FitRecord, inner: FitRecord) -> Specification:
    """With the inner fit's scales and at least its terms, so that some fit is sure to keep to its side."""
    model = inner.model
    spec = replace(asked.on_scales({*log_places(model.space)} & {*asked.open_scales}), norm=outer.norm)
    spec = replace(spec, yscale="log" if inner.yscale.is_log else "linear")
    if spec.is_fixed:
        return spec
    if spec.pieces is not None:
        return spec.with_breaks(model.breaks[1:-1], model.degree, model.continuity)
    terms = np.unique(
        np.vstack([it.terms[it.coefficients != 0] for it in (model, outer.model)] + [0 * model.terms[:1]]),
        axis=0,
    )
    if len(model.space) == 1 or model.space.mixture:
        return spec.with_degree(int(model.space.orders(terms).max()))
    return spec.with_terms(graded(terms.tolist()))


def _in_place_of(free: FitRecord, held: FitRecord, level: float, side: int) -> FitRecord:
    """What was chosen for the free fit is still paid for."""
    note = f"held {'above' if side > 0 else 'below'} the quantile {level:g}, so as not to cross it"
    if not free.is_chosen:
        return replace(held, message="; ".join(filter(None, [held.message, note])))
    message = f"the terms were chosen by cross-validation; {note}"
    return replace(held, message=message, validation=free.validation, is_chosen=True)
