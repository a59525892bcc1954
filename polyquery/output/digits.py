"""Numbers for a person: to the digits that their errors justify."""

from __future__ import annotations

import math
from decimal import Context, Decimal

_ERROR_DIGITS = 2  # as JCGM 100 (the GUM), 7.2.6, advises
_MOST_DIGITS = 17
# Beyond these powers of ten, zeros are hard to count, so a number gets an exponent.
_LOWEST_PLAIN, _HIGHEST_PLAIN = -4, 6
_LEAST_P_VALUE = 1e-4


def with_error(value: float, error: float) -> tuple[str, str]:
    """The error to two digits, and the value to the same decimal place.

    >>> with_error(0.002182698, 0.000667939), with_error(15321.0, 996.0), with_error(3.14159e-9, 2e-12)
    (('0.00218', '0.00067'), ('15300', '1000'), ('3.1416e-09', '0.0020e-09'))
    """
    if not (math.isfinite(value) and 0 < error < math.inf):
        return f"{value:.6g}", ""
    place = _exponent(error, _ERROR_DIGITS) - _ERROR_DIGITS + 1
    leading = _exponent(max(abs(value), error), _MOST_DIGITS)
    power = 0 if _LOWEST_PLAIN <= leading <= _HIGHEST_PLAIN else leading
    if leading - place >= _MOST_DIGITS:
        return f"{value:.{_MOST_DIGITS}g}", f"{error:.{_ERROR_DIGITS}g}"
    return _to_place(value, place, power), _to_place(error, place, power)


def within(value: float, width: float, digits: int) -> str:
    """A place in a range of this width, to so many digits of the width, without zeros at the end.

    >>> within(86.861477, 14.14, 7), within(3e-17, 2.0, 7)
    ('86.86148', '0')
    """
    if not (math.isfinite(value) and 0 < width < math.inf):
        return f"{value:.{digits}g}"
    return repr(round(float(value), digits - 1 - _exponent(width, digits)) + 0.0).removesuffix(".0")


def share(value: float) -> str:
    """Such as R²: four decimals, or enough to show two digits of what it lacks of 1.

    >>> share(0.998082), share(0.99999372)
    ('0.9981', '0.9999937')
    """
    lack = 1 - value
    if not 0 < lack < 1:
        return f"{value:.4g}"
    return f"{value:.{min(max(4, 1 - _exponent(lack, 2)), 12)}f}"


def p_value(value: float) -> str:
    return "" if math.isnan(value) else f"<{_LEAST_P_VALUE:g}" if value < _LEAST_P_VALUE else f"{value:.4f}"


def _exponent(number: float, digits: int) -> int:
    """The power of ten of the first digit, once the number is rounded to so many."""
    return int(f"{number:.{digits - 1}e}".partition("e")[2])


def _to_place(number: float, place: int, power: int) -> str:
    """Rounded to a multiple of 10^place, and written times 10^power."""
    context = Context(prec=2 * _MOST_DIGITS)
    rounded = Decimal(float(number)).quantize(Decimal(f"1e{place}"), context=context)
    text = f"{(rounded or rounded.copy_abs()).scaleb(-power, context):f}"
    return f"{text}e{power:+03d}" if power else text
