"""From the files that `fit` is given to a fit: a plain table, a sheet with its plan, or NumPy arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import polyquery as pq
from polyquery.cli.tables.columns import (
    Columns,
    Selection,
    Wanted,
    choose_columns,
    paired,
    select_rows,
    variable_name,
)
from polyquery.cli.tables.planned import ModelFlags, as_points, read_plan, settled, sheet_columns
from polyquery.cli.terminal import tell, without_warning
from polyquery.errors import BadValueError
from polyquery.files.tables import Table, describe_lines
from polyquery.files.tables.arrays import Arrays

# With any of these, a sheet is fitted as plain data: the plan's weights are not meant for them.
_UNPLANNED = ("quantile", "powers", "rows", "eps", "method")


@dataclass(frozen=True)
class Request:
    """The flags of `fit`. `options` has the other arguments of `fit_data` that were given."""

    wanted: Wanted
    model: ModelFlags
    options: dict[str, Any]

    def fit_data(self, x: Any, others: Mapping[str, NDArray[Any]], **overrides: Any) -> pq.Fit:
        model = self.model
        arguments: dict[str, Any] = {
            "degree": model.degree,
            "p": 2.0 if model.p is None else model.p,
            "domain": model.domain,
            "interactions": model.interactions,
            "sample_weight": others.get("weight"),
            "sigma": others.get("sigma"),
        }
        return pq.fit_data(x, others["y"], **arguments | self.options | overrides)


@dataclass(frozen=True)
class Outcome:
    fit: pq.Fit
    details: dict[str, Any] = field(default_factory=dict)  # for --json
    labels: tuple[str, ...] = ()  # of x and y, for --plot


def fit_table(table: Table, request: Request) -> Outcome:
    domain = request.model.domain
    names = list(domain) if isinstance(domain, Mapping) else []
    chosen = choose_columns(table, request.wanted, names)
    _note_defaults(table, chosen, request.wanted)
    x, others = _complete(selection := _selected(table, chosen, are_dates_allowed=True))
    if len(x) == 1 and not names:
        return _outcome(request.fit_data(_named(table, chosen, x, None), others), table, chosen, selection)
    _refuse_one_domain(domain)
    renamed = {number: name for name, number in paired(table, chosen.x, names).items()}
    columns = {
        renamed.get(n) or variable_name(table, n): values for n, values in zip(chosen.x, x, strict=True)
    }
    if len(columns) < len(x):
        raise BadValueError(f"the columns {table.listing(chosen.x)} need distinct names", "give each a --var")
    if names:
        domain = {name: domain.get(name) or _range_of(v) for name, v in columns.items()}
    return _outcome(request.fit_data(columns, others, domain=domain), table, chosen, selection)


def fit_sheet(table: Table, plan: Path, request: Request) -> Outcome:
    design = read_plan(plan, "pass --no-plan to fit the table without it")
    domain = request.model.domain_over(design)
    tell("note", f"using the plan {plan}; --no-plan fits the table without it")
    labels = list(domain if isinstance(domain, Mapping) else design.ranges)
    chosen = sheet_columns(table, request.wanted, labels)
    if [table.names[n - 1] for n in (*chosen.x, chosen.others["y"])] != [*labels, "y"]:
        _note_defaults(table, chosen, request.wanted)
    selection = _selected(settled(table, chosen.x, design), chosen, are_dates_allowed=False)
    if flags := [
        name for name in (*_UNPLANNED, "weight", "sigma") if name in request.options | chosen.others
    ]:
        if design.criterion == "lewis":
            tell("note", f"with --{flags[0]}, the runs are fitted without the plan's weights")
        x, others = _complete(selection)
        arguments = _as_data(design, request) | {"domain": _holding(domain, x)}
        result = request.fit_data(_named(table, chosen, x, domain), others, **arguments)
    else:
        is_set = ~np.isnan(selection.x).any(axis=0)
        points = _named(table, chosen, [column[is_set] for column in selection.x], domain)
        with without_warning("missing-results"):  # `_selected` has named their lines
            result = design.fit(
                selection.others["y"][is_set], x=points, **vars(request.model) | {"domain": domain}
            )
    return _outcome(result, table, chosen, selection, plan=str(plan))


def _named(table: Table, chosen: Columns, x: list[NDArray[Any]], domain: Any) -> Any:
    """The points. A lone variable goes with its column's name, which `predict` will look for."""
    points, name = as_points(x, domain), table.names[chosen.x[0] - 1]
    return {name: points} if name and points.ndim == 1 else points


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


def _range_of(values: NDArray[Any]) -> tuple[float, float]:
    """That of a column, or one of some width if it is constant."""
    low, high = float(values.min()), float(values.max())
    return (low, high) if low < high else (low - max(abs(low), 1.0) / 2, high + max(abs(low), 1.0) / 2)


def fit_arrays(arrays: Arrays, request: Request) -> Outcome:
    chosen = _array_columns(arrays, request.wanted)
    if len(chosen.x) > 1:
        _refuse_one_domain(request.model.domain)
        if any(arrays.column(number).dtype.kind in "Mm" for number in chosen.x):
            raise BadValueError(f"{arrays.source}: dates can only be fitted as the one --x")
    x = arrays.columns(chosen.x) if len(chosen.x) > 1 else arrays.column(chosen.x[0])
    others = {role: arrays.column(number) for role, number in chosen.others.items()}
    result = request.fit_data(x, others, nan_policy="omit")
    if count := len(arrays) - result.n_rows:
        cause = "values that are not finite" + ", or a weight of 0" * ("weight" in others)
        tell("warning", f"left out {count:,} of {len(arrays):,} rows for {cause}")
    return Outcome(result)


def _array_columns(arrays: Arrays, wanted: Wanted) -> Columns:
    """By default y is the second of two columns, or a last file of one column, and x is all that is left."""
    x, others = (
        list(map(arrays.find, wanted.x)),
        {role: arrays.find(key) for role, key in wanted.others.items()},
    )
    count = sum(arrays.widths)
    free = [number for number in range(1, count + 1) if number not in (*x, *others.values())]
    is_y_apart = arrays.widths[1:] == [1] and count in free
    if "y" not in others and (is_y_apart or len(free) == 1 + (not x)):
        others["y"] = free.pop()
    if "y" not in others or not (x or len(free) == 1 or (free and is_y_apart)):
        raise BadValueError(
            f"{arrays.source}: choose --x and --y by number, from {count} column{'s' * (count > 1)} of "
            f"{len(arrays):,} rows, or give x and y as two files"
        )
    if not (wanted.x and wanted.y):
        tell("note", f"x is column {', '.join(map(str, x or free))} and y is column {others['y']}")
    return Columns(x or free, others)


def _refuse_one_domain(domain: Any) -> None:
    if isinstance(domain, Sequence):
        raise BadValueError("--domain is for one variable", "give several as --var NAME=LO:HI")


def _note_defaults(table: Table, chosen: Columns, wanted: Wanted) -> None:
    if not (wanted.x and wanted.y):
        tell(
            "note", f"x is column {table.listing(chosen.x)} and y is column {table.label(chosen.others['y'])}"
        )


def _selected(table: Table, chosen: Columns, are_dates_allowed: bool) -> Selection:
    selection = select_rows(table, chosen, are_dates_allowed)
    if len(lines := table.lines[~selection.is_complete]):
        share = f"{len(lines)} of {len(table)} rows"
        tell("warning", f"left out {share} for missing or failed cells ({describe_lines(lines)})")
    return selection


def _complete(selection: Selection) -> tuple[list[NDArray[Any]], dict[str, NDArray[Any]]]:
    keep = selection.is_complete
    return [x[keep] for x in selection.x], {role: values[keep] for role, values in selection.others.items()}


def _outcome(fit: pq.Fit, table: Table, chosen: Columns, selection: Selection, **details: Any) -> Outcome:
    details = {
        "n_rows": fit.n_rows,
        "incomplete_lines": table.lines[~selection.is_complete].tolist(),
        **details,
    }
    return Outcome(fit, details, tuple(table.names[n - 1] for n in (chosen.x[0], chosen.others["y"])))
