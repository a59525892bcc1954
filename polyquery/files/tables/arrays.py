"""NumPy's .npy files as columns, mapped into memory rather than read."""

from collections.abc import Sequence
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polyquery.errors import BadValueError
from polyquery.files.scratch import blockwise, release_pages_of
from polyquery.files.tables.blocks.lines import MAX_COLUMNS

NPY_SIGNATURE = b"\x93NUMPY"


def is_array_file(name: str) -> bool:
    """Only a plain file is looked into, since a pipe can be read just once."""
    try:
        if name == "-" or not Path(name).is_file():
            return False
        with Path(name).open("rb") as stream:
            return stream.read(len(NPY_SIGNATURE)) == NPY_SIGNATURE
    except OSError:
        return False


class Arrays:
    """Files of equally many rows, side by side. Their columns are numbered from 1."""

    def __init__(self, names: Sequence[str]) -> None:
        self.source = " and ".join(names)
        self._arrays = list(map(_mapped, names))
        if len({len(array) for array in self._arrays}) > 1:
            lengths = " and ".join(f"{len(array):,}" for array in self._arrays)
            raise BadValueError(f"{self.source} have {lengths} rows", "each must have a row for every point")
        self._places = [(array, j) for array in self._arrays for j in range(array.shape[1])]
        self.widths = [array.shape[1] for array in self._arrays]

    def __len__(self) -> int:
        return len(self._arrays[0])

    def find(self, key: str) -> int:
        digits = key.strip().removeprefix("#")
        if not (digits.isdecimal() and 1 <= int(digits) <= len(self._places)):
            raise BadValueError(
                f"{self.source}: there is no column {key!r}", f"give 1 to {len(self._places)}"
            )
        return int(digits)

    def column(self, number: int) -> NDArray[Any]:
        array, j = self._places[number - 1]
        return array[:, j]

    def columns(self, numbers: Sequence[int]) -> NDArray[Any]:
        """Several columns as a matrix: a view if they are evenly spaced in one file, else a scratch file."""
        (array, first), *others = (self._places[number - 1] for number in numbers)
        if len(steps := set(np.diff(numbers).tolist())) == 1 and all(other is array for other, _ in others):
            return array[:, first :: steps.pop()][:, : len(numbers)]
        columns = map(self.column, numbers)
        return blockwise(lambda *blocks: np.column_stack(blocks).astype(np.float64), *columns)


def _mapped(name: str) -> NDArray[Any]:
    if not is_array_file(name):
        raise BadValueError(f"{name} is not a .npy file, and only those can be given side by side")
    try:
        array = np.load(name, mmap_mode="r", allow_pickle=False)
    except (ValueError, OSError, EOFError, OverflowError, SyntaxError, TokenError) as error:
        raise BadValueError(
            f"{name} is damaged, or holds Python objects ({error})",
            "save an array of numbers with numpy.save",
        ) from None
    if array.dtype.kind not in "biufMm":
        raise BadValueError(
            f"{name} holds {array.dtype}", "save real numbers, with a column for each quantity"
        )
    if array.ndim not in (1, 2) or array.size == 0 or array.size > len(array) * MAX_COLUMNS:
        raise BadValueError(
            f"{name} has shape {array.shape}", f"save a row for each point, of 1 to {MAX_COLUMNS:,} columns"
        )
    release_pages_of(array.base)
    return array[:, None] if array.ndim == 1 else array
