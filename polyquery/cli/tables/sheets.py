"""`polyquery fit` on a sheet that has a plan."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import polyquery as pq
from polyquery.cli.tables.fitting import (
    Outcome,
    Request,
    complete_rows,
    named_points,
    note_defaults,
    outcome_of,
    selected_rows,
)
from polyquery.cli.tables.planned import read_plan, settled, sheet_columns
from polyquery.cli.terminal import tell, without_warning
from polyquery.files.tables import Table

# With any of these, a sheet is fitted as plain data: the plan's weights are not meant for them.
_UNPLANNED = ("quantile", "powers", "rows", "eps", "method")


def fit_sheet(table: Table, plan: Path, request: Request) -> Outcome:
    design = read_plan(plan, "pass --no-plan to fit the table without it")
    domain = request.model.domain_over(design)
    tell("note", f"using the plan {plan}; --no-plan fits the table without it")
    labels = list(domain if isinstance(domain, Mapping) else design.ranges)
    chosen = sheet_columns(table, request.wanted, labels)
    if [table.names[n - 1] for n in (*chosen.x, chosen.others["y"])] != [*labels, "y"]:
        note_defaults(table, chosen, request.wanted)
    selection = selected_rows(settled(table, chosen.x, design), chosen, are_dates_allowed=False)
    if flags := [
        name for name in (*_UNPLANNED, "weight", "sigma") if name in request.options | chosen.others
    ]:
        if design.criterion == "lewis":
            tell("note", f"with --{flags[0]}, the runs are fitted without the plan's weights")
        x, others = complete_rows(selection)
        arguments = _as_data(design, request) | {"domain": _holding(domain, x)}
        result = request.fit_data(named_points(table, chosen, x, domain), others, **arguments)
    else:
        is_set = ~np.isnan(selection.x).any(axis=0)
        points = named_points(table, chosen, [column[is_set] for column in selection.x], domain)
        with without_warning("missing-results"):  # `selected_rows` has named their lines
            result = design.fit(
                selection.others["y"][is_set], x=points, **vars(request.model) | {"domain": domain}
            )
    return outcome_of(result, table, chosen, selection, plan=str(plan))


def _as_data(design: pq.Design, request: Request) -> dict[str, Any]:
    """The plan's model, for what no flag has settled."""
    planned = {"degree": design.degree, "p": design.p, "interactions": design.interactions}
    if isinstance(request.options.get("powers"), list):
        del planned["degree"]
    return {name: value for name, value in planned.items() if getattr(request.model, name) is None}


def _holding(domain: Any, x: list[NDArray[Any]]) -> Any:
    """The domain, with its intervals widened as far as these columns need."""
    if isinstance(domain, Mapping):
        return dict(zip(domain, _holding(list(domain.values()), x), strict=True))
    if isinstance(domain, list):
        return [_holding(part, [column]) for part, column in zip(domain, x, strict=True)]
    return (min(domain[0], x[0].min()), max(domain[1], x[0].max())) if isinstance(domain, tuple) else domain
