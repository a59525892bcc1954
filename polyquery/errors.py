"""The package's warning and exceptions.

A refusal is an `InputError`. It keeps the arguments that it mentions apart from its words, so that Python can
say `p=1` where the command line says `--norm 1`. Any other exception is not the user's mistake.
"""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from types import FrameType
from typing import Self, TypeAlias

_PACKAGE = str(Path(__file__).parent / "_")[:-1]  # with its trailing separator

# Writes an argument from its name and the text of its value, which is None where only the name is mentioned.
Spelling: TypeAlias = Callable[[str, str | None], str]


def _as_keyword(name: str, value: str | None) -> str:
    return name if value is None else f"{name}={value}"


@dataclass(frozen=True)
class Phrase:
    """Words, among which are arguments as (name, value). `+` joins it with text or with another phrase."""

    parts: tuple[str | tuple[str, str | None], ...]

    @staticmethod
    def of(text: Text) -> Phrase:
        return text if isinstance(text, Phrase) else Phrase((text,))

    def __add__(self, other: Text) -> Phrase:
        return Phrase(self.parts + Phrase.of(other).parts)

    def __radd__(self, other: str) -> Phrase:
        return Phrase.of(other) + self

    def worded(self, spelling: Spelling) -> str:
        return "".join(part if isinstance(part, str) else spelling(*part) for part in self.parts)

    def __str__(self) -> str:
        return self.worded(_as_keyword)


Text: TypeAlias = str | Phrase


def argument(name: Text, value: object = None) -> Phrase:
    """A mention of an argument, alone or with a value. A name that is a phrase already stays as it is.

    >>> print("pass " + argument("method", "sketch"))
    pass method='sketch'
    """
    if isinstance(name, Phrase):
        return name
    text = None if value is None else f"{value:g}" if isinstance(value, float) else repr(value)
    return Phrase(((name, text),))


class InputError(Exception):
    """A bad argument or file. Each is also a `ValueError` or a `TypeError`.

    Attributes
    ----------
    parameter : str or None
        The argument at fault, where there is one.
    problem, remedy : str
        What is wrong, and what to do. The remedy is empty where the problem already says what is allowed.

    Examples
    --------
    >>> import polyquery as pq
    >>> try:
    ...     pq.Study(5, budget=3)
    ... except pq.InputError as error:
    ...     print(error.parameter, "|", error.remedy)
    budget | raise the budget or lower the degree
    """

    def __init__(self, problem: Text, remedy: Text = "", *, parameter: str | None = None) -> None:
        self._problem, self._remedy = Phrase.of(problem), Phrase.of(remedy)
        mentioned = (part[0] for part in self._problem.parts if not isinstance(part, str))
        self.parameter = parameter or next(mentioned, None)
        self.problem, self.remedy = str(problem), str(remedy)
        super().__init__(self.worded(_as_keyword))

    def worded(self, spelling: Spelling) -> str:
        """The message, with each argument written by `spelling(name, value)`. The value is text or None."""
        return "; ".join(filter(None, [self._problem.worded(spelling), self._remedy.worded(spelling)]))

    def concerning(self, subject: str) -> Self:
        """The same refusal, which first says what it is about."""
        return type(self)(f"{subject}: " + self._problem, self._remedy, parameter=self.parameter)


class BadValueError(InputError, ValueError):
    """An argument or a file has a value that cannot be used."""


class BadTypeError(InputError, TypeError):
    """An argument is of the wrong type."""


class BudgetError(BadValueError):
    """More calls were asked for than the budget has left."""


class UnderdeterminedError(BadValueError):
    """The rows are too few, or too alike, for the terms."""


class UnmetConstraintsError(BadValueError):
    """No fit with these terms meets the constraints."""


class EvaluationError(RuntimeError):
    """The function failed so often that nothing can be fitted. Its first exception is the cause."""


class FitWarning(UserWarning):
    """The result is usable, but something about it deserves a look.

    Attributes
    ----------
    kind : str
        A fixed name by which a program can know the warning, such as "missing-results". It may be empty.
    """

    def __init__(self, *args: object, kind: str = "") -> None:
        super().__init__(*args)
        self.kind = kind


_COLLECTORS: ContextVar[tuple[list[str], ...]] = ContextVar("collectors", default=())


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """The texts of the warnings that are issued within, each once. They are issued all the same."""
    texts: list[str] = []
    token = _COLLECTORS.set((*_COLLECTORS.get(), texts))
    try:
        yield texts
    finally:
        _COLLECTORS.reset(token)


_WITHHELD: ContextVar[list[FitWarning] | None] = ContextVar("withheld", default=None)


@contextmanager
def withheld_warnings() -> Iterator[list[FitWarning]]:
    """The warnings within, which are not issued, nor handed to those who collect them outside."""
    withheld: list[FitWarning] = []
    token, collectors = _WITHHELD.set(withheld), _COLLECTORS.set(())
    try:
        yield withheld
    finally:
        _WITHHELD.reset(token)
        _COLLECTORS.reset(collectors)


def collect(message: str) -> None:
    """Hand a warning to those who collect them, without issuing it."""
    for texts in _COLLECTORS.get():
        if message not in texts:
            texts.append(message)


def warn(message: str, kind: str = "") -> None:
    """Issue a `FitWarning` that points at the first line outside this package."""
    collect(message)
    if (withheld := _WITHHELD.get()) is not None:
        withheld.append(FitWarning(message, kind=kind))
        return
    frame: FrameType | None = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(FitWarning(message, kind=kind), stacklevel=level)
