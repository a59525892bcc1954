"""What a narrow type does to a fit: whether that can be borne, and how the comment says it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from decimal import ROUND_UP, Context
from typing import NamedTuple

from polyquery._types import Floats
from polyquery.errors import BadValueError, Text, argument, warn
from polyquery.models.record import FitRecord
from polyquery.output.wording import accuracy

# Rounding by these parts of the values' variation deserves a warning, and leaves nothing of the curve.
_COARSE, _USELESS = 0.05, 0.5
# A fit that varies by less than this part of its size is a constant, but for float64's own rounding.
_CONSTANT = 1e-12

USE_FLOAT64 = "use " + argument("precision", "float64") + ", or fit in other units"


class Rounding(NamedTuple):
    """The largest difference between the code and the fit."""

    size: float
    is_relative: bool


class Function(NamedTuple):
    """C source in parts."""

    type: str  # of the arguments and the result
    headers: list[str]
    rounding: Rounding
    remarks: list[str]  # sentences for the comment. The first tells how the rounding was measured.
    body: list[str]
    kept_shapes: tuple[str, ...] = ()  # those that its results are known to have, rounding and all


class TooNarrowError(ValueError):
    """A type cannot hold a fit. The text says why; whoever catches this knows which other type may."""


@contextmanager
def refusing(precision: str, remedy: Callable[[], Text]) -> Iterator[None]:
    try:
        yield
    except TooNarrowError as error:
        raise BadValueError(argument("precision", precision) + f" is too narrow: {error}", remedy()) from None


def require_useful(record: FitRecord, values: Floats, moved: float, precision: str) -> None:
    """Refuse code that has `moved` the fit's values so far that they are lost. Warn if they are coarse."""
    size, variation = float(abs(values).max()), float(values.max() - values.min())
    scale = variation if variation > _CONSTANT * size else size
    is_hidden = _is_in_units_of_error(record, is_relative=False) and moved <= record.error and moved < size
    if moved <= _COARSE * scale or is_hidden:
        return
    finding = f"moves values from {values.min():.9g} to {values.max():.9g} by up to {moved:.2g}"
    if not moved < _USELESS * scale:
        raise TooNarrowError(f"it {finding}")
    warn(f"{precision} is coarse for this fit: it {finding}", "precision")


def error_in_all(record: FitRecord, rounding: Rounding) -> tuple[str, str]:
    """The error of the code in few words, and the start of a sentence on its parts."""
    moved = f"{rounded_up(rounding.size):g}" + " of the value" * rounding.is_relative
    if not _is_in_units_of_error(record, rounding.is_relative):
        return f"{accuracy(record)} before rounding", f"Rounding moves a result by up to {moved}"
    total = accuracy(replace(record, error=rounded_up(record.error + rounding.size)))
    return total, f"That is the sum of the fit's own {record.error:.3g} and of rounding by up to {moved}"


def _is_in_units_of_error(record: FitRecord, is_relative: bool) -> bool:
    """Whether a change of the values adds at most its own size to the fit's error."""
    rows = record.observations or record.scatter
    if math.isnan(record.error) or record.norm.quantile is not None or (rows and rows.sigma_kind):
        return False
    return ("relative" if record.yscale.is_log else record.weighting) == ("relative" if is_relative else "")


def rounded_up(error: float) -> float:
    return float(Context(prec=3, rounding=ROUND_UP).create_decimal(repr(float(error))))
