"""Whether a job should use the compiled loops. Loading numba takes longer than a cheap fit does in NumPy.

The two ways round differently. So a fit chooses by its own work alone, never by what the process has loaded
before, and the same call always gives the same bits.
"""

from __future__ import annotations

import sys

# Entries of the matrix, on which least squares takes NumPy a tenth of the time that numba takes to load. It
# is no more than that because a loop over many such fits pays the difference each time.
_LEAST_WORK = 1 << 23
_OTHER_NORMS = 32  # times the work of least squares


def is_worth_compiling(entries: int, is_least_squares: bool) -> bool:
    return entries * (1 if is_least_squares else _OTHER_NORMS) >= _LEAST_WORK


def is_loaded() -> bool:
    """Only work that gives the same bits either way may ask this, as evaluation does."""
    return "polyquery.kernels.compiled" in sys.modules
