"""Physical units: those of astropy and pint, which can be converted, and xarray's, which are only text.

A unit is kept as text, and the library of the values does the converting, so none is ever imported.
"""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np

from polyquery.errors import BadValueError, Text, argument, warn


def library_of(thing: Any) -> str:
    """The top-level package that defines the thing's class."""
    return type(thing).__module__.partition(".")[0]


def unit_of(values: Any) -> str | None:
    """The name of the values' unit. It is empty for a pure number, and None if they have no unit at all."""
    if type(values) is np.ndarray:
        return None
    if (quantity := _quantity(values)) is not None:
        return format(quantity.units, "D") if _is_pint(quantity) else str(quantity.unit)
    label = getattr(values, "attrs", {}).get("units") if library_of(values) == "xarray" else None
    return label if isinstance(label, str) else None


def in_unit(name: Text, values: Any, unit: str | None, *, is_difference: bool = False) -> Any:
    """The bare numbers of the values in `unit`. Values that have no unit are taken to be in it already.

    With None for the unit, the values' own is dropped with a warning. A difference, such as an uncertainty,
    is converted without the offset between two scales of temperature.
    """
    if (own := unit_of(values)) is None:
        return values
    if (quantity := _quantity(values)) is None:
        if unit is not None and own != unit:
            warn(
                f"{name} is labelled as in {own!r} where {unit!r} is expected, and was not converted; "
                "convert it if these differ, and correct its attrs['units']",
                "units",
            )
        return values
    if isinstance(values, list | tuple):
        return _each_in_unit(name, values, unit, is_difference)
    if unit is None and own not in ("", "dimensionless"):
        warn(
            f"{name} is in {own}, but there is no unit to convert it to, so its numbers are used as they "
            "are; convert it to the unit that you mean, and pass the bare numbers",
            "units",
        )
    if unit is None or unit == own:
        return quantity.magnitude if _is_pint(quantity) else quantity.value
    try:
        return _converted(quantity, unit, is_difference)
    except (TypeError, ValueError, AttributeError):  # the bases of both libraries' errors
        raise BadValueError(
            argument(name) + f" is in {own or 'no unit'}, which cannot be converted to {unit or 'no unit'}",
            f"give it in {unit or 'no unit'}",
        ) from None


def _each_in_unit(name: Text, values: Any, unit: str | None, is_difference: bool) -> list[Any]:
    return [in_unit(name, item, unit, is_difference=is_difference) for item in values]


def _quantity(values: Any) -> Any:
    """The quantity of astropy or pint that the values are, wrap or start with. None if there is none."""
    if isinstance(values, list | tuple):
        return _quantity(values[0]) if values else None
    if library_of(values) == "xarray":
        values = getattr(values, "data", None)
    is_astropy = isinstance(values, np.ndarray) and library_of(getattr(values, "unit", None)) == "astropy"
    return values if is_astropy or _is_pint(values) else None


def _is_pint(values: Any) -> bool:
    return hasattr(type(values), "m_as")


def _converted(quantity: Any, unit: str, is_difference: bool) -> Any:
    if _is_pint(quantity):
        if not is_difference:
            return quantity.m_as(unit)
        make = type(quantity)
        return (quantity - make(0, quantity.units)).m_as((make(1, unit) - make(0, unit)).units)
    numbers = with_numpy_mask(quantity.value)
    converted = quantity.unit.to(unit, np.ma.getdata(numbers))
    return np.ma.array(converted, mask=numbers.mask) if np.ma.isMaskedArray(numbers) else converted


def with_numpy_mask(values: Any) -> Any:
    """astropy's `Masked`, or a list of masked rows, as a masked array of NumPy. Anything else is kept."""
    has_rows = (
        isinstance(values, list | tuple) and values and isinstance(values[0], np.ndarray | list | tuple)
    )
    if has_rows and any(hasattr(it, "mask") and issubclass(it, np.ndarray) for it in set(map(type, values))):
        with suppress(ValueError):  # ragged rows are refused by the caller, who knows their name
            return np.ma.stack([with_numpy_mask(row) for row in values])
    if isinstance(values, np.ndarray) and hasattr(values, "unmasked"):
        return np.ma.array(values.unmasked, mask=getattr(values, "mask"))  # noqa: B009
    return values
