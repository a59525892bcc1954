"""Whether some work should use the compiled loops. Loading numba takes longer than a cheap fit in NumPy.

Work is counted in entries of the problem's matrix, each of which costs NumPy a few nanoseconds a pass.
"""

from __future__ import annotations

import sys

# A job of this size loads numba at once. Smaller ones do so when together they have taken as long as the
# loading does, so that neither one fit nor a loop over thousands takes more than twice the least time.
_LARGE_JOB, _LOADING = 1 << 24, 1 << 26
_done_without = 0


def is_loaded() -> bool:
    return "polyquery.kernels.compiled" in sys.modules


def is_worth_compiling(entries: int) -> bool:
    """Ask once for each job, since the work that is left to NumPy is added up."""
    global _done_without
    if is_loaded() or entries >= _LARGE_JOB:
        return True
    _done_without += entries
    return _done_without >= _LOADING
