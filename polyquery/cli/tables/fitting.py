"""From the files that `fit` is given to a fit: a plain table, or NumPy arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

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
from polyquery.cli.tables.planned import ModelFlags, as_points
from polyquery.cli.terminal import tell
from polyquery.errors import BadValueError
from polyquery.files.tables import Table, describe_lines
from polyquery.files.tables.arrays import Arrays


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
    note_defaults(table, chosen, request.wanted)
    x, others = complete_rows(selection := selected_rows(table, chosen, are_dates_allowed=True))
    if len(x) == 1 and not names:
        return outcome_of(
            request.fit_data(named_points(table, chosen, x, None), others), table, chosen, selection
        )
    _refuse_one_domain(domain)
    renamed = {number: name for name, number in paired(table, chosen.x, names).items()}
    columns = {
        renamed.get(n) or variable_name(table, n): values for n, values in zip(chosen.x, x, strict=True)
    }
    if len(columns) < len(x):
        raise BadValueError(f"the columns {table.listing(chosen.x)} need distinct names", "give each a --var")
    if names:
        domain = {name: domain.get(name) or _range_of(v) for name, v in columns.items()}
    return outcome_of(request.fit_data(columns, others, domain=domain), table, chosen, selection)


def named_points(table: Table, chosen: Columns, x: list[NDArray[Any]], domain: Any) -> Any:
    """The points. A lone variable goes with its column's name, which `predict` will look for."""
    points, name = as_points(x, domain), table.names[chosen.x[0] - 1]
    return {name: points} if name and points.ndim == 1 else points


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


def note_defaults(table: Table, chosen: Columns, wanted: Wanted) -> None:
    if not (wanted.x and wanted.y):
        tell(
            "note", f"x is column {table.listing(chosen.x)} and y is column {table.label(chosen.others['y'])}"
        )


def selected_rows(table: Table, chosen: Columns, are_dates_allowed: bool) -> Selection:
    selection = select_rows(table, chosen, are_dates_allowed)
    if len(lines := table.lines[~selection.is_complete]):
        share = f"{len(lines)} of {len(table)} rows"
        tell("warning", f"left out {share} for missing or failed cells ({describe_lines(lines)})")
    return selection


def complete_rows(selection: Selection) -> tuple[list[NDArray[Any]], dict[str, NDArray[Any]]]:
    keep = selection.is_complete
    return [x[keep] for x in selection.x], {role: values[keep] for role, values in selection.others.items()}


def outcome_of(fit: pq.Fit, table: Table, chosen: Columns, selection: Selection, **details: Any) -> Outcome:
    details = {
        "n_rows": fit.n_rows,
        "incomplete_lines": table.lines[~selection.is_complete].tolist(),
        **details,
    }
    return Outcome(fit, details, tuple(table.names[n - 1] for n in (chosen.x[0], chosen.others["y"])))
