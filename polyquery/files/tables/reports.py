"""How messages point at lines and cells."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from polyquery._types import Indices
from polyquery.errors import BadValueError

_MAX_RANGES = 8  # a message stays about one line long
_MAX_QUOTED = 40


class CellError(BadValueError):
    """A cell cannot be read. The table knows its line and column, and adds them."""

    def __init__(self, row: int, problem: str) -> None:
        super().__init__(problem)
        self.row = row


class NoRowsError(BadValueError):
    """There is no table here at all, so a workbook's next sheet is worth a look."""


@dataclass(frozen=True)
class Advice:
    """Options that may mend a refusal. They are advised only if they then give at least `min_rows` rows."""

    words: str
    options: dict[str, Any]
    min_rows: int = 1


class LayoutError(BadValueError):
    """The lines do not form a table. `remedy` is a change to the file, and `advice` is yet to be tried."""

    def __init__(self, problem: str, remedy: str, *advice: Advice) -> None:
        super().__init__(problem, remedy)
        self.advice = advice


def describe_lines(lines: Sequence[int] | Indices) -> str:
    """Ascending line numbers in words.

    >>> describe_lines([2, 3, 4, 9])
    'lines 2-4, 9'
    """
    numbers = np.asarray(lines)
    breaks = np.flatnonzero(np.diff(numbers) != 1) + 1
    runs = np.split(numbers, breaks[:_MAX_RANGES])
    text = ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs[:_MAX_RANGES])
    if len(runs) > _MAX_RANGES:
        text += f" and {len(runs[-1])} more"
    return f"line {text}" if len(numbers) == 1 else f"lines {text}"


def skipped(lines: Sequence[int] | Indices, what: str) -> list[str]:
    """A note that counts the lines which were passed over, if any were."""
    if len(lines) == 0:
        return []
    return [f"skipped {len(lines)} {'line' if len(lines) == 1 else 'lines'} {what} ({describe_lines(lines)})"]


def quote(text: str) -> str:
    """The user's text, short and free of control characters."""
    text = text.strip()
    return repr(text if len(text) <= _MAX_QUOTED else text[:_MAX_QUOTED] + "...")
