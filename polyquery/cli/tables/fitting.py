"""From the files that `fit` is given to a fit: a plain table, or NumPy arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

import polyquery as pq
from polyquery.cli.tables.columns import (
    Columns,
    Wanted,
    choose_columns,
    numbers_in,
    output_names,
    paired,
    variable_name,
)
from polyquery.cli.tables.planned import ModelFlags
from polyquery.cli.tables.runs import require_mixed
from polyquery.cli.tables.selection import Selection, Values, select_rows
from polyquery.cli.terminal import tell
from polyquery.errors import BadValueError
from polyquery.files.scratch import blockwise, side_by_side, spilled
from polyquery.files.tables import Table
from polyquery.files.tables.arrays import Arrays
from polyquery.files.tables.stack import Stack


@dataclass(frozen=True)
class Request:
    """The flags of `fit`. `options` has the other arguments of `fit_data` that were given."""

    wanted: Wanted
    model: ModelFlags
    options: dict[str, Any]

    def fit_data(
        self, x: Any, others: Values, names: Sequence[str] | None = None, **overrides: Any
    ) -> pq.Fit | pq.Fits:
        """`names` are those of the columns of y."""
        model, y, sigma = self.model, others["y"], others.get("sigma")
        is_several = len(y) > 1 or isinstance(self.options.get("quantile"), list)
        arguments: dict[str, Any] = {
            "degree": model.degree,
            "p": 2.0 if model.p is None else model.p,
            "domain": model.domain,
            "interactions": model.interactions,
            "sample_weight": others["weight"][0] if "weight" in others else None,
            "sigma": sigma and as_argument(sigma),
            "nan_policy": "omit" if len(y) > 1 else "raise",  # the lines of the gaps have been told
        }
        fit: pq.Fit | pq.Fits = pq.fit_data(
            x, as_argument(y, names if is_several else None), **arguments | self.options | overrides
        )
        return fit


def as_argument(columns: list[NDArray[Any]], names: Sequence[str] | None = None) -> Any:
    """One column or several, in the shape that the library takes for y."""
    if names is not None:
        return dict(zip(names, columns, strict=True))
    return columns[0] if len(columns) == 1 else side_by_side(columns)


@dataclass(frozen=True)
class Outcome:
    fit: pq.Fit | pq.Fits
    details: dict[str, Any] = field(default_factory=dict)  # for --json
    each: list[dict[str, Any]] = field(default_factory=list)  # likewise, for each of several outputs

    @staticmethod
    def of_table(
        fit: pq.Fit | pq.Fits, table: Table, selection: Selection, names: Sequence[str] | None, **details: Any
    ) -> "Outcome":
        """With the lines that were left out. A column of y may have given several quantiles."""

        def rows_of(count: int, is_used: Any) -> dict[str, Any]:
            files = table.by_file(blockwise(np.logical_not, is_used)) if selection.has_gaps else []
            rows: dict[str, Any] = {
                "n_rows": count,
                "incomplete_lines": spilled(lines for own, lost in files for lines in own.lines_of(lost)),
            }
            if isinstance(table, Stack):
                rows["incomplete_files"] = [
                    {"file": own.source, "count": int(np.count_nonzero(lost))}
                    for own, lost in files
                    if lost.any()
                ]
            return rows

        if isinstance(fit, pq.Fit):
            named: dict[str, Any] = {"response": names[0] if names else None}
            return Outcome(replace(fit, **named), rows_of(fit.n_rows, selection.is_usable[0]) | details)
        usable = [rows for rows in selection.is_usable for _ in range(len(fit) // len(selection.is_usable))]
        each = [rows_of(own.n_rows, is_used) for own, is_used in zip(fit, usable, strict=True)]
        return Outcome(fit, rows_of(max(own.n_rows for own in fit), selection.is_kept) | details, each)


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
        domain = domain and {name: domain.get(name) for name in x}
    responses = output_names(table, chosen.y)
    fit = request.fit_data(x, others, responses, domain=domain, blocks=runs.blocks)
    return Outcome.of_table(fit, table, selection, responses)


def fit_arrays(arrays: Arrays, request: Request) -> Outcome:
    chosen = _array_columns(arrays, request.wanted)
    if len(chosen.x) > 1:
        _refuse_one_domain(request.model.domain)
        if any(arrays.column(number).dtype.kind in "Mm" for number in chosen.x):
            raise BadValueError(f"{arrays.source}: dates can only be fitted as the one --x")
    x = arrays.columns(chosen.x) if len(chosen.x) > 1 else arrays.column(chosen.x[0])
    # Several columns go as one matrix, which stays on the disk.
    others = {
        role: [arrays.columns(numbers) if len(numbers) > 1 else arrays.column(numbers[0])]
        for role, numbers in chosen.others.items()
    }
    blocks = others["blocks"][0] if "blocks" in others else None
    result = request.fit_data(x, others, nan_policy="omit", blocks=blocks)
    counts = [len(arrays) - own.n_rows for own in (result if isinstance(result, pq.Fits) else [result])]
    if any(counts):
        cause = "values that are not finite" + ", or a weight of 0" * ("weight" in others)
        share = "up to " * (min(counts) < max(counts)) + f"{max(counts):,} of {len(arrays):,} rows"
        tell("warning", f"left out {share} for {cause}")
    return Outcome(result)


def _array_columns(arrays: Arrays, wanted: Wanted) -> Columns:
    """By default y is the second of two columns, or the second of two files, and x is all that is left."""
    x, others = list(map(arrays.find, wanted.x)), wanted.others(arrays.find)
    count, taken = sum(arrays.widths), {*x, *numbers_in(others)}
    free = [number for number in range(1, count + 1) if number not in taken]
    apart = [number for number in free if number > arrays.widths[0]] if len(arrays.widths) == 2 else []
    if "y" not in others and (len(free) == 1 + (not x) or apart):
        others["y"] = free[-1:] if len(free) == 1 + (not x) else apart
        free = free[: -len(others["y"])]
    if "y" not in others or not (x or len(free) == 1 or (free and apart == others["y"])):
        raise BadValueError(
            f"{arrays.source}: choose --x and --y by number, from {count} column{'s' * (count > 1)} of "
            f"{len(arrays):,} rows, or give x and y as two files"
        )
    if not (wanted.x and wanted.y):
        tell("note", f"x is column {_listing(x or free)} and y is column {_listing(others['y'])}")
    return Columns(x or free, others)


def _listing(numbers: list[int]) -> str:
    is_long_run = len(numbers) > 3 and numbers == list(range(numbers[0], numbers[-1] + 1))
    return f"{numbers[0]} to {numbers[-1]}" if is_long_run else ", ".join(map(str, numbers))


def _refuse_one_domain(domain: Any) -> None:
    if isinstance(domain, Sequence):
        raise BadValueError("--domain is for one variable", "give several as --var NAME=LO:HI")


def _note_defaults(table: Table, chosen: Columns, wanted: Wanted) -> None:
    if not (wanted.x and wanted.y):
        tell("note", f"x is column {table.listing(chosen.x)} and y is column {table.listing(chosen.y)}")
