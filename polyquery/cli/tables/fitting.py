"""From the files that `fit` is given to a fit: a plain table, or NumPy arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

import polyquery as pq
from polyquery.cli.tables.columns import (
    Columns,
    Wanted,
    choose_columns,
    paired,
    variable_name,
)
from polyquery.cli.tables.planned import ModelFlags
from polyquery.cli.tables.runs import require_mixed
from polyquery.cli.tables.selection import select_rows
from polyquery.cli.terminal import tell
from polyquery.errors import BadValueError
from polyquery.files.tables import Table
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
    response: str | None = None


def fit_table(table: Table, request: Request) -> Outcome:
    domain, mixture = request.model.domain, request.options.get("mixture", [])
    names = list(dict.fromkeys([*mixture, *(domain if isinstance(domain, Mapping) else [])]))
    chosen = choose_columns(table, request.wanted, names)
    _note_defaults(table, chosen, request.wanted)
    renamed = {number: name for name, number in paired(table, chosen.x, names).items()}
    declared = {number: domain[name] for number, name in renamed.items() if name in (domain or ())}
    selection = select_rows(table, chosen, declared)
    labels = [renamed.get(number) or variable_name(table, number) for number in chosen.x]
    require_mixed(table, selection.runs, labels, mixture)
    runs, others = selection.complete()
    if len(labels) == 1 and not names:
        # A lone variable goes with its column's name, which `predict` will look for.
        x: Any = {name: runs.x[0]} if (name := table.names[chosen.x[0] - 1]) else runs.x[0]
    else:
        _refuse_one_domain(domain)
        if len(x := dict(zip(labels, runs.x, strict=True))) < len(labels):
            raise BadValueError(
                f"the columns {table.listing(chosen.x)} need distinct names", "give each a --var"
            )
        domain = domain and {
            name: domain[name] if name in domain else _extent_of(values) for name, values in x.items()
        }
    fit = request.fit_data(x, others, domain=domain, blocks=runs.blocks)
    y = chosen.others["y"]
    return Outcome(
        fit,
        {"n_rows": fit.n_rows, "incomplete_lines": table.lines[~selection.is_complete].tolist()},
        variable_name(table, y) if table.names[y - 1] else None,
    )


def _extent_of(values: NDArray[Any]) -> Any:
    """The levels of a column of texts, or the range of numbers, which has some width if they are equal."""
    if values.dtype == object:
        return pq.Levels(sorted(set(values)))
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
    result = request.fit_data(x, others, nan_policy="omit", blocks=others.get("blocks"))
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
