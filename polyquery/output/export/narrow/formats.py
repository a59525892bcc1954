"""The argument `precision`: the type of a C function's arguments and result."""

from __future__ import annotations

import re
from typing import Literal, NamedTuple, TypeAlias

from polyquery._types import Floats
from polyquery.errors import BadTypeError, BadValueError, argument

LEAST_INT32, MOST_INT32 = -(1 << 31), (1 << 31) - 1
MOST_BITS = 62  # more than 31 are for numbers that are all tiny

_FIXED = re.compile(r"q([0-9]{1,2})(?::q?([0-9]{1,2}))?")


class FixedPoint(NamedTuple):
    """The fractional bits of an `int32_t` argument, and of an `int32_t` result."""

    bits_in: int
    bits_out: int

    def __str__(self) -> str:
        return f"q{self.bits_in}" + f":{self.bits_out}" * (self.bits_in != self.bits_out)


Precision: TypeAlias = Literal["float32"] | FixedPoint


def checked_precision(precision: object, language: str) -> Precision | None:
    """None stands for float64, which every language has."""
    problem = (
        argument("precision")
        + " must be 'float64', 'float32', or fixed point such as 'q15' (15 fractional bits) or 'q0:8' (0 in "
        f"the argument and 8 in the result), with at most {MOST_BITS} bits; got {precision!r:.80}"
    )
    if not isinstance(precision, str):
        raise BadTypeError(problem)
    if (name := precision.lower()) == "float64":
        return None
    match = _FIXED.fullmatch(name)
    fixed = FixedPoint(int(match[1]), int(match[2] or match[1])) if match else None
    if name != "float32" and (fixed is None or max(fixed) > MOST_BITS):
        raise BadValueError(problem)
    if language != "c":
        raise BadValueError(argument("precision", precision) + f" is for c, not {language}", "leave it out")
    return fixed or "float32"


def most_bits(numbers: Floats) -> int:
    """The most fractional bits with which an `int32_t` holds these numbers, or -1 if it never does."""
    low, high = float(numbers.min()), float(numbers.max())
    for bits in range(MOST_BITS, -1, -1):
        if low * 2.0**bits >= LEAST_INT32 - 0.5 and high * 2.0**bits < MOST_INT32 + 0.5:
            return bits
    return -1
