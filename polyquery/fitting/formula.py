"""A polynomial written out for a person, with enough digits to be used as written."""

from __future__ import annotations

import math

import numpy as np

from polyquery._types import EPS, Floats
from polyquery.fitting.curve import Curve
from polyquery.fitting.domain import Interval

_LEAST_DIGITS = 9
# If powers of x need more digits than this, their terms cancel, and a shifted variable reads better.
_MOST_PLAIN_DIGITS = 12
_MOST_DIGITS = 17
_MOST_TERMS = 31


def formula(curve: Curve, tolerance: float, variable: str) -> str:
    """The polynomial in powers of `variable`, or of a shifted one, within `tolerance` of the curve."""
    note = "" if curve.clock is None else f", {variable} in {curve.clock}"
    if curve.degree < _MOST_TERMS:
        powers, sizes = curve.powers()
        if (digits := _digits(sizes, tolerance)) <= max(
            _MOST_PLAIN_DIGITS, _digits(np.array([2 * curve.size]), tolerance)
        ):
            return _sum(powers, sizes > 64 * EPS * curve.size, digits, variable) + note
        centre, radius = round_frame(curve.interval)
        powers, sizes = curve.powers(centre, radius)
        if (digits := _digits(sizes, tolerance)) <= _MOST_DIGITS:
            name = "t" if variable == "u" else "u"
            terms = _sum(powers, sizes > 64 * EPS * curve.size, digits, name)
            return f"{terms}, where {name} = {shifted(variable, centre, radius)}{note}"
    return f"a polynomial of degree {curve.degree} that powers of {variable} cannot write out well{note}"


def round_frame(interval: Interval) -> tuple[float, float]:
    """A centre and a radius near the interval's that have few digits."""
    places = 1 - math.floor(math.log10(interval.radius))
    return round(interval.centre, places), round(interval.radius, places)


def shifted(variable: str, centre: float, radius: float) -> str:
    """The text of (variable - centre) / radius, in full precision."""
    text = variable if centre == 0 else f"({variable} {'-' if centre > 0 else '+'} {_exact(abs(centre))})"
    return text if radius == 1 else f"{text}/{_exact(radius)}"


def _exact(number: float) -> str:
    return repr(float(number)).removesuffix(".0")


def _digits(sizes: Floats, tolerance: float) -> float:
    total = sum(sizes.tolist())
    if tolerance == 0 or total == 0:
        return _LEAST_DIGITS
    ratio = total / tolerance
    return max(math.ceil(math.log10(5 * ratio)), _LEAST_DIGITS) if 5 * ratio < math.inf else math.inf


def _sum(powers: Floats, shown: Floats, digits: float, variable: str) -> str:
    text = ""
    for power, coefficient in enumerate(powers):
        if shown[power] and coefficient:
            sign = ("-" if coefficient < 0 else "") if not text else (" - " if coefficient < 0 else " + ")
            text += sign + _term(f"{abs(coefficient):.{int(digits)}g}", variable, power)
    return text or "0"


def _term(number: str, variable: str, power: int) -> str:
    if power == 0:
        return number
    name = variable if variable.isidentifier() else f"[{variable}]"
    factor = name if power == 1 else f"{name}^{power}"
    if number == "1":
        return factor
    return (
        f"{number}{factor}"
        if len(name) == 1 and name not in "eE" and "e" not in number
        else f"{number} {factor}"
    )
