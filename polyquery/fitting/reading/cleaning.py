"""A block of the user's columns: converted, checked, freed of the rows that do not count, and summed up."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from polyquery._types import Floats
from polyquery.errors import BadValueError, argument
from polyquery.inputs.dates import Clock
from polyquery.kernels.passes import Chunk, add
from polyquery.kernels.summaries import Extremes, Span

NAN_POLICIES = ("raise", "omit")
GAPS = "gaps"  # the policy for one of several outputs: a NaN in y leaves the row out, and nothing else does
NAMES = ("x", "y", "sample_weight", "sigma")


class Survey(NamedTuple):
    """All that the first pass learns about the rows that count. Those of two blocks add up."""

    size: int
    x: Span
    y: Span
    total_weight: float
    scales: Span
    extremes: Extremes | None  # in one variable
    thinned: list[list[Any]]  # for each block, every so many entries of the four columns

    def __add__(self, other: Any) -> Survey:
        return Survey(*map(add, self, other))


@dataclass(frozen=True)
class Reader:
    """Turns slices of the user's columns into chunks."""

    p: float
    clock: Clock | None
    nan_policy: str
    unit: float = 1.0
    trusted: bool = False  # a pass has found that every row counts

    def chunk(self, start: int, *raw: Any) -> Chunk | None:
        columns = self.floats(raw) if self.trusted else self.cleaned(start, *raw)
        return None if columns is None else Chunk(columns[0], columns[1], self.scale(*columns[2:]), start)

    def surveyed(self, stride: int, start: int, *raw: Any) -> Survey | None:
        if raw[2] is raw[3] is None and not any(map(np.ma.isMaskedArray, raw[:2])):
            survey = self._survey_of(self.floats(raw), stride, start)
            if _is_finite(survey.x) and _is_finite(survey.y):  # so is every value, then
                return survey
        columns = self.cleaned(start, *raw)
        return None if columns is None else self._survey_of(columns, stride, start)

    def _survey_of(self, columns: list[Any], stride: int, start: int) -> Survey:
        x, y, weight, sigma = columns
        scale, total = None, float(len(x))
        if weight is not None or sigma is not None:
            with np.errstate(over="ignore"):
                scale, total = self.scale(weight, sigma), total if weight is None else float(weight.sum())
        extremes = Extremes.of(x, y, scale) if x.ndim == 1 else None
        return Survey(
            len(x),
            Span.of(x) if extremes is None else extremes.span,
            Span.of(y),
            total,
            Span(1, 1) if scale is None else Span.of(scale),
            extremes,
            [[None if c is None else c[-start % stride :: stride].copy() for c in columns]],
        )

    def cleaned(self, start: int, *raw: Any) -> list[Any] | None:
        """The block's columns as float64, without the rows that do not count."""
        columns = self.floats(raw)
        masks = [np.ma.getmaskarray(c) for c in raw if isinstance(c, np.ma.MaskedArray)]
        if not masks and all(_is_sound(name, c) for name, c in zip(NAMES, columns, strict=True)):
            return columns
        keep = np.ones(len(columns[0]), bool) if columns[2] is None else columns[2] != 0
        for mask in masks:
            keep &= ~_by_row(mask)
        if self.nan_policy == GAPS:
            keep &= ~np.isnan(columns[1])
        for name, column in zip(NAMES, columns, strict=True):
            if column is not None and self.nan_policy == "omit":
                keep &= ~_by_row(~np.isfinite(column))
            elif column is not None:
                remedy = "remove the row, or pass nan_policy='omit' to leave such rows out"
                self._refuse(name, column, keep & _by_row(~np.isfinite(column)), start, remedy)
        for name, column, least in zip(NAMES[2:], columns[2:], ("0 or more", "above 0"), strict=True):
            if column is not None:
                self._refuse(name, column, keep & (column <= 0), start, f"it must be {least}")
        return [None if c is None else c.compress(keep, axis=0) for c in columns] if keep.any() else None

    def _refuse(self, name: str, column: Floats, bad: Floats, start: int, remedy: str) -> None:
        if bad.any():
            row = int(bad.argmax())
            value = "NaT" if name == "x" and self.clock else column[row]
            raise BadValueError(argument(name) + f" is {value} in row {start + row}", f"{remedy}")

    def floats(self, raw: tuple[Any, ...]) -> list[Any]:
        x = raw[0] if self.clock is None else self.clock.numbers(np.asarray(raw[0]))
        x = np.ascontiguousarray(x, np.float64) if x.ndim == 1 else np.asarray(x, np.float64)  # in any order
        return [x, *(None if c is None else np.ascontiguousarray(c, np.float64) for c in raw[1:])]

    def scale(self, weight: Floats | None, sigma: Floats | None) -> Floats | None:
        if weight is None:
            return None if sigma is None else 1 / (sigma * self.unit)
        return weight ** (1 / self.p) / (self.unit if sigma is None else sigma * self.unit)


def _by_row(flags: Any) -> Any:
    return flags if flags.ndim == 1 else np.asfortranarray(flags).any(axis=1)  # short rows reduce slowly


def _is_sound(name: str, column: Floats | None) -> bool:
    return column is None or (bool(np.isfinite(column).all()) and (name in ("x", "y") or column.min() > 0))


def _is_finite(span: Span) -> bool:
    if isinstance(span.low, float):
        return math.isfinite(span.low) and math.isfinite(span.high)
    return bool(np.isfinite([span.low, span.high]).all())
