"""A fit as the formula of one spreadsheet cell."""

from __future__ import annotations

import itertools
import math
import re
import string
from collections.abc import Sequence
from decimal import ROUND_CEILING, Context
from typing import Any

import numpy as np

from polyquery.errors import BadValueError, argument
from polyquery.inputs.dates import Clock
from polyquery.models.record import FitRecord
from polyquery.models.schemes.expressions import Scheme, evaluate, product, quotient, total
from polyquery.models.schemes.names import Names
from polyquery.output.export.accuracy import LOOSEST, Reference, TooLargeError
from polyquery.output.export.infix import Text, infix

# Excel's own limits.
_MOST_CHARACTERS, _MOST_LEVELS, _MOST_CASES, _DIGITS = 8192, 64, 254, 15
_SMALLEST, _LARGEST = 2.2251e-308, 9.99999999999999e307
_LAST_COLUMN, _LAST_ROW = "XFD", 1_048_576
# Before this day, Excel counts a 29 February 1900 that never was, and then has no dates at all.
_FIRST_DATE, _LAST_DATE = np.datetime64("1900-03-01"), np.datetime64("9999-12-31")

_CELL = re.compile(r"\$?([A-Za-z]{1,3})\$?([1-9][0-9]{0,6})")
_NOT_MATCHABLE = re.compile(r"[*?~\x00-\x1f]")
_DAY = 86400.0


def to_excel(record: FitRecord, cells: str | Sequence[str] | None) -> str:
    model = record.model
    inputs = [Text(cell) for cell in _checked_cells(cells, model.space.labels)]
    if model.space.clock is not None:
        inputs = [_as_counted(inputs[0], model.space.clock, model.space.given)]
    for j in model.space.categories:
        inputs[j] = _as_place(inputs[j], model.space.variables[j].law["levels"])
    schemes = model.schemes(Names.of(model.space), is_inline=True)
    # N of a text is 0, which is how a formula holds a comment.
    note = '+N("the time must be in UTC")' if model.space.clock and model.space.clock.zone else ""
    return Reference(record).written(
        "Excel", schemes, lambda scheme: _formula(scheme, inputs, note), LOOSEST * model.size, _rounded
    )


def _rounded(number: float) -> float:
    """The number that Excel keeps."""
    if abs(number) > _LARGEST:
        return math.nan
    return 0.0 if abs(number) < _SMALLEST else float(f"{number:.{_DIGITS}g}")


def _number(number: float) -> str:
    return f"{_rounded(number):.{_DIGITS}G}"


def _start(x: float) -> str:
    """The first number that a cell holds from a break on, so that none falls on the wrong side of a jump."""
    return _number(float(Context(_DIGITS, ROUND_CEILING).create_decimal(repr(float(x)))))


def _cases(x: Text, *cases: Text, breaks: tuple[float, ...]) -> Text:
    if len(cases) > _MOST_CASES:
        raise TooLargeError(f"it has {len(cases):,} pieces, and a formula may choose among {_MOST_CASES}")
    starts = [_number(-_LARGEST), *map(_start, breaks)]
    if len(set(starts)) < len(starts):
        raise TooLargeError(f"some of its breaks agree in all {_DIGITS} digits")
    return Text(f"CHOOSE(MATCH(1*({x.body}),{{{','.join(starts)}}},1),{','.join(it.body for it in cases)})")


_MEANINGS = {**infix(_number, "LN", "EXP", "ASINH", space="", equals="="), "cases": _cases}


def _formula(scheme: Scheme, inputs: list[Text], note: str) -> str:
    formula = "=" + scheme.run(inputs, _MEANINGS).body + note
    if len(formula) > _MOST_CHARACTERS:
        raise TooLargeError(f"it takes {len(formula):,} characters, and a cell holds {_MOST_CHARACTERS:,}")
    levels = max(itertools.accumulate((mark == "(") - (mark == ")") for mark in formula))
    if levels > _MOST_LEVELS:
        raise TooLargeError(f"it takes {levels} nested levels, and a formula may have {_MOST_LEVELS}")
    return formula


def default_cells(count: int) -> list[str]:
    columns = (first + last for first in ["", *string.ascii_uppercase] for last in string.ascii_uppercase)
    return [f"{column}1" for column in itertools.islice(columns, count)]


def _checked_cells(cells: str | Sequence[str] | None, labels: Sequence[str]) -> list[str]:
    """A cell for each variable: by default A1, B1 and so on."""
    if cells is None:
        return default_cells(len(labels))
    listed = [cell.strip() for cell in cells.split(",")] if isinstance(cells, str) else list(cells)
    places = set(map(_place, listed))
    if len(listed) != len(labels) or len(places) != len(labels):
        raise BadValueError(
            argument("cells") + f" must name a different cell for each of {list(labels)}, got {cells!r}"
        )
    return [cell.upper() for cell in listed]


def _place(cell: object) -> tuple[str, int]:
    if isinstance(cell, str) and (match := _CELL.fullmatch(cell)):
        column, row = match[1].upper().rjust(len(_LAST_COLUMN)), int(match[2])
        if column <= _LAST_COLUMN and row <= _LAST_ROW:
            return column, row
    raise BadValueError(argument("cells") + f" must be references such as A2 or $B$1, got {cell!r:.80}")


def _as_place(cell: Text, levels: list[str]) -> Text:
    """The place of a category's level, from a cell that holds its name. An unknown one gives #N/A."""
    if len({level.casefold() for level in levels}) < len(levels) or _NOT_MATCHABLE.search("".join(levels)):
        raise BadValueError(
            f"Excel cannot tell the levels {levels} apart: it ignores case, and takes * ? ~ for patterns",
            "rename them",
        )
    texts = ",".join('"' + level.replace('"', '""') + '"' for level in levels)
    return Text(f'(MATCH({cell.body}&"",{{{texts}}},0)-1)')


def _as_counted(cell: Text, clock: Clock, domain: tuple[Any, Any]) -> Text:
    """The polynomial's x, from a cell that holds a time as spreadsheets do: in days."""
    values, seconds = {"cell": cell}, 0.0
    days = total("cell")
    if clock.has_dates:
        midnight, *ends = (time.astype("M8[D]") for time in (clock.origin, *domain))
        if ends[0] < _FIRST_DATE or ends[1] > _LAST_DATE:
            raise BadValueError(
                f"Excel's dates run from {_FIRST_DATE} to {_LAST_DATE}, and this fit's from {ends[0]} to "
                f"{ends[1]}",
                "fit numbers, such as years, instead",
            )
        values["midnight"] = Text("-DATE({0.year},{0.month},{0.day})".format(midnight.item()))
        days, seconds = total("cell", "midnight"), float((clock.origin - midnight) / np.timedelta64(1, "s"))
    if clock.unit == "s":
        return evaluate(total(product(days, _DAY), -seconds), values, _MEANINGS)
    return evaluate(total(days, quotient(-seconds, _DAY) if seconds else 0.0), values, _MEANINGS)
