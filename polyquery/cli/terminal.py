"""Standard output is for the result. Notes, warnings and errors go to standard error."""

import ctypes
import io
import json
import os
import re
import signal
import sys
import traceback
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout, suppress
from typing import Any, NoReturn

from polyquery import EvaluationError, Fit, Fits, FitWarning, InputError
from polyquery.errors import collect, warn, withheld_warnings

EXIT_FAILED = 1
EXIT_BAD_INPUT = 2

_STDOUT, _STDERR = 1, 2
_MOST_TESTED = 12  # outputs; among more, some would fail a test by chance
_COLOURS = {"note": "cyan", "warning": "yellow", "error": "red"}
_COLOUR_SWITCHES = {"FORCE_COLOR", "TTY_COMPATIBLE"}  # with which rich colours a pipe too
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
# The flag of each of the library's arguments that has one.
_SAME_NAMES = """budget cells criterion degree domain eps interactions log method name powers quantile
    rows sigma step tol weight workers blocks mixture where correlation new xscale yscale pieces continuity
    through shape bounds precision"""
_FLAGS = {
    **{name: f"--{name}" for name in _SAME_NAMES.split()},
    **{"p": "--norm", "rng": "--seed", "sample_weight": "--weight", "language": "--to", "k": "--extend"},
    "absolute_sigma": "--absolute-sigma",
    "level": "--band",
}


def _as_flag(name: str, value: str | None) -> str:
    """An argument as the command line has it, so that `p=1` reads `--norm 1`."""
    if name not in _FLAGS:
        return name if value is None else f"{name}={value}"
    return _FLAGS[name] if value in (None, "True") else f"{_FLAGS[name]} {value}"


def print_result(
    result: Fit | Fits, as_json: bool, each: Sequence[dict[str, Any]] = (), **details: Any
) -> None:
    """Print the summary, or one JSON object with the command's own `details`, and those for `each` output."""
    if as_json:
        values = result.to_dict() | details
        for place, own in enumerate(each):
            values["outputs"][place] |= own
        print(json.dumps(values, allow_nan=False, default=lambda array: array.tolist()), flush=True)
        return
    summary = str(result)
    _warn_of_findings(result, summary)
    print(summary, flush=True)


def _warn_of_findings(result: Fit | Fits, summary: str) -> None:
    """What the summary finds amiss with the moments or the statistics goes to standard error too."""
    if isinstance(result, Fit) and not isinstance(result.domain, tuple):
        with withheld_warnings() as doubts:
            result.variance()
        for doubt in doubts:
            if str(doubt) in summary:  # that of an experiment has no moments
                warn(str(doubt), doubt.kind)
    if len(outputs := labelled(result)) <= _MOST_TESTED:
        for label, fit in outputs:
            with about(label), suppress(InputError):  # a function's fit has none
                fit.statistics()


def labelled(result: Fit | Fits) -> list[tuple[str, Fit]]:
    """Each output with its name as the summary has it. A single fit needs none."""
    if isinstance(result, Fit):
        return [("", result)]
    return list(zip(result.outputs or [f"y[{place}]" for place in range(len(result))], result, strict=True))


@contextmanager
def about(label: str) -> Iterator[None]:
    """Let the warnings within say which output they concern."""
    withheld: list[FitWarning] = []
    try:
        with withheld_warnings() as withheld:
            yield
    finally:
        for warning in withheld:
            warn(f"output {label!r}: {warning}" if label else str(warning), warning.kind)


def warn_of_repeats(flag: str, count: int) -> None:
    tell("warning", f"{flag} is given {count} times, and only the last one counts")


def tell(level: str, message: str) -> None:
    """Write a note, a warning or an error as one line, in which nothing is markup."""
    if level == "warning":
        collect(message)
    line = _CONTROL.sub(" ", message)
    if sys.stderr is None:  # it was closed
        return
    if not (sys.stderr.isatty() or _COLOUR_SWITCHES & os.environ.keys()):
        print(f"{level}: {line}", file=sys.stderr, flush=True)
        return
    from rich.console import Console
    from rich.text import Text

    Console(stderr=True, soft_wrap=True).print(Text.assemble((f"{level}:", _COLOURS[level]), " ", line))


@contextmanager
def reporting() -> Iterator[None]:
    """Turn warnings into plain lines, and exceptions into a message and an exit status."""
    _keep_every_character()
    with warnings.catch_warnings():
        warnings.simplefilter("default", FitWarning)
        warnings.showwarning = lambda message, *_, **__: tell("warning", str(message))
        try:
            yield
        except InputError as error:
            _stop(error.worded(_as_flag), EXIT_BAD_INPUT)
        except (EvaluationError, OSError) as error:
            for note in getattr(error, "__notes__", ()):
                tell("note", note)
            _stop(str(error), EXIT_FAILED)
        except MemoryError:
            _stop("out of memory", EXIT_FAILED)
        except Exception:
            traceback.print_exc()
            _stop(
                "this is a fault in polyquery, not in your input; please report it with the lines above",
                EXIT_FAILED,
            )


def _keep_every_character() -> None:
    """Write UTF-8 to pipes and files. Windows would give them a code page, which lacks most letters."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A terminal keeps its encoding, and one that has only ASCII must still get its result.
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")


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
def without_warning(kind: str) -> Iterator[None]:
    """Leave out a warning of the library's that the command has put in terms of its own input."""
    show = warnings.showwarning

    def show_others(message: Any, *place: Any, **options: Any) -> None:
        if not (isinstance(message, FitWarning) and message.kind == kind):
            show(message, *place, **options)

    with warnings.catch_warnings():
        warnings.showwarning = show_others
        yield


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
