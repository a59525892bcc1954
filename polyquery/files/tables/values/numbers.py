"""A column of numbers: which mark is the decimal one, and the values."""

import re
from collections.abc import Callable, Iterable
from itertools import compress

import numpy as np

from polyquery._types import Floats
from polyquery.files.tables.reports import CellError
from polyquery.files.tables.values.cells import Cells, Shapes, each_cell

_OTHER = {".": ",", ",": "."}
_WORD = {".": "point", ",": "comma"}
_WHOLE = re.compile(r"\s*[-+]?0+\s*")
MAX_EXACT_INTEGER = 2**53  # in float64
_BARE_EXPONENT = re.compile(r"(?<=\d)(?=[-+]\d)")  # Fortran drops the E before three digits: 0.12-105


def _grammar(decimal: str) -> re.Pattern[str]:
    """The shapes of numbers with this decimal mark. Thousands come in threes, or in Indian twos."""
    grouped = rf"0{{1,3}}(?P<group>[{_OTHER[decimal]} '])(?:(?:000(?P=group))*|(?:00(?P=group))+)000"
    plain = rf"(?:(?:0+|{grouped})(?:[{decimal}]0*)?|[{decimal}]0+)(?:[eEdD][-+]?0+)?"
    return re.compile(rf"\s*[-+]?(?:{plain}|0?[{decimal}]0+[-+]000)\s*")


_GRAMMARS = {decimal: _grammar(decimal) for decimal in _OTHER}


def check_numbers(cells: Shapes, decimal: str) -> None:
    if (misfit := _first_misfit(cells, decimal)) is not None:
        raise misfit


def read_numbers(cells: Cells, decimal: str) -> Floats:
    """The cells as float64, NaN where missing."""
    check_numbers(cells, decimal)
    if (values := cells.plain_numbers(decimal)) is not None:
        return values
    text = cells.text
    if not set(",dD '").isdisjoint("".join(cells.shapes)) or decimal == ",":
        text = text.translate(str.maketrans(f"{decimal}dD", ".ee", f"{_OTHER[decimal]} '"))
    if any(map(_BARE_EXPONENT.search, cells.shapes)):
        text = _BARE_EXPONENT.sub("e", text)
    if not cells.any_missing:
        return np.fromiter(map(float, each_cell(text)), np.float64)
    present = cells.having(cells.shapes)
    values = np.full(len(cells), np.nan)
    values[present] = np.fromiter(map(float, compress(each_cell(text), present.tolist())), np.float64)
    return values


def has_long_integers(cells: Shapes) -> bool:
    """Whether the cells are all whole numbers, and float64 may be too short for some."""
    is_long = any(shape.count("0") >= len(str(MAX_EXACT_INTEGER)) for shape in cells.shapes)
    return is_long and not cells.any_missing and all(map(_WHOLE.fullmatch, cells.shapes))


def could_group(cells: Shapes, mark: str) -> bool:
    """Whether the mark occurs, and by the shapes alone could separate thousands."""
    shapes = cells.shapes
    return any(mark in shape for shape in shapes) and all(map(_GRAMMARS[_OTHER[mark]].fullmatch, shapes))


def decimal_mark(cells: Shapes, delimiter: str, marks_elsewhere: Callable[[], set[str]]) -> str:
    """The column's decimal mark, from its own cells or failing that from the other columns'."""
    possible = _possible_marks(cells)
    if not possible:  # the column is damaged; blame the cells that are in the minority
        return max(_OTHER, key=lambda mark: cells.count(_fitting(cells, mark)))
    if len(possible) == 1:
        _check_thousands(cells, possible[0])
        return possible[0]
    used = [mark for mark in _OTHER if any(mark in shape for shape in cells.shapes)]
    if not used:
        return "."
    if len(used) == 1:
        mark = _settle(used[0], cells, delimiter, marks_elsewhere())
        if mark is not None:
            return mark
    raise _ambiguity(cells, used[-1])


def proven_marks(columns: Iterable[Shapes]) -> set[str]:
    """The decimal marks that some column cannot be read without."""
    marks = set()
    for cells in columns:
        possible = _possible_marks(cells)
        if len(possible) == 1 and any(possible[0] in shape for shape in cells.shapes):
            marks.add(possible[0])
    return marks


def _settle(used: str, cells: Shapes, delimiter: str, elsewhere: set[str]) -> str | None:
    """The decimal mark of a column in which every marked cell is like 1,234, or every one like 1.234."""
    if used == ",":
        return next(iter(elsewhere)) if len(elsewhere) == 1 else None
    if elsewhere:
        return "." if elsewhere == {"."} else None
    # A point is decimal by default. Semicolons suggest otherwise, and so does 987 beside 1.234.
    has_hundreds = any(shape.strip().lstrip("+-") == "000" for shape in cells.shapes)
    return None if delimiter == ";" or (has_hundreds and delimiter != ",") else "."


def _check_thousands(cells: Shapes, decimal: str) -> None:
    """Believe in thousands marks only on proof, because slips and damage look just like them.

    The proof is a cell like 1.234,5, or a column of whole numbers like 1,234,567. A column like
    1.234.567 is no proof: that is what a spreadsheet makes of decimals from another country.
    """
    group = _OTHER[decimal]
    grouped = [shape for shape in cells.shapes if group in shape]
    if not grouped or any(decimal in shape for shape in grouped):
        return
    if decimal == "." and not any(decimal in shape for shape in cells.shapes):
        return
    repeated = [shape for shape in grouped if shape.count(group) > 1]
    if not repeated:
        raise _ambiguity(cells, group)
    raise CellError(
        cells.first_row(repeated[0]),
        "may have lost its decimal mark in a spreadsheet; export the data again, or pass "
        f"--decimal {_WORD[decimal]} if the {_WORD[group]}s really separate thousands",
    )


def _ambiguity(cells: Shapes, mark: str) -> CellError:
    return CellError(
        cells.first_row(next(shape for shape in cells.shapes if mark in shape)),
        f"is ambiguous: pass --decimal {_WORD[mark]} if the {_WORD[mark]} is a decimal mark, "
        f"or --decimal {_WORD[_OTHER[mark]]} if it separates thousands",
    )


def _possible_marks(cells: Shapes) -> list[str]:
    return [mark for mark in _OTHER if _first_misfit(cells, mark) is None]


def _fitting(cells: Shapes, decimal: str) -> list[str]:
    return list(filter(_GRAMMARS[decimal].fullmatch, cells.shapes))


def _first_misfit(cells: Shapes, decimal: str) -> CellError | None:
    """The first cell that is not a number with this decimal mark."""
    group = _OTHER[decimal]
    wrong_mark = f"has a decimal {_WORD[group]}, but the column is read with a decimal {_WORD[decimal]}"
    for shape in cells.shapes:
        if not _GRAMMARS[decimal].fullmatch(shape):
            return CellError(
                cells.first_row(shape), wrong_mark if _GRAMMARS[group].fullmatch(shape) else _diagnose(shape)
            )
    if any(group in shape for shape in cells.shapes) and (row := cells.leading_zero(group)) is not None:
        return CellError(row, wrong_mark)
    return None


def _diagnose(shape: str) -> str:
    shape = shape.strip()
    if shape.lower().lstrip("+-") in ("inf", "infinity", "∞"):
        return "is not finite; empty the cell to leave its row out"
    if re.fullmatch(r"\([0., ]+\)|[0., ]+-", shape):
        return "is not a plain number; write a negative number with its minus sign in front"
    if "0" in shape and re.search("[%$€£]", shape):
        return "is not a plain number; save the column without percent or currency signs"
    return "is not a number; correct the cell, or empty it to leave its row out"
