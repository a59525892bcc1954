"""Keeps BLAS on one thread while the work is in narrow matrices.

NumPy and SciPy each bring a BLAS whose idle threads spin. Beside each other, or beside the threads of a pass,
they make such work several times slower.
"""

from __future__ import annotations

import os
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from typing import Any

# From this many columns on, BLAS gains from its threads. Below that many entries, it starts none.
_WIDE = 512
_FEW_ENTRIES = 8192


@cache
def _controller() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


class _Limit:
    """The limit is global, so the first caller sets it and the last one lifts it."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._original: Any = None

    @contextmanager
    def held(self) -> Iterator[None]:
        with self._lock:
            if self._users == 0:
                self._original = _controller().limit(limits=1)
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if self._users == 0:
                    self._original.restore_original_limits()

    def after_fork(self) -> None:
        """The threads that held the lock or the limit do not exist in a child."""
        if self._users:
            self._original.restore_original_limits()
        self._lock, self._users = threading.Lock(), 0


_LIMIT = _Limit()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_LIMIT.after_fork)


def quiet_blas(rows: int, columns: int) -> AbstractContextManager[None]:
    """A context for work on a matrix of this shape. It must not run a user's code."""
    return nullcontext() if columns >= _WIDE or rows * columns < _FEW_ENTRIES else _LIMIT.held()
