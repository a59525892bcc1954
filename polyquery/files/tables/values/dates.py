"""A column of dates. A pattern finds the fields in each shape, and NumPy reads them from all its cells."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polyquery._types import Indices, Mask
from polyquery.files.tables.options import DATE_ORDERS
from polyquery.files.tables.reports import CellError
from polyquery.files.tables.values.cells import MONTHS, Cells, Shapes, number_in

_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_CLOCK = (
    r"(?:(?:T|,? +)(?P<hour>00?):(?P<minute>00)(?::(?P<second>00)(?:[.,](?P<fraction>0{1,9}))?)?"
    r" ?(?P<half>[ap]m)? ?(?P<zone>Z|UTC|GMT|(?P<sign>[-+])(?P<zone_hour>00)(?::?(?P<zone_minute>00))?)?)?"
)
_NAME = r"(?P<name>[a-z]{3,9})\.?"
_DAY = r"(?P<day>00?)(?:st|nd|rd|th|\.)?"
_FORMS = [
    re.compile(rf"\s*{_WEEKDAY}{form}{_CLOCK}\s*", re.IGNORECASE)
    for form in (
        r"(?P<year>0000)(?P<mark>[-/.])(?P<month>00?)(?P=mark)(?P<day>00?)",
        r"(?P<year>0000)[-/](?P<month>00)",
        r"(?P<first>00?)(?P<mark>[-/.])(?P<middle>00?)(?P=mark)(?P<last>0000|00)",
        rf"{_DAY}[- /]{_NAME}[- /](?P<year>0000|00)",
        rf"{_NAME}[- /](?:{_DAY},?[- /])?(?P<year>0000)",
    )
]
_FIELD_OF_LETTER = {"d": "day", "m": "month", "y": "year"}
_CENTURY_PIVOT = 69  # as in POSIX: 68 is 2068, and 69 is 1969
_NANOSECOND_YEARS = (1678, 2261)  # what 64 bits of nanoseconds can hold


@dataclass(frozen=True)
class _Group:
    """The cells of one shape."""

    rows: Indices
    characters: NDArray[Any]  # one row a cell
    form: re.Match[str]

    def text(self, field: str) -> str:
        return self.form.groupdict().get(field) or ""

    def number(self, field: str, default: int = 0) -> NDArray[np.int64]:
        if not self.text(field):
            return np.full(len(self.rows), default, dtype=np.int64)
        return number_in(self.characters, self.form.span(field))


@dataclass(frozen=True)
class Dates:
    """How a column of dates is read: in which unit, and in which orders its fields may come."""

    unit: str
    orders: tuple[str, ...]

    @staticmethod
    def of(cells: Shapes, order: str | None) -> "Dates":
        forms = _forms(cells)
        return Dates(_unit(forms), (order,) if order else _plausible_orders(forms))

    def settled(self, shapes: Shapes, blocks: Callable[[], Iterable[Cells]]) -> "Dates":
        """With the order in which the fewest cells are invalid. Sound orders that disagree are refused."""
        if len(self.orders) == 1:
            return self
        invalid, start = dict.fromkeys(self.orders, 0), 0
        differences: dict[tuple[str, str], int] = {}
        for cells in blocks():
            groups, present = _groups(cells), cells.having(cells.shapes)
            readings = {order: _read(groups, order, self.unit, len(cells)) for order in self.orders}
            for order, dates in readings.items():
                invalid[order] += int(np.count_nonzero(np.isnat(dates) & present))
            for pair in combinations(self.orders, 2):
                if (differs := (readings[pair[0]] != readings[pair[1]]) & present).any():
                    differences.setdefault(pair, start + int(differs.argmax()))
            start += len(cells)
        valid = [order for order in self.orders if not invalid[order]]
        for rival in valid:
            if (row := differences.get((valid[0], rival))) is not None:
                flags = " or ".join(f"--date-order {order}" for order in valid)
                raise CellError(row, f"is ambiguous: pass {flags}")
        return Dates(self.unit, (min(self.orders, key=invalid.__getitem__),))

    def read(self, cells: Cells) -> NDArray[np.datetime64]:
        dates = _read(_groups(cells), self.orders[0], self.unit, len(cells))
        if (is_invalid := np.isnat(dates) & cells.having(cells.shapes)).any():
            raise CellError(int(is_invalid.argmax()), "is not a valid date in the order of the rest")
        return dates


def holds_dates(cells: Shapes) -> bool:
    """Whether most of the cells that are not missing are spelled like dates."""
    return 2 * cells.count(filter(_form, cells.shapes)) > cells.count(cells.shapes)


def read_dates(cells: Cells, order: str | None) -> NDArray[np.datetime64]:
    """The cells as datetime64, NaT where missing. Times that name their zone become UTC."""
    return Dates.of(cells, order).settled(cells, lambda: [cells]).read(cells)


def has_zone(cell: str) -> bool:
    """Whether this is a time that names its zone."""
    form = _form(re.sub(r"\d", "0", cell))
    return bool(form and form["zone"])


def _form(shape: str) -> re.Match[str] | None:
    for pattern in _FORMS:
        match = pattern.fullmatch(shape)
        if match and ("name" not in pattern.groupindex or _month_number(match["name"])):
            return match
    return None


def _month_number(name: str) -> int:
    return next((number for number, month in enumerate(MONTHS, 1) if month.startswith(name.lower())), 0)


def _forms(cells: Shapes) -> list[re.Match[str]]:
    forms: list[re.Match[str]] = []
    for shape in cells.shapes:
        if (form := _form(shape)) is None:
            raise CellError(
                cells.first_row(shape), "is not a date; write it like 2024-01-31 or 2024-01-31 14:30"
            )
        if forms and bool(form["zone"]) != bool(forms[0]["zone"]):
            raise CellError(
                cells.first_row(shape), "cannot be compared with the rest: only some times have a zone"
            )
        forms.append(form)
    return forms


def _groups(cells: Cells) -> list[_Group]:
    pairs = zip(cells.rows_by_shape().values(), _forms(cells), strict=True)
    return [_Group(rows, cells.characters(rows, len(form.string)), form) for rows, form in pairs]


def _plausible_orders(forms: list[re.Match[str]]) -> tuple[str, ...]:
    unordered = [form for form in forms if "first" in form.re.groupindex]
    if all(form["mark"] == "." for form in unordered):
        return ("dmy",)  # no country puts the month first and uses points
    if all(len(form["first"]) == len(form["last"]) for form in unordered):
        return DATE_ORDERS
    return ("dmy", "mdy")


def _read(groups: list[_Group], order: str, unit: str, count: int) -> NDArray[np.datetime64]:
    """The dates if the fields come in this order; NaT where that gives no real date."""
    dates = np.full(count, "NaT", dtype=f"datetime64[{unit}]")
    for group in groups:
        days, real_day = _days(group, order, unit)
        times, real_time = _times(group)
        real = real_day & real_time
        dates[group.rows[real]] = days[real].astype(dates.dtype) + times[real].astype(f"timedelta64[{unit}]")
    return dates


def _unit(forms: list[re.Match[str]]) -> str:
    if not any(form["hour"] for form in forms):
        return "D"
    decimals = max(len(form["fraction"] or "") for form in forms)
    return "s" if decimals == 0 else "us" if decimals <= 6 else "ns"


def _days(group: _Group, order: str, unit: str) -> tuple[NDArray[Any], Mask]:
    field = {name: name for name in _FIELD_OF_LETTER.values()}
    if group.text("first"):
        field = dict(zip(map(_FIELD_OF_LETTER.__getitem__, order), ("first", "middle", "last"), strict=True))
    year, day = group.number(field["year"]), group.number(field["day"], default=1)
    month = group.number(field["month"], default=_month_number(group.text("name")))
    if len(group.text(field["year"])) <= 2:
        year = year + np.where(year < _CENTURY_PIVOT, 2000, 1900)
    months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    real = (month >= 1) & (month <= 12) & (days.astype(months.dtype) == months)
    if unit == "ns":
        real &= (year >= _NANOSECOND_YEARS[0]) & (year <= _NANOSECOND_YEARS[1])
    return days, real


def _times(group: _Group) -> tuple[NDArray[Any], Mask]:
    hour, minute, second = map(group.number, ("hour", "minute", "second"))
    real = (hour < 24) & (minute < 60) & (second < 60)
    if half := group.text("half").lower():
        real &= hour <= 12
        hour = hour % 12 + (12 if half == "pm" else 0)
    offset = 60 * group.number("zone_hour") + group.number("zone_minute")
    minutes = 60 * hour + minute + (offset if group.text("sign") == "-" else -offset)
    fraction = group.number("fraction") * 10 ** (9 - len(group.text("fraction")))
    return ((60 * minutes + second) * 10**9 + fraction).astype("timedelta64[ns]"), real
