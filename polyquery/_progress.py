"""A progress line on standard error, for terminals and notebooks."""

from __future__ import annotations

import sys
import time
from typing import Any

from polyquery.errors import BadTypeError, argument

# Work that ends sooner shows nothing, unless the user asked for it.
_DELAY_SECONDS = 1.0


class Progress:
    """`wanted` is the user's argument: True, False, or None to show it where someone is watching."""

    def __init__(self, wanted: object, total: int | None = None) -> None:
        if wanted is not None and not isinstance(wanted, bool):
            raise BadTypeError(argument("progress") + f" must be True, False or None, got {wanted!r}")
        self.is_on = _is_watched() if wanted is None else wanted
        self._due = time.monotonic() + (0 if wanted else _DELAY_SECONDS)
        self._total, self._transient = total, not wanted
        self._bar: Any = None

    def __enter__(self) -> Progress:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.stop()

    def show(self, completed: int, text: str) -> None:
        if not self.is_on or time.monotonic() < self._due:
            return
        if self._bar is None:
            self._start()
        self._bar.update(self._bar.task_ids[0], completed=completed, description=text)

    def _start(self) -> None:
        from rich import progress
        from rich.console import Console

        self._bar = progress.Progress(
            progress.BarColumn(bar_width=24),
            progress.TextColumn("{task.description}", markup=False),
            progress.TimeElapsedColumn(),
            console=Console(stderr=True),
            transient=self._transient,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        self._bar.add_task("", total=self._total)
        self._bar.start()


def _is_watched() -> bool:
    return "ipykernel" in sys.modules or bool(getattr(sys.stderr, "isatty", bool)())
