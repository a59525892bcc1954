"""How messages point at lines and cells."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from polyquery._types import Indices
from polyquery.errors import BadValueError
from polyquery.files.scratch import ScratchError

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


@contextmanager
def naming(source: str) -> Iterator[None]:
    """Let whatever goes wrong with a file say which one it is."""
    try:
        yield
    except ScratchError:
        raise
    except OSError as error:
        raise BadValueError(f"{source}: {error.strerror or error}") from error
    except BadValueError as error:
        raise BadValueError(f"{source}: {error.problem}", error.remedy) from None


class LineTally:
    """Ascending line numbers, of which only the count and the first few ranges are held."""

    def __init__(self, blocks: Iterable[Sequence[int] | Indices] = ()) -> None:
        self._count = 0
        self._ranges: list[list[int]] = []
        for lines in blocks:
            self.add(lines)

    def __len__(self) -> int:
        return self._count

    def add(self, lines: Sequence[int] | Indices) -> None:
        self._count += len(lines)
        if len(lines) and len(self._ranges) <= _MAX_RANGES:
            breaks = np.flatnonzero(np.diff(lines) != 1) + 1
            for run in np.split(np.asarray(lines), breaks[: _MAX_RANGES + 1]):
                if self._ranges and self._ranges[-1][1] == run[0] - 1:
                    self._ranges[-1][1] = int(run[-1])
                else:
                    self._ranges.append([int(run[0]), int(run[-1])])

    def __str__(self) -> str:
        shown = self._ranges[:_MAX_RANGES]
        text = ", ".join(f"{first}-{last}" if last > first else f"{first}" for first, last in shown)
        if more := self._count - sum(last - first + 1 for first, last in shown):
            text += f" and {more} more"
        return f"line {text}" if self._count == 1 else f"lines {text}"


def describe_lines(lines: Sequence[int] | Indices) -> str:
    """Ascending line numbers in words.

    >>> describe_lines([2, 3, 4, 9])
    'lines 2-4, 9'
    """
    return str(LineTally([lines]))


def skipped(lines: LineTally, what: str) -> list[str]:
    """A note that counts the lines which were passed over, if any were."""
    return [f"skipped {len(lines)} line{'s' * (len(lines) > 1)} {what} ({lines})"] if lines else []


def quote(text: str) -> str:
    """The user's text, short and free of control characters."""
    text = text.strip()
    return repr(text if len(text) <= _MAX_QUOTED else text[:_MAX_QUOTED] + "...")
