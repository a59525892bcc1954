"""The fields of a stored document: read with their types checked, and guarded by a checksum."""

from __future__ import annotations

import math
import struct
import sys
import zlib
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from polyquery._types import Floats
from polyquery.errors import BadValueError

_T = TypeVar("_T")
_NOT_FINITE = ("inf", "-inf", "nan")  # JSON has no such numbers, so they are stored as text
_LARGEST_COUNT = 2**53


def as_json(number: float) -> float | str:
    """A number that need not be finite, as `Field.extended` reads it."""
    return float(number) if math.isfinite(number) else str(float(number))


@dataclass(frozen=True)
class Field:
    """A value of parsed JSON. Whatever is wrong with it is a ValueError that names its place."""

    value: Any
    place: str = ""

    def require(self, is_met: Any, rule: str) -> None:
        if not is_met:
            raise BadValueError(f"{self.place} must {rule}")

    def __getitem__(self, key: str) -> Field:
        self.require(isinstance(self.value, dict), "be an object")
        place = f"{self.place}.{key}".removeprefix(".")
        if key not in self.value:
            raise BadValueError(f"{place} is missing")
        return Field(self.value[key], place)

    def entries(self) -> dict[str, Field]:
        self.require(isinstance(self.value, dict), "be an object")
        return {key: self[key] for key in self.value}

    def items(self, count: int | None = None) -> list[Field]:
        self.require(isinstance(self.value, list), "be a list")
        self.require(count in (None, len(self.value)), f"have {count} entries")
        return [Field(item, f"{self.place}[{index}]") for index, item in enumerate(self.value)]

    def optional(self, read: Callable[[Field], _T]) -> _T | None:
        return None if self.value is None else read(self)

    def flag(self) -> bool:
        self.require(isinstance(self.value, bool), "be true or false")
        return self.value

    def text(self) -> str:
        self.require(isinstance(self.value, str), "be text")
        return self.value

    def choice(self, options: Collection[str]) -> str:
        self.require(self.text() in options, f"be one of {', '.join(options)}")
        return self.value

    def number(self) -> float:
        is_finite = type(self.value) in (int, float) and abs(self.value) <= sys.float_info.max
        self.require(is_finite, "be a finite number")
        return float(self.value)

    def extended(self) -> float:
        """A number, or one of the texts for those that are not finite."""
        return float(self.value) if self.value in _NOT_FINITE else self.number()

    def whole(self, most: int = _LARGEST_COUNT) -> int:
        self.require(
            self.number().is_integer() and 0 <= self.value <= most, f"be a whole number from 0 to {most:,}"
        )
        return int(self.value)

    def array(self, *shape: int | None) -> Floats:
        """A list, or a list of lists, of finite numbers. None stands for any length above 0."""
        if len(shape) > 1:
            rows = self.items(shape[0])
            self.require(rows, "not be empty")
            first = rows[0].array(*shape[1:])
            return np.array([first, *(row.array(*first.shape) for row in rows[1:])])
        values = self.value
        self.require(
            isinstance(values, list) and {*map(type, values)} <= {int, float}, "be a list of numbers"
        )
        self.require(values or shape[0] == 0, "not be empty")
        self.require(shape[0] in (None, len(values)), f"have {shape[0]} entries")
        try:
            numbers = np.array(values, float)
        except OverflowError:
            numbers = np.array(math.inf)
        self.require(np.isfinite(numbers).all(), "hold only finite numbers")
        return numbers


def checksum(value: Any, running: int = 0) -> int:
    """The CRC-32 of the numbers and texts in parsed JSON. It survives any faithful reformatting."""
    if isinstance(value, dict):
        value = [value[key] for key in sorted(value)]
    if isinstance(value, list):
        if {*map(type, value)} == {float}:  # as below, but at once
            return zlib.crc32((np.array(value) + 0.0).astype("<f8").tobytes(), running)
        for item in value:
            running = checksum(item, running)
        return running
    if isinstance(value, str):
        return zlib.crc32(value.encode(errors="surrogatepass"), running)
    # Adding 0.0 turns -0.0 into 0.0, as some writers of JSON do.
    return running if value is None else zlib.crc32(struct.pack("<d", value + 0.0), running)
