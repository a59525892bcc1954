"""A sheet together with its plan, for the commands that take one back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import polyquery as pq
from polyquery.cli.destinations import require_writable
from polyquery.cli.tables.columns import Columns, Wanted, choose_columns, paired
from polyquery.cli.terminal import tell
from polyquery.errors import BadValueError
from polyquery.files.sheet import RUN, delimiter_for, encoded, new_sheet, plan_beside
from polyquery.files.tables import Table

_SLACK = 0.05  # the part of an interval by which a setting may miss it
_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", "")
_BINARY_SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".parquet")


@dataclass(frozen=True)
class ModelFlags:
    """What the flags say about the polynomial. None leaves it to the plan, or to the default."""

    degree: Any
    p: float | None
    domain: Any
    interactions: int | None

    def domain_over(self, design: pq.Design) -> Any:
        """The plan's domain, with --domain or --var in place of its own parts."""
        planned, given = design.domain, self.domain
        if given is None:
            return planned
        names = list(planned) if isinstance(planned, Mapping) else []
        if isinstance(given, Mapping) and set(given) <= set(names):
            return planned | given
        if (len(given) if isinstance(given, Mapping) else 1) != len(design.ranges):
            raise BadValueError(
                f"the plan has the variables {', '.join(design.ranges)}", "use --var with those, or --no-plan"
            )
        return given if isinstance(given, Mapping) or not names else {names[0]: given}


def read_plan(path: Path, remedy: str = "") -> pq.Design:
    """The plan in a file. `remedy` is the command's own advice on one that cannot be read."""
    try:
        design = pq.load(path)
    except OSError as error:
        raise BadValueError(f"the plan {path}: {error.strerror or error}", remedy) from None
    except pq.InputError as error:
        raise BadValueError(
            f"the plan {error.problem}", ", or ".join(filter(None, [error.remedy, remedy]))
        ) from None
    if not isinstance(design, pq.Design):
        raise BadValueError(f"{path} is a model, not a plan", remedy)
    return design


def runs_of(design: pq.Design) -> NDArray[Any]:
    """The points, as a row a run."""
    return design.points.reshape(len(design.points), -1)


def as_points(columns: Sequence[NDArray[Any]], domain: Any) -> NDArray[Any]:
    """A column for each variable, in the shape that the library takes for this domain."""
    return np.column_stack(columns) if isinstance(domain, Mapping | list) else columns[0]


def require_replaceable(sheet: Path, force: bool) -> None:
    """Only a sheet that nobody has written in may be replaced, and only a plan that no other sheet needs."""
    plan = plan_beside(sheet)
    if sheet.suffix.lower() not in _TEXT_SUFFIXES:
        raise BadValueError(f"--out {sheet}: a sheet is written as text, so end its name in .csv or .tsv")
    require_writable("--out", sheet)
    require_writable("--out", plan)
    if force:
        return
    remedy = "choose another name, add runs with --extend, or pass --force to overwrite it"
    if sheet.exists() and not _is_untouched(sheet):
        raise BadValueError(f"{sheet} exists and may hold results", f"{remedy}")
    copies = (sheet.with_suffix(suffix) for suffix in (*_TEXT_SUFFIXES, *_BINARY_SUFFIXES))
    if plan.exists() and (other := next((c for c in copies if c != sheet and c.is_file()), None)):
        raise BadValueError(f"{plan} is the plan of {other}", f"{remedy}")


def _is_untouched(sheet: Path) -> bool:
    """Whether the file is empty, or just what its plan would write."""
    if (size := sheet.stat().st_size) == 0:
        return True
    try:
        design = read_plan(plan_beside(sheet))
        blank = encoded(new_sheet(list(design.ranges), runs_of(design).tolist(), delimiter_for(sheet)))
    except BadValueError:
        return False
    return size == len(blank) and sheet.read_bytes() == blank


def sheet_columns(table: Table, wanted: Wanted, labels: Sequence[str]) -> Columns:
    """The columns of a sheet, with those of x in the order of the plan's variables."""
    if wanted.x and len(wanted.x) != len(labels):
        raise BadValueError(f"the plan has the variables {', '.join(labels)}", "give one --x for each")
    chosen = choose_columns(table, wanted, labels, spare=table.named(RUN))
    return Columns(list(paired(table, chosen.x, labels).values()), chosen.others)


def settled(table: Table, columns: list[int], design: pq.Design) -> Table:
    """Where the file leaves it open what a setting such as 1,234 means, the plan's domain decides."""
    if table.options.decimal is not None or _points(table, columns) is not None:
        return table
    readings = {mark: _points(table.with_decimal(mark), columns) for mark in ("point", "comma")}
    marks = [mark for mark, points in readings.items() if points is not None and _are_near(points, design)]
    if len(marks) != 1:
        return table
    tell("note", f"read with a decimal {marks[0]}, which alone puts the runs in the planned domain")
    return table.with_decimal(marks[0])


def _are_near(points: NDArray[Any], design: pq.Design) -> bool:
    low, high = np.transpose(list(design.ranges.values()))
    slack = _SLACK * np.where(np.isfinite(high - low), high - low, 0)
    return not ((points < low - slack) | (points > high + slack)).any()


def _points(table: Table, columns: list[int]) -> NDArray[Any] | None:
    try:
        return np.column_stack([table.column(number).astype(float) for number in columns])
    except BadValueError:
        return None
