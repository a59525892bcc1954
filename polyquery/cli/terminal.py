"""Standard output is for the result. Notes, warnings and errors go to standard error."""

import ctypes
import io
import os
import re
import signal
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from typing import NoReturn

from polyquery.errors import BadValueError, EvaluationError, FitWarning

EXIT_FAILED = 1
EXIT_BAD_INPUT = 2

_STDOUT, _STDERR = 1, 2
_COLOURS = {"note": "cyan", "warning": "yellow", "error": "red"}
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_SAME_NAMES = (
    "degree domain budget tol log workers method rows eps quantile sigma powers interactions criterion"
)
_FLAGS = {
    **{name: f"--{name}" for name in _SAME_NAMES.split()},
    **{"p": "--norm", "rng": "--seed", "sample_weight": "--weight"},
}
# A parameter's name is also a plain word, so it counts only at the start of a message or before "=".
_PARAMETER = re.compile(r"\b({0})=|^({0})\b|\b(p)(?= is )".format("|".join(_FLAGS)))


def tell(level: str, message: str) -> None:
    """Write a note, a warning or an error as one line, in which nothing is markup."""
    from rich.console import Console
    from rich.text import Text

    line = _CONTROL.sub(" ", message)
    Console(stderr=True, soft_wrap=True).print(Text.assemble((f"{level}:", _COLOURS[level]), " ", line))


@contextmanager
def reporting() -> Iterator[None]:
    """Turn warnings into plain lines, and expected exceptions into a message and an exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # an ASCII terminal must still get its result
    with warnings.catch_warnings():
        warnings.simplefilter("default", FitWarning)
        warnings.showwarning = lambda message, *_, **__: tell("warning", str(message))
        try:
            yield
        except (ValueError, TypeError) as error:
            _stop(str(error), EXIT_BAD_INPUT)
        except (EvaluationError, OSError) as error:
            _stop(str(error), EXIT_FAILED)
        except MemoryError:
            _stop("out of memory", EXIT_FAILED)


def _stop(message: str, status: int) -> NoReturn:
    tell("error", message)
    sys.exit(status)


@contextmanager
def reporting_ctrl_c() -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        _stop("interrupted", EXIT_FAILED)


@contextmanager
def stopping_as_ctrl_c() -> Iterator[None]:
    """Let `kill` and a closed terminal unwind the stack as Ctrl-C does. An ignored signal stays so."""
    numbers = [number for number in signal.Signals if number.name in ("SIGTERM", "SIGHUP", "SIGQUIT")]
    fatal = [number for number in numbers if signal.getsignal(number) == signal.SIG_DFL]
    for number in fatal:
        signal.signal(number, signal.default_int_handler)
    try:
        yield
    finally:
        for number in fatal:
            signal.signal(number, signal.SIG_DFL)


@contextmanager
def in_flag_names() -> Iterator[None]:
    """Reword the library's refusals, so that `p=1` reads `--norm 1`."""
    try:
        yield
    except (ValueError, TypeError) as error:
        raise BadValueError(_PARAMETER.sub(_as_flag, str(error))) from error


def _as_flag(parameter: re.Match[str]) -> str:
    name, equals, _ = parameter[0].partition("=")
    return _FLAGS[name] + (" " if equals else "")


@contextmanager
def stdout_to_stderr() -> Iterator[None]:
    """Divert whatever the user's code prints: from Python, from C, or from a program that it starts."""
    result_stream = sys.stdout
    result_stream.flush()
    saved = os.dup(_STDOUT)
    os.dup2(_STDERR, _STDOUT)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        result_stream.flush()
        if os.name == "posix":
            ctypes.CDLL(None).fflush(None)
        os.dup2(saved, _STDOUT)
        os.close(saved)
