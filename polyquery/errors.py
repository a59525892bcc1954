"""The package's warning and exceptions. Bad arguments raise plain ValueError or TypeError."""

import sys
import warnings
from pathlib import Path
from types import FrameType

_PACKAGE = str(Path(__file__).parent / "_")[:-1]  # with its trailing separator


class FitWarning(UserWarning):
    """The result is usable, but something about it deserves a look."""


class BudgetError(ValueError):
    """More calls were asked for than the budget has left."""


class UnderdeterminedError(ValueError):
    """The rows are too few, or too alike, for the terms."""


class EvaluationError(RuntimeError):
    """The function failed so often that nothing can be fitted. Its first exception is the cause."""


def warn(message: str) -> None:
    """Issue a `FitWarning` that points at the first line outside this package."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, FitWarning, stacklevel=level)
