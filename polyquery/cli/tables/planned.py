"""A sheet together with its plan, for the commands that take one back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from polyquery._types import Floats
from polyquery.cli.destinations import require_writable
from polyquery.cli.tables.columns import Columns, Wanted, choose_columns, paired
from polyquery.cli.terminal import tell
from polyquery.designs import FORMAT, VERSION, Design, design_from_document
from polyquery.designs.aim import Aim
from polyquery.designs.results import is_astray
from polyquery.errors import BadValueError
from polyquery.files.documents import read_document
from polyquery.files.sheet import RUN, delimiter_for, encoded, new_sheet, plan_beside
from polyquery.files.tables import Table

_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", "")
_BINARY_SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".parquet")


@dataclass(frozen=True)
class ModelFlags:
    """What the flags say about the polynomial. None leaves it to the plan, or to the default."""

    degree: Any
    p: float | None
    domain: Any
    interactions: int | None

    def over(self, aim: Aim) -> Aim:
        """The plan's aim, with these flags in place of its own choices."""
        domain, names = aim.space.given, aim.space.names or ()
        if isinstance(self.domain, Mapping) and set(self.domain) <= set(names):
            domain = domain | self.domain
        elif self.domain is not None:
            if (len(self.domain) if isinstance(self.domain, Mapping) else 1) != len(aim.space):
                labels = ", ".join(aim.space.labels)
                raise BadValueError(
                    f"the plan has the variables {labels}", "use --var with those, or --no-plan"
                )
            domain = self.domain if isinstance(self.domain, Mapping) or not names else {names[0]: self.domain}
        return Aim.checked(
            aim.degree if self.degree is None else self.degree,
            domain,
            aim.norm.p if self.p is None else self.p,
            aim.interactions if self.interactions is None else self.interactions,
        )


def read_plan(path: Path) -> Design:
    try:
        document = read_document(path, {FORMAT: VERSION})
    except OSError as error:
        raise BadValueError(f"the plan {path}: {error.strerror or error}") from None
    try:
        return design_from_document(document)
    except (KeyError, IndexError, TypeError, ValueError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise BadValueError(f"the plan {path} is damaged: {cause}") from None


def require_apart(inputs: Sequence[str | Path | None], **outputs: str | None) -> None:
    """Not even --force lets a command write something else over the files that it reads."""
    existing = [Path(name) for name in inputs if name is not None and Path(name).is_file()]
    for flag, name in outputs.items():
        if name is not None and Path(name).is_file() and any(map(Path(name).samefile, existing)):
            raise BadValueError(f"--{flag} {name} is a file that this command reads", "choose another name")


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
        blank = encoded(new_sheet(design._aim.space.labels, design._rows.tolist(), delimiter_for(sheet)))
    except ValueError:
        return False
    return size == len(blank) and sheet.read_bytes() == blank


def sheet_columns(table: Table, wanted: Wanted, aim: Aim) -> Columns:
    """The columns of a sheet, with those of x in the order of the plan's variables."""
    labels = aim.space.labels
    if wanted.x and len(wanted.x) != len(labels):
        raise BadValueError(f"the plan has the variables {', '.join(labels)}", "give one --x for each")
    chosen = choose_columns(table, wanted, labels, spare=table.named(RUN))
    return Columns(list(paired(table, chosen.x, labels).values()), chosen.others)


def settled(table: Table, columns: list[int], aim: Aim) -> Table:
    """Where the file leaves it open what a setting such as 1,234 means, the plan's domain decides."""
    if table.options.decimal is not None or _points(table, columns) is not None:
        return table
    readings = {mark: _points(table.with_decimal(mark), columns) for mark in ("point", "comma")}
    marks = [
        mark for mark, points in readings.items() if points is not None and not is_astray(aim, points).any()
    ]
    if len(marks) != 1:
        return table
    tell("note", f"read with a decimal {marks[0]}, which alone puts the runs in the planned domain")
    return table.with_decimal(marks[0])


def _points(table: Table, columns: list[int]) -> Floats | None:
    try:
        return np.column_stack([table.column(number).astype(float) for number in columns])
    except ValueError:
        return None
