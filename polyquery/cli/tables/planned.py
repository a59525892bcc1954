"""A sheet together with its plan, for the commands that take one back."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polyquery as pq
from polyquery.cli.destinations import require_writable
from polyquery.errors import BadValueError
from polyquery.files.sheet import delimiter_for, encoded, new_sheet, plan_beside

_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", "")
_BINARY_SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".parquet")


@dataclass(frozen=True)
class ModelFlags:
    """What the flags say about the polynomial. None leaves it to the plan, or to the default."""

    degree: Any
    p: float | None
    domain: Any
    interactions: int | None

    def domain_over(self, design: pq.Design, remedy: str) -> Any:
        """The plan's domain, with --domain or --var in place of its own parts."""
        planned, given = design.domain, self.domain
        if given is None:
            return planned
        names = list(planned) if isinstance(planned, Mapping) else []
        if isinstance(given, Mapping) and set(given) <= set(names):
            return planned | given
        if (len(given) if isinstance(given, Mapping) else 1) != len(design.ranges):
            raise BadValueError(f"the plan has the variables {', '.join(design.ranges)}", remedy)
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


def runs_of(design: pq.Design) -> list[list[Any]]:
    """The points, as a row a run."""
    return list(design.points.reshape(len(design.points), -1).tolist())


def blank_sheet(design: pq.Design, delimiter: str) -> str:
    blocks = None if design.blocks is None else design.blocks.tolist()
    return new_sheet(list(design.ranges), runs_of(design), delimiter, design.responses, blocks)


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
        blank = encoded(blank_sheet(read_plan(plan_beside(sheet)), delimiter_for(sheet)))
    except BadValueError:
        return False
    return size == len(blank) and sheet.read_bytes() == blank
