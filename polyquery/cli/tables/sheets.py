"""`polyquery fit` on a sheet that has a plan."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

import polyquery as pq
from polyquery.cli.tables.columns import Columns, output_names
from polyquery.cli.tables.fitting import Outcome, Request, as_argument
from polyquery.cli.tables.planned import read_plan
from polyquery.cli.tables.runs import (
    Layout,
    Runs,
    require_mixed,
    settled,
    sheet_layout,
)
from polyquery.cli.tables.selection import Selection, other_columns
from polyquery.cli.terminal import tell, without_warning
from polyquery.errors import BadValueError
from polyquery.files.sheet import RESULT
from polyquery.files.tables import Table
from polyquery.files.tables.layout.headers import unescaped

# With any of these, a sheet is fitted as plain data: the plan's weights are not meant for them.
_UNPLANNED = (
    "quantile",
    "powers",
    "pieces",
    "continuity",
    "rows",
    "eps",
    "method",
    "weight",
    "sigma",
    "absolute_sigma",
    "xscale",
    "yscale",
    "through",
    "shape",
    "bounds",
)


def fit_sheet(table: Table, plan: Path, request: Request) -> Outcome:
    design = read_plan(plan, "pass --no-plan to fit the table without it")
    domain = request.model.domain_over(design, "use --var with those, or --no-plan")
    if set(request.options.get("mixture") or ()) not in (set(), set(design.mixture or ())):
        raise BadValueError(f"--mixture differs from that of the plan {plan}", "drop it, or pass --no-plan")
    tell("note", f"using the plan {plan}; --no-plan fits the table without it")
    labels = list(domain if isinstance(domain, Mapping) else design.ranges)
    layout = _layout(table, request, labels, design)
    table = settled(table, layout.x, domain, design)
    chosen = Columns(layout.x, request.wanted.others(table.find) | {"y": layout.y})
    responses = _responses(table, layout.y, design)
    runs, others = Runs.read(table, layout, domain), other_columns(table, chosen)
    require_mixed(table, runs, labels, design.mixture)
    selection = Selection.checked(table, chosen, runs, others)
    column = "" if isinstance(domain, Mapping | list) else table.names[layout.x[0] - 1]
    if flag := _unplanned_flag(request, others):
        _tell_what_is_dropped(flag, design)
        runs, others = selection.complete()
        arguments: dict[str, Any] = _as_data(design, request) | {
            "domain": _holding(domain, runs.x),
            "blocks": runs.blocks,
        }
        fit = request.fit_data(_points(runs, domain, column), others, responses, **arguments)
    else:
        made, results = runs.only(runs.is_set), [own[runs.is_set] for own in others["y"]]
        y = as_argument(results, responses if len(results) > 1 else None)
        arguments = vars(request.model) | {"powers": request.options.get("powers")}
        arguments["domain"] = request.model.domain and domain
        with without_warning("missing-results"):  # their lines have been named
            fit = design.fit(y, x=_points(made, domain, column), blocks=made.blocks, **arguments)
    return Outcome.of_table(fit, table, selection, responses, plan=str(plan))


def _layout(table: Table, request: Request, labels: list[str], design: pq.Design) -> Layout:
    wanted = request.wanted
    layout = sheet_layout(table, wanted, wanted.blocks, labels, design)
    if len(layout.y) > 1 and (empty := [number for number in layout.y if not any(table.cells(number))]):
        raise BadValueError(
            f"{table.source}: column {table.label(empty[0])} is empty",
            "fill it in, or choose the others with --y",
        )
    x, y = ([unescaped(table.names[n - 1]) for n in numbers] for numbers in (layout.x, layout.y))
    if (x != labels or not set(y) <= {RESULT, *design.responses}) and not (wanted.x and wanted.y):
        tell("note", f"x is column {table.listing(layout.x)} and y is column {table.listing(layout.y)}")
    return layout


def _unplanned_flag(request: Request, others: Mapping[str, Any]) -> str | None:
    """Terms by name are the plan's own way to say what to fit, so they keep its weights."""
    given = dict(request.options) | dict(others)
    if isinstance(powers := given.get("powers"), list) and isinstance(powers[0], str):
        del given["powers"]
    return next(
        (name for name in _UNPLANNED if given.get(name) is not None and given[name] is not False), None
    )


def _tell_what_is_dropped(flag: str, design: pq.Design) -> None:
    flag = f"--{flag.replace('_', '-')}"
    if design.criterion == "lewis":
        tell("note", f"with {flag}, the runs are fitted without the plan's weights")
    if design.where is not None:
        tell(
            "warning",
            f"with {flag}, the fit ignores the plan's --where, so its optimum may lie outside that region",
        )


def _points(runs: Runs, domain: Any, column: str) -> Any:
    """A lone variable goes with its column's name, which `predict` will look for."""
    return {column: runs.points(domain)} if column else runs.points(domain)


def _responses(table: Table, numbers: list[int], design: pq.Design) -> list[str] | None:
    """The plan's name for each column, or else its own."""
    planned = {found[0]: name for name in design.responses if len(found := table.named(name)) == 1}
    own = output_names(table, numbers)
    return own and [planned.get(number, name) for number, name in zip(numbers, own, strict=True)]


def _as_data(design: pq.Design, request: Request) -> dict[str, Any]:
    """The plan's model, for what no flag has settled."""
    model, powers = request.model, request.options.get("powers")
    planned: dict[str, Any] = {"p": design.p}
    if powers is None and model.degree is None and design.powers is not None:
        planned |= {"powers": design.powers, "degree": design.degree}
    elif not isinstance(powers, list):
        planned |= {"degree": design.degree, "interactions": design.interactions}
    unsettled = {name: value for name, value in planned.items() if getattr(model, name, None) is None}
    return unsettled | {"mixture": design.mixture, "xscale": request.options.get("xscale", design.xscale)}


def _holding(domain: Any, x: list[NDArray[Any]]) -> Any:
    """The domain, with its intervals widened as far as these columns need."""
    if isinstance(domain, Mapping):
        return dict(zip(domain, _holding(list(domain.values()), x), strict=True))
    if isinstance(domain, list):
        return [_holding(part, [column]) for part, column in zip(domain, x, strict=True)]
    return (min(domain[0], x[0].min()), max(domain[1], x[0].max())) if isinstance(domain, tuple) else domain
