"""What `fit_data` does with several outputs or several quantiles, before and after the fitting."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from polyquery.fitting.reading.cleaning import GAPS
from polyquery.fitting.reading.outputs import Outputs, require_few_enough
from polyquery.fitting.reading.variables import Inputs
from polyquery.fitting.request import Request
from polyquery.fitting.several.driver import fit_outputs
from polyquery.fitting.several.ordering import in_order
from polyquery.fitting.several.quantiles import name_with, warn_if_crossing
from polyquery.fitting.several.rows import OutputRows
from polyquery.fitting.several.screening import may_cross
from polyquery.fitting.specification import Specification
from polyquery.inputs.space import Space
from polyquery.models.record import FitRecord
from polyquery.output.several.gathering import Gathering
from polyquery.output.several.records import Records
from polyquery.output.several.stack import objects
from polyquery.regression.norm import Norm


def fit_several(
    request: Request, inputs: Inputs, norms: Sequence[Norm], are_quantiles_named: bool, common: list[str]
) -> Records:
    """A record for each output, or for each quantile of each. `common` collects the warnings about all."""
    outputs = inputs.outputs
    assert outputs is not None
    count = len(outputs.columns)
    require_few_enough(count * len(norms), "quantile")
    gathering = Gathering(outputs.names, count)
    survey = replace(request, nan_policy="omit" if request.nan_policy == "omit" else GAPS, sigma_kind=None)
    data, extent = survey.read(inputs, norms[0])
    spec = request.specification(inputs, norms[0], data, extent)
    rows = OutputRows(request, inputs, outputs, norms[0], gathering, data.rows.size, extent.x)
    by_norm = [fit_outputs(replace(rows, norm=norm), replace(spec, norm=norm)) for norm in norms]
    gaps = Gathering(outputs.names, count)
    if request.nan_policy == GAPS and by_norm[0].field("n_rows").min() < len(inputs.y):
        _tell_of_gaps(outputs, gaps)
    if len(norms) > 1:
        by_norm = _in_order(by_norm, rows, spec)
    total = count * len(norms)
    records = Records.joined(by_norm, [np.arange(first, total, len(norms)) for first in range(len(norms))])
    warnings = objects(count, tuple(common))
    for place, own in [*gaps.own.items(), *gathering.own.items()]:
        warnings[place] = (*warnings[place], *own)
    records = records.labelled(_responses(outputs, norms, are_quantiles_named), warnings.repeat(len(norms)))
    gaps.warn()
    gathering.warn()
    if outputs.units.count(outputs.units[0]) == count:
        return records
    spaces: dict[tuple[int, str | None], Space] = {}
    return Records.of([_in_unit(it, outputs.units[j // len(norms)], spaces) for j, it in enumerate(records)])


def _in_order(by_norm: list[Records], rows: OutputRows, spec: Specification) -> list[Records]:
    """With those quantiles fitted again that would cross another of their output."""
    refitted: list[dict[int, FitRecord]] = [{} for _ in by_norm]
    for place in may_cross(by_norm).tolist():
        free = [records[place] for records in by_norm]
        held = in_order(free, spec, partial(_refit, rows, place))
        with rows.gathering.about(place):
            warn_if_crossing(held)
        for changes, before, after in zip(refitted, free, held, strict=True):
            if after is not before:
                changes[place] = after
    return list(map(Records.with_singles, by_norm, refitted))


def _responses(outputs: Outputs, norms: Sequence[Norm], are_quantiles_named: bool) -> Any:
    count = len(outputs.columns)
    if not are_quantiles_named:
        return objects(count, None) if outputs.names is None else np.array(outputs.names, object)
    names = outputs.names or ([f"y[{place}]" for place in range(count)] if count > 1 else [""])
    return np.array([name_with(name, norm) for name in names for norm in norms], object)


def _refit(rows: OutputRows, place: int, spec: Specification) -> FitRecord:
    return replace(rows, norm=spec.norm).alone(place, spec)[0]


def _tell_of_gaps(outputs: Outputs, gathering: Gathering) -> None:
    gaps, by_count = outputs.missing(), defaultdict[int, list[int]](list)
    for place, count in zip(np.flatnonzero(gaps).tolist(), gaps[gaps > 0].tolist(), strict=True):
        by_count[count].append(place)
    for count, places in by_count.items():
        gathering.add(
            places,
            f"y is missing in {count:,} of {len(outputs.columns[0]):,} rows, so the fit uses the others; "
            "pass nan_policy='omit' if that is expected",
            "missing-results",
        )


def _in_unit(record: FitRecord, unit: str | None, spaces: dict[tuple[int, str | None], Space]) -> FitRecord:
    """The space has the unit of y. Outputs with the same one still share it, through `spaces`."""
    space = record.model.space
    if space.units is None or space.units.y == unit:
        return record
    own = spaces.setdefault((id(space), unit), replace(space, units=space.units._replace(y=unit)))
    return replace(record, model=replace(record.model, space=own))
