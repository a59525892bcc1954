"""A column of dates. A pattern finds the fields in each shape, and NumPy reads them from all its cells."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polyquery._types import Indices, Mask
from polyquery.files.tables.cells import MONTHS, Cells
from polyquery.files.tables.options import DATE_ORDERS
from polyquery.files.tables.reports import CellError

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
    characters: NDArray[np.uint32]  # one row a cell
    form: re.Match[str]

    def text(self, field: str) -> str:
        return self.form.groupdict().get(field) or ""

    def number(self, field: str, default: int = 0) -> NDArray[np.int64]:
        if not self.text(field):
            return np.full(len(self.rows), default, dtype=np.int64)
        start, stop = self.form.span(field)
        digits = self.characters[:, start:stop].astype(np.int64) - ord("0")
        return np.asarray(digits @ 10 ** np.arange(stop - start)[::-1])


def holds_dates(cells: Cells) -> bool:
    """Whether most of the cells that are not missing are spelled like dates."""
    dated = [shape for shape in cells.shapes if _form(shape)]
    return bool(dated) and bool(2 * cells.having(dated).sum() > cells.having(cells.shapes).sum())


def read_dates(cells: Cells, order: str | None) -> NDArray[np.datetime64]:
    """The cells as datetime64, NaT where missing. Times that name their zone become UTC."""
    groups = _groups(cells)
    present = cells.having(cells.shapes)
    readings = {
        candidate: _read(groups, candidate, len(cells))
        for candidate in ([order] if order else _plausible_orders(groups))
    }
    invalid = {candidate: np.isnat(dates) & present for candidate, dates in readings.items()}
    best = min(readings, key=lambda candidate: int(invalid[candidate].sum()))
    if invalid[best].any():
        raise CellError(int(invalid[best].argmax()), "is not a valid date in the order of the rest")
    valid = [candidate for candidate in readings if not invalid[candidate].any()]
    for rival in valid:
        differs = (readings[rival] != readings[best]) & present
        if differs.any():
            flags = " or ".join(f"--date-order {candidate}" for candidate in valid)
            raise CellError(int(differs.argmax()), f"is ambiguous: pass {flags}")
    return readings[best]


def _form(shape: str) -> re.Match[str] | None:
    for pattern in _FORMS:
        match = pattern.fullmatch(shape)
        if match and ("name" not in pattern.groupindex or _month_number(match["name"])):
            return match
    return None


def _month_number(name: str) -> int:
    return next((number for number, month in enumerate(MONTHS, 1) if month.startswith(name.lower())), 0)


def _groups(cells: Cells) -> list[_Group]:
    texts = np.array(cells.text.split("\n"), dtype=object)
    groups: list[_Group] = []
    for shape, rows in cells.rows_by_shape().items():
        form = _form(shape)
        if form is None:
            raise CellError(int(rows[0]), "is not a date; write it like 2024-01-31 or 2024-01-31 14:30")
        if groups and bool(form["zone"]) != bool(groups[0].form["zone"]):
            raise CellError(int(rows[0]), "cannot be compared with the rest: only some times have a zone")
        characters = texts[rows].astype(f"U{len(shape)}").view(np.uint32).reshape(len(rows), -1)
        groups.append(_Group(rows, characters, form))
    return groups


def _plausible_orders(groups: list[_Group]) -> tuple[str, ...]:
    unordered = [group for group in groups if group.text("first")]
    if all(group.text("mark") == "." for group in unordered):
        return ("dmy",)  # no country puts the month first and uses points
    if all(len(group.text("first")) == len(group.text("last")) for group in unordered):
        return DATE_ORDERS
    return ("dmy", "mdy")


def _read(groups: list[_Group], order: str, count: int) -> NDArray[np.datetime64]:
    """The dates if the fields come in this order; NaT where that gives no real date."""
    unit = _unit(groups)
    dates = np.full(count, "NaT", dtype=f"datetime64[{unit}]")
    for group in groups:
        days, real_day = _days(group, order, unit)
        times, real_time = _times(group)
        real = real_day & real_time
        dates[group.rows[real]] = days[real].astype(dates.dtype) + times[real].astype(f"timedelta64[{unit}]")
    return dates


def _unit(groups: list[_Group]) -> str:
    if not any(group.text("hour") for group in groups):
        return "D"
    decimals = max(len(group.text("fraction")) for group in groups)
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
