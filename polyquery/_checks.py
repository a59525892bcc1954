"""Validation of single arguments, for the public boundary. Each error names the argument and the remedy."""

import math
import numbers
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from polyquery._types import Floats, Seed
from polyquery._units import in_unit, with_numpy_mask
from polyquery.errors import BadTypeError, BadValueError, Text, argument

# Dense work grows with the cube of the degree: this one takes about a minute, and double would take ten.
MAX_DEGREE = 2000


def real(name: Text, value: object) -> float:
    """A real number that is not NaN."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise BadTypeError(argument(name) + f" must be a real number, got {value!r}")
    if isinstance(value, int) and abs(value) > sys.float_info.max:
        raise BadValueError(argument(name) + " is beyond the range of floating-point numbers")
    if math.isnan(value):
        raise BadValueError(argument(name) + " must be a number, got nan")
    return float(value)


def positive(name: Text, value: object) -> float:
    """A finite number above zero."""
    number = real(name, value)
    if not 0 < number < math.inf:
        raise BadValueError(argument(name) + f" must be a finite number above 0, got {value!r}")
    return number


def level(value: object) -> float:
    """A level of confidence."""
    if not 0 < (number := real("level", value)) < 1:
        raise BadValueError(
            argument("level") + f" must lie strictly between 0 and 1, such as 0.95, got {value!r}"
        )
    return number


def whole(name: Text, value: object, least: int, most: int | None = None) -> int:
    """A whole number in a range. A float such as 1e4 counts."""
    number = value if type(value) is int else real(name, value)
    if isinstance(number, float) and not number.is_integer():
        raise BadValueError(argument(name) + f" must be a whole number, got {value!r}")
    if number < least:
        raise BadValueError(argument(name) + f" must be at least {least}, got {value!r}")
    if most is not None and number > most:
        raise BadValueError(
            argument(name) + f" is {value!r}, above the limit of {most:,}", "use a smaller one"
        )
    return int(number)


def choice(name: Text, value: object, options: Sequence[str]) -> str:
    """One of a few words."""
    if not isinstance(value, str) or value not in options:
        raise BadValueError(
            argument(name) + f" must be one of {', '.join(map(repr, options))}, got {value!r}"
        )
    return value


def generator(rng: Seed) -> np.random.Generator:
    """A random generator from a seed, a generator or None."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        kind = BadTypeError if isinstance(error, TypeError) else BadValueError
        raise kind(
            argument("rng") + f" must be a whole number from 0, a numpy Generator or None, got {rng!r}"
        ) from None


def real_array(name: Text, values: Any) -> Floats:
    """An array of real numbers. A numeric array is neither copied nor converted, and keeps its mask.

    A physical unit is dropped with a warning, so a caller that knows the right one converts first.
    """
    if type(values) is not np.ndarray:
        values = with_numpy_mask(in_unit(name, values, None))
    try:
        array = np.asanyarray(values) if np.ma.isMaskedArray(values) else np.asarray(values)
    except ValueError:
        raise BadValueError(argument(name) + " is ragged", "give rows of equal length") from None
    if array.dtype.kind in "biuf":
        return array
    if array.dtype.kind == "c":
        raise BadTypeError(argument(name) + " is complex", "fit its real and imaginary parts separately")
    if array.dtype.kind in "USTO":
        # NumPy turns the numbers in a list into text too, if it holds any.
        return _from_objects(name, np.array(values, object) if isinstance(values, list | tuple) else array)
    raise BadTypeError(argument(name) + f" must hold real numbers, got dtype {array.dtype}")


def _from_objects(name: Text, array: Floats) -> Floats:
    result, width = np.full(array.size, np.nan), math.prod(array.shape[1:])
    for index, item in enumerate(array.ravel().tolist()):
        row = index // width
        if item is None or type(item).__name__ == "NAType":  # missing, in Python and in pandas
            continue
        if isinstance(item, str | bytes):
            raise BadTypeError(
                argument(name) + f" holds text, such as {item!r} in row {row}",
                "give numbers, or None for a gap",
            )
        try:
            result[index] = float(item)
        except (TypeError, ValueError, OverflowError):
            raise BadTypeError(
                argument(name) + f" must hold real numbers, but row {row} is {item!r}"
            ) from None
    return result.reshape(array.shape)


def finite_array(name: Text, values: Any, ndim: int) -> Floats:
    """A float64 array of a given dimension, not empty, with no NaN, inf or masked entry."""
    array = floats(name, values)
    if array.ndim != ndim:
        raise BadValueError(argument(name) + f" must be a {ndim}-D array, got shape {array.shape}")
    if array.size == 0:
        raise BadValueError(argument(name) + f" is empty (shape {array.shape})", "give at least one value")
    if not np.isfinite(array).all():
        place = np.argwhere(~np.isfinite(array))[0]
        value = "masked" if _mask_of(values, array.shape)[tuple(place)] else array[tuple(place)]
        raise BadValueError(argument(name) + f" is {value} in row {place[0]}", "remove or repair that row")
    return array


def _mask_of(values: Any, shape: tuple[int, ...]) -> Floats:
    values = with_numpy_mask(values)
    return np.ma.getmaskarray(values) if np.ma.isMaskedArray(values) else np.zeros(shape, bool)


def floats(name: Text, values: Any) -> Floats:
    """A float64 array, with NaN for masked entries."""
    if type(values) is float:
        return np.array(values)
    return np.ma.filled(real_array(name, values).astype(np.float64, copy=False), np.nan)


def frozen(array: Any) -> Floats:
    """A read-only copy."""
    copy = np.array(array)
    copy.setflags(write=False)
    return copy
