"""What `fit_data` does with several outputs or several quantiles, before and after the fitting."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from polyquery.errors import warn
from polyquery.fitting.cleaning import GAPS
from polyquery.fitting.outputs import Outputs, require_few_enough
from polyquery.fitting.request import Request
from polyquery.fitting.several.driver import fit_outputs
from polyquery.fitting.several.ordering import in_order
from polyquery.fitting.several.quantiles import name_with, warn_if_crossing
from polyquery.fitting.several.rows import OutputRows
from polyquery.fitting.specification import Specification
from polyquery.fitting.variables import Inputs
from polyquery.inputs.space import Space
from polyquery.kernels import cluster
from polyquery.models.record import FitRecord
from polyquery.output.several.gathering import Gathering
from polyquery.regression.norm import Norm


def fit_several(
    request: Request, inputs: Inputs, norms: Sequence[Norm], are_quantiles_named: bool, common: list[str]
) -> list[FitRecord]:
    """A record for each output, or for each quantile of each. `common` collects the warnings about all."""
    outputs = inputs.outputs
    assert outputs is not None
    count = len(outputs.columns)
    require_few_enough(count * len(norms), "quantile")
    gathering = Gathering(outputs.names, count)
    survey = replace(request, nan_policy="omit" if request.nan_policy == "omit" else GAPS, sigma_kind=None)
    data, extent = survey.read(inputs, norms[0])
    spec = request.specification(inputs, norms[0], data, extent)
    if request.nan_policy == GAPS:
        _tell_of_gaps(outputs, gathering)
    rows = OutputRows(request, inputs, outputs, norms[0], gathering, data.rows.size, extent.x)
    by_norm = [fit_outputs(replace(rows, norm=norm), replace(spec, norm=norm)) for norm in norms]
    records, spaces = [], dict[tuple[int, str | None], Space]()
    for place, own in enumerate(zip(*by_norm, strict=True)):
        if len(own) > 1:
            own = tuple(in_order(own, spec, partial(_refit, rows, place)))
            with gathering.about(place):
                warn_if_crossing(own)
        for record in own:
            name = outputs.names and outputs.names[place]
            if are_quantiles_named:
                name = name_with(name or (f"y[{place}]" if count > 1 else None), record.norm)
            record = _in_unit(record, outputs.units[place], spaces)
            records.append(replace(record, response=name or None, warnings=(*common, *gathering.own[place])))
    gathering.warn()
    return records


def _refit(rows: OutputRows, place: int, spec: Specification) -> FitRecord:
    return replace(rows, norm=spec.norm).alone(place, spec)[0]


def _tell_of_gaps(outputs: Outputs, gathering: Gathering) -> None:
    gaps = cluster.computed([np.isnan(column).sum() for column in outputs.columns])
    for place, (count, column) in enumerate(zip(gaps, outputs.columns, strict=True)):
        if count:
            with gathering.about(place):
                warn(
                    f"y is missing in {count:,} of {len(column):,} rows, so the fit uses the others; pass "
                    "nan_policy='omit' if that is expected",
                    "missing-results",
                )


def _in_unit(record: FitRecord, unit: str | None, spaces: dict[tuple[int, str | None], Space]) -> FitRecord:
    """The space has the unit of y. Outputs with the same one still share it, through `spaces`."""
    space = record.model.space
    if space.units is None or space.units.y == unit:
        return record
    own = spaces.setdefault((id(space), unit), replace(space, units=space.units._replace(y=unit)))
    return replace(record, model=replace(record.model, space=own))
