"""Dates and durations as x."""

from __future__ import annotations

import datetime
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from polyquery._types import Floats
from polyquery._units import library_of, with_numpy_mask
from polyquery.errors import BadTypeError, argument, warn
from polyquery.kernels.cluster import is_dask

_SECOND = np.timedelta64(1, "s")
_SECONDS = {"D": 86400.0, "s": 1.0}
_KINDS = {"M": "dates", "m": "durations"}


def as_times(values: Any) -> Floats | None:
    """A datetime64 or timedelta64 array if the values are times, else None. Time zones become UTC."""
    if getattr(getattr(values, "dtype", None), "tz", None) is not None:  # a zoned pandas column
        if library_of(values) == "xarray":
            values = values.to_index() if values.ndim else values.expand_dims("row").to_index()[0]
        values = getattr(values, "dt", values).tz_convert(None)
    try:
        array = values if isinstance(values, np.ndarray) else np.asarray(values)
    except ValueError:
        return None
    if array.dtype.kind in _KINDS:
        return array
    if array.dtype.kind == "O":
        first = next((item for item in array.flat if item is not None), None)
        if isinstance(first, datetime.date | datetime.timedelta | np.datetime64 | np.timedelta64):
            kind = "m8" if isinstance(first, datetime.timedelta | np.timedelta64) else "M8"
            return np.array([_scalar(item, row) for row, item in enumerate(array.flat)], kind).reshape(
                array.shape
            )
    return None


def zone_of(values: Any) -> str | None:
    """The name of the times' zone, if they have one."""
    if isinstance(values, Sequence) and not isinstance(values, str):
        return zone_of(next((item for item in values if item is not None), None))
    if isinstance(values, datetime.datetime):
        return None if values.tzinfo is None else str(values.tzinfo)
    kind = getattr(values, "type" if library_of(values) == "pyarrow" else "dtype", None)
    if isinstance(kind, np.dtype):
        holds_objects = kind.kind == "O" and not is_dask(values)
        return zone_of(np.asarray(values).ravel().tolist()) if holds_objects else None
    kind = getattr(kind, "pyarrow_dtype", kind)
    zone = getattr(kind, "tz", None) or getattr(kind, "time_zone", None)  # pandas and pyarrow; polars
    return None if zone is None else str(zone)


def _scalar(item: Any, row: int) -> Any:
    if hasattr(item, "to_numpy"):  # pandas' scalars, which keep nanoseconds
        return item.to_numpy()
    if isinstance(item, datetime.datetime) and item.tzinfo is not None:
        return item.astimezone(datetime.UTC).replace(tzinfo=None)
    if item is None or isinstance(item, datetime.date | datetime.timedelta | np.datetime64 | np.timedelta64):
        return item
    raise BadTypeError(argument("x") + f" mixes times with {item!r} in row {row}", "give times only")


@dataclass(frozen=True)
class Clock:
    """Counts time from an origin, in days ("D") or seconds ("s")."""

    origin: Any  # datetime64, or a zero timedelta64 for durations
    unit: str
    zone: str | None = None  # that of the dates which were fitted. If they had one, the origin is in UTC.

    @staticmethod
    def of(times: Floats) -> Clock:
        """Count from the earliest of some times: in days if they span a day or more, else in seconds."""
        if times.dtype.kind == "m" and np.datetime_data(times.dtype)[0] in "YM":
            raise BadTypeError(
                argument("x") + " counts months or years, which have no fixed length", "give days or numbers"
            )
        origin = times.min() if times.dtype.kind == "M" else np.timedelta64(0, "s")
        span = np.ptp(Clock(origin, "D").numbers(times))
        return Clock(origin, "D" if span >= 1 else "s")

    @property
    def has_dates(self) -> bool:
        """Whether it counts dates, and not durations."""
        return bool(self.origin.dtype.kind == "M")

    def __str__(self) -> str:
        unit = "days" if self.unit == "D" else "seconds"
        return f"{unit} since {self.origin}{self.zone_note}" if self.has_dates else unit

    @property
    def zone_note(self) -> str:
        """What follows a date that is shown."""
        return "" if self.zone is None else " UTC"

    def checked(self, name: str, values: Any) -> Floats:
        """A user's times as numbers."""
        times = as_times(values)
        if times is None and np.asarray(values).dtype.kind == "U":
            with suppress(ValueError):  # text that is no date is refused below
                times = np.asarray(values, "datetime64")
        if times is None or times.dtype.kind != self.origin.dtype.kind:
            raise BadTypeError(
                f"this fit takes {_KINDS[self.origin.dtype.kind]} as {name}, got {values!r:.80}",
                "give NumPy or Python ones",
            )
        self._warn_if_zones_clash(name, values)
        times = with_numpy_mask(times)
        return np.where(np.ma.getmask(times), np.nan, self.numbers(np.ma.getdata(times)))

    def _warn_if_zones_clash(self, name: str, values: Any) -> None:
        """NumPy's dates cannot have a zone, and are how a fit shows its own, so they pass for UTC."""
        zone = zone_of(values)
        first = values[0] if isinstance(values, list | tuple) and values else values
        if zone is not None and self.zone is None:
            warn(
                f"{name} is in the zone {zone} and was converted to UTC, but the fitted dates had no zone; "
                "if they were local times, drop the zone here too",
                "time-zone",
            )
        elif zone is None and self.zone not in (None, "UTC") and library_of(first) != "numpy":
            warn(
                f"{name} has no zone and is taken as UTC, but the fitted dates were in {self.zone}; "
                "give it a zone",
                "time-zone",
            )

    def numbers(self, times: Floats) -> Floats:
        """Time since the origin, with NaN for NaT.

        Whole seconds are counted apart from the rest, since NumPy wraps around at 292 years of nanoseconds.
        """
        (whole, rest), (whole_origin, rest_origin) = _split(times), _split(np.asarray(self.origin))
        return np.asarray(((whole - whole_origin) / _SECOND + (rest - rest_origin)) / _SECONDS[self.unit])

    def times(self, numbers: Floats) -> Floats:
        """The times that numbers stand for, to the microsecond."""
        return self.origin + np.round(numbers * _SECONDS[self.unit] * 1e6).astype("m8[us]")

    def time(self, number: float) -> Any:
        """The time that a number stands for, to the microsecond."""
        micros = np.timedelta64(round(number * _SECONDS[self.unit] * 1e6), "us")
        return self.origin + (
            micros.astype("m8[s]") if micros % _SECOND == np.timedelta64(0, "s") else micros
        )


def _split(times: Floats) -> tuple[Floats, Floats]:
    whole = times.astype(f"{times.dtype.kind}8[s]")
    return whole, (times - whole) / _SECOND
