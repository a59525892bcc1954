"""From several outputs on the same rows to their records.

A few outputs are fitted just as each would be alone, on one space. Many share their scales and their terms,
and are solved in one sweep. Where they form a curve, a model of all of it may do better.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from polyquery import _checks
from polyquery._types import Indices, Mask
from polyquery.analysis.validation.prediction import validation_of
from polyquery.analysis.validation.scales import Scales
from polyquery.errors import UnderdeterminedError, withheld_warnings
from polyquery.fitting.reading.arrays import Extent
from polyquery.fitting.request import warn_of
from polyquery.fitting.scales import on_choice
from polyquery.fitting.several.as_curve import as_curve
from polyquery.fitting.several.coverage import warn_if_partial
from polyquery.fitting.several.rows import OutputRows
from polyquery.fitting.several.screening import may_be_of_little_use, may_warn
from polyquery.fitting.several.shared_terms import MOST_ALONE, choose_shared
from polyquery.fitting.several.sweep import suits_sweep, swept
from polyquery.fitting.specification import Specification
from polyquery.inputs.scales import LINEAR, YScale, log_places
from polyquery.kernels import cluster
from polyquery.kernels.summaries import Span
from polyquery.models.record import FitRecord, Validation
from polyquery.output.several.gathering import Gathering
from polyquery.output.several.records import Records
from polyquery.output.several.stack import Stack

_FEW = 3  # outputs, which are solved sooner one by one than in a sweep
_VOTERS = 5  # of many outputs, those that choose the scales
_ROWS_A_TERM = 1.25  # that an output with gaps must have left, to take terms that were chosen for all rows


@dataclass(frozen=True)
class _Plan:
    """How an output is to be fitted, and what its record must then say of the choices behind that."""

    spec: Specification
    notes: tuple[str, ...] = ()
    optimism: float | None = None  # where its terms were chosen with those of others


def fit_outputs(rows: OutputRows, spec: Specification) -> Records:
    count = len(rows.outputs.columns)
    is_settled = spec.is_fixed and not (spec.has_open_scales or spec.constraints)
    is_many = (
        count > MOST_ALONE
        and (is_settled or not spec.is_restricted)
        and not any(map(cluster.is_dask, [*rows.inputs[:3], *rows.outputs.titled().values()]))
    )
    if not is_many:
        return Records.of([_finished(rows, j, spec, _Plan(spec), *rows.alone(j, spec)) for j in range(count)])
    plans = _with_terms(rows, _with_scales(rows, spec))
    sweeps = [found for places in _by_plan(plans) for found in _sweeps(rows, places, plans[places[0]].spec)]
    is_left, is_doubted = np.ones(count, bool), np.zeros(count, bool)
    for found in sweeps:
        is_left[found.places] = False
        is_doubted[found.places] = may_warn(found, spec, rows.count, rows.span)
    alone = {j: _planned(rows, j, plans, spec) for j in np.flatnonzero(is_left).tolist()}
    stacks = [it if spec.is_fixed else replace(it, validation=it.validations()) for it in sweeps]
    records = Records(stacks, {j: record for j, (record, _) in alone.items()})
    if not spec.is_fixed:
        better = as_curve(spec, records, np.array([plan.optimism or 1 for plan in plans]))
        for j, record in better.items():
            plans[j] = _Plan(plans[j].spec, plans[j].notes[: spec.has_open_scales])
            alone[j] = record, alone[j][1] if j in alone else _extent(records[j])
        records = records.with_singles(better)
    return Records(
        [_finished_stack(rows, spec, plans, stack, is_doubted[stack.places]) for stack in records.stacks],
        {j: _finished(rows, j, spec, plans[j], *alone[j]) for j in sorted(alone)},
    )


def _finished(
    rows: OutputRows, place: int, asked: Specification, plan: _Plan, record: FitRecord, extent: Extent
) -> FitRecord:
    if plan.optimism is not None:
        with rows.gathering.about(place):
            record = replace(record, validation=_paid(validation_of(record), plan), is_chosen=True)
    record = _with_notes(record, asked, plan)
    _examine(rows, place, asked, record, extent)
    return record


def _finished_stack(
    rows: OutputRows, asked: Specification, plans: list[_Plan], stack: Stack, is_doubted: Mask
) -> Stack:
    """Add the notes of the plan that its outputs share, and examine those that may deserve a warning."""
    plan = plans[stack.places[0]]
    stack = replace(stack, template=_with_notes(stack.template, asked, plan))
    if plan.optimism is not None:
        paid = np.array([_paid(it, plans[j]) for it, j in zip(stack.validation, stack.places, strict=True)])
        stack = replace(stack, template=replace(stack.template, is_chosen=True), validation=paid)
        is_doubted = is_doubted | may_be_of_little_use(stack)
    for member in np.flatnonzero(is_doubted).tolist():
        _examine(rows, int(stack.places[member]), asked, record := stack.record(member), _extent(record))
    return stack


def _paid(found: Validation, plan: _Plan) -> Validation:
    """The validation, with its errors raised by what the choice of terms has flattered them."""
    factor = plan.optimism or 1.0
    return replace(found, error=found.error * factor, unexplained=found.unexplained * factor)


def _examine(rows: OutputRows, place: int, asked: Specification, record: FitRecord, extent: Extent) -> None:
    with rows.gathering.about(place):
        warn_of(record, asked, extent)
        if record.n_rows < rows.count:
            warn_if_partial(record, extent.x, rows.span)


def _with_notes(record: FitRecord, asked: Specification, plan: _Plan) -> FitRecord:
    if not plan.notes:
        return record
    message = "; ".join(filter(None, [*plan.notes, record.message]))
    return replace(record, message=message, may_hint=record.may_hint and not asked.has_open_scales)


def _extent(record: FitRecord) -> Extent:
    """The ranges of x and y, from a record that holds all its rows."""
    kept = record.observations
    assert kept is not None
    y = record.yscale.natural(kept.rows.y)
    return Extent(record.model.space.clock, Span.of(kept.rows.x), Span.of(y))


def _with_scales(rows: OutputRows, spec: Specification) -> list[_Plan]:
    """Scales that are open are chosen by some of the outputs. One that reaches 0 keeps its linear scale."""
    count = len(rows.outputs.columns)
    if not spec.has_open_scales:
        return [_Plan(spec)] * count
    quiet = replace(rows, gathering=Gathering(rows.outputs.names, count))
    voters = [quiet.alone(int(j), spec)[0] for j in (np.arange(_VOTERS) + 0.5) * count / _VOTERS]
    votes = Counter(j for record in voters for j in log_places(record.model.space))
    places = frozenset(j for j in spec.open_scales if 2 * votes[j] > _VOTERS)
    is_log, settled = 2 * sum(it.yscale.is_log for it in voters) > _VOTERS, spec.on_scales(places)
    plain = _Plan(settled, (on_choice(spec, Scales(places)),))
    plans = {
        scale: _Plan(replace(settled, yscale="log"), (on_choice(spec, Scales(places, scale)),))
        for scale in (YScale(1), YScale(-1))
    }
    if spec.yscale == "log":
        return [plans[YScale(1)]] * count
    return [plans.get(_log_scale(column), plain) if is_log else plain for column in rows.outputs.columns]


def _log_scale(column: Any) -> YScale:
    values = _checks.floats("y", column)
    known = values[np.isfinite(values)]
    return (len(known) and YScale.log_of(known.min(), known.max())) or LINEAR


def _with_terms(rows: OutputRows, plans: list[_Plan]) -> list[_Plan]:
    """Blocks and pieces have a choice of their own, which is quick enough for each output."""
    if plans[0].spec.is_fixed or plans[0].spec.pieces or len(rows.inputs.blocks or ()) > 1:
        return plans
    data, plans = rows.numbered(), list(plans)
    y = rows.values(range(len(plans)), data)
    for column, plan in zip(y.T, plans, strict=True):
        column[:] = _log_scale(column).fitted(column) if plan.spec.yscale == "log" else column
    numbered = replace(data, sample=data.sample._replace(y=np.arange(float(len(y)))))
    with withheld_warnings():  # they would be about components, which the user has never seen
        groups = list(choose_shared(plans[0].spec, numbered, y))
    for spec, places, optimism in groups:
        what = f"degree {spec.degree} was" if spec.powers is None else f"{len(spec.terms)} terms were"
        note = f"{what} chosen for {len(places):,} outputs together, from their leading components"
        specs = {scale: replace(spec, yscale=scale) for scale in ("linear", "log")}
        for j, factor in zip(places, optimism.tolist(), strict=True):
            if (known := np.isfinite(y[:, j])).all() or known.sum() >= _ROWS_A_TERM * len(spec.terms):
                plans[j] = _Plan(specs[plans[j].spec.yscale], (*plans[j].notes, note), factor)
    return plans


def _by_plan(plans: list[_Plan]) -> list[Indices]:
    """The places of the outputs that have the same terms and scales."""
    if plans.count(plans[0]) == len(plans):
        return [np.arange(len(plans))]
    groups: dict[Specification, list[int]] = {}
    for place, plan in enumerate(plans):
        groups.setdefault(plan.spec, []).append(place)
    return list(map(np.array, groups.values()))


def _sweeps(rows: OutputRows, places: Indices, spec: Specification) -> Iterator[Stack]:
    """One takes all that suit the basis of all rows. Others may share one of their own, or another sign."""
    if not suits_sweep(rows, spec, len(places)):
        return
    if (found := swept(rows, places, spec)) is not None:
        yield found
        if len(found) == len(places):
            return
        places = np.delete(places, places.searchsorted(found.places))
    groups: dict[tuple[bytes, YScale], list[int]] = {}
    for place in places.tolist():
        values = _checks.floats("y", rows.outputs.columns[place])
        scale = _log_scale(values) if spec.yscale == "log" else LINEAR
        groups.setdefault((np.flatnonzero(~np.isfinite(values)).tobytes(), scale), []).append(place)
    for group in groups.values():
        if len(group) > _FEW and (found := swept(rows, np.array(group), spec, like=group[0])) is not None:
            yield found


def _planned(
    rows: OutputRows, place: int, plans: list[_Plan], asked: Specification
) -> tuple[FitRecord, Extent]:
    """An output whose gaps leave the shared terms undetermined gets a new plan, to choose its own."""
    try:
        return rows.alone(place, plans[place].spec)
    except UnderdeterminedError:
        if plans[place].optimism is None:
            raise
    plans[place] = _Plan(asked)
    return rows.alone(place, asked)
