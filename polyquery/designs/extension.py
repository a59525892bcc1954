"""More runs for a plan, given what has become of those so far."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from polyquery._types import Floats, Indices
from polyquery.active.strategies.protocol import Evidence
from polyquery.designs.arguments import (
    block_numbers,
    blocks_of_runs,
    named_results,
    require_possible,
    rows_in,
    runs_and_results,
)
from polyquery.designs.reachable.settings import Settings
from polyquery.designs.record import (
    ADAPTIVE,
    DesignRecord,
    PlannedTerms,
    checked_criterion,
    checked_settings,
    require_terms_for_blocks,
)
from polyquery.designs.results import is_usable
from polyquery.designs.rounds import History, new_blocks, with_round
from polyquery.errors import BadValueError, argument, warn
from polyquery.fitting.specification import Specification
from polyquery.inputs.space import Space


def revised(
    old: DesignRecord, space: Space, terms: PlannedTerms, p: Any, criterion: Any, candidates: Any, step: Any
) -> DesignRecord:
    """The same runs, in a plan with other aims. None keeps what the plan had."""
    spec, rows = terms.specification(space, p), _rows_within(space, old)
    if criterion is None:
        criterion = "lewis" if old.criterion == ADAPTIVE else old.criterion
    settings = _revised_settings(old, spec, candidates, step)
    return replace(
        old,
        terms=terms,
        spec=spec,
        settings=settings,
        criterion=checked_criterion(criterion, spec),
        rows=rows,
    )


def _rows_within(space: Space, old: DesignRecord) -> Floats:
    """The runs so far as rows of the new space, which must hold those that were planned."""
    if space is old.spec.space:
        return old.rows
    if space.names and old.spec.space.names not in (None, space.names):
        raise BadValueError(
            f"the new domain must have the plan's variables, {', '.join(old.spec.space.labels)}",
            parameter="domain",
        )
    shown = old.spec.space.shown(old.rows).reshape(old.rows.shape)
    for j, (label, variable) in enumerate(zip(space.labels, space.variables, strict=True)):
        if variable.levels is not None:
            lost = [value for value in shown[:, j].tolist() if value not in variable.levels]
        else:
            low, high = variable.support
            planned = shown[old.made :, j].tolist()
            lost = [value for value in planned if isinstance(value, str) or not low <= value <= high]
        if lost:
            raise BadValueError(
                f"the new domain leaves out the run at {label} = {lost[0]!r}",
                "give one that holds the runs so far, or plan anew",
                parameter="domain",
            )
    return rows_in(space, old.spec.space, old.rows)


def _revised_settings(old: DesignRecord, spec: Specification, candidates: Any, step: Any) -> Settings:
    space, before = spec.space, old.spec.space
    if candidates is None and step is None and (listed := old.settings.listed) is not None:
        if space.law != before.law:
            raise BadValueError(
                "the plan keeps to its candidates, so another " + argument("domain") + " would add nothing",
                "give new " + argument("candidates") + ", or " + argument("step"),
            )
        candidates = before.shown(listed if space is before else listed[space.allows(listed)])
    if step is None and space.law != before.law:
        _warn_if_steps_moved(old, space)
    keeps_steps = step is None and candidates is None
    return checked_settings(spec, candidates, old.settings.steps if keeps_steps else step)


def _warn_if_steps_moved(old: DesignRecord, space: Space) -> None:
    for label, step, was, now in zip(
        space.labels, old.settings.steps, old.spec.space.variables, space.variables, strict=True
    ):
        if step and was.is_interval and now.is_interval:
            count = (was.support[0] - now.support[0]) / step
            if not np.isclose(count, round(count), rtol=0):
                warn(
                    f"steps of {step:g} now count from {label} = {now.support[0]:g}, between the earlier ones"
                )


def extended(
    record: DesignRecord,
    count: int,
    history: History,
    labels: Indices | None,
    bench: bool,
    rng: np.random.Generator,
) -> DesignRecord:
    """The plan with `count` more runs. If the runs so far have `labels`, the new ones make a new block."""
    spec, total = record.spec, len(record.rows) + count
    if spec.is_fixed and total < len(spec.terms):
        raise BadValueError(
            f"degree {spec.degree} needs {len(spec.terms):,} runs, and this plan would have {total:,}",
            "add more of them",
            parameter="k",
        )
    if count == 0:
        return record
    if not spec.is_fixed and not any(len(own.y) for own in history.each):
        warn(
            "there is no result to go by, so the new runs only fill the gaps between the others", "no-results"
        )
    record = replace(record, message="")
    if labels is None:
        return with_round(record, history, count, None, bench, rng)
    if count == 1:
        warn("the new run is a block of its own, and so tells only that block's shift; add two or more")
    if record.blocks is None:
        is_each = len(labels) == len(record.rows)
        record = replace(record, blocks=labels if is_each else np.ones(len(record.rows), np.intp))
    assert record.blocks is not None
    first = int(np.append(record.blocks, labels).max()) + 1
    return with_round(record, history, count, new_blocks(count, 1, first), bench, rng)


def history_of(
    record: DesignRecord, x: Any, y: Any, pending: Any, blocks: Any
) -> tuple[History, Indices | None]:
    """What a user's arguments say of the runs so far, and the blocks of them all."""
    spec, space = record.spec, record.spec.space
    if y is not None:
        points, results = runs_and_results(record, space, x, named_results(y, record)[0])
    else:
        points, results = record.rows if x is None else space.as_rows(space.numbers(x)), None
    labels = _checked_blocks(record, points, blocks)
    is_known = is_usable(spec, points) if x is not None or record.made else np.ones(len(points), bool)
    require_possible(space, points, "x")
    awaited = _checked_pending(spec, pending)
    if results is None:
        known = np.vstack([points[is_known], awaited])
        return History.awaiting(known, None if labels is None else labels[is_known]), labels
    # With a degree, a run is made up for if it lacks any result. Without one, the new runs keep away from
    # those that gave none.
    has_value = np.isfinite(results)
    is_made = is_known & (has_value.all(axis=0) if spec.is_fixed else has_value.any(axis=0))
    failed = points[is_known & ~is_made]
    each = tuple(
        Evidence(
            points[is_made & has], own[is_made & has], failed, np.vstack([points[is_made & ~has], awaited])
        )
        for own, has in zip(results, has_value, strict=True)
    )
    return History(each, None if labels is None else labels[is_made]), labels


def _checked_blocks(record: DesignRecord, points: Floats, blocks: Any) -> Indices | None:
    if blocks is not None and not np.iterable(blocks):
        raise BadValueError(
            argument("blocks") + " must label the runs so far, and the new runs make one more block",
            "extend once for each new block",
        )
    if (labels := blocks_of_runs(record, record.spec.space, points, blocks)) is None:
        return None
    require_terms_for_blocks(record.spec)
    return block_numbers(labels)


def _checked_pending(spec: Specification, pending: Any) -> Floats:
    if pending is None:
        return np.empty((0, len(spec.space)))
    if spec.is_fixed:
        raise BadValueError(
            argument("pending") + " is for a plan without a degree", "list those runs in x, and leave y out"
        )
    points = spec.space.as_rows(spec.space.numbers(pending, "pending"))
    return points[is_usable(spec, points)]
