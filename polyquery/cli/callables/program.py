"""An outside program as a function: one run a call, and no run left behind."""

import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Collection, Iterator
from concurrent.futures import BrokenExecutor, Executor, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any, TypeAlias

from polyquery.cli.callables.decoding import decoded
from polyquery.cli.callables.last_number import last_line, last_number
from polyquery.cli.callables.outputs import EVERY, names_in_json, printed_values, selected
from polyquery.cli.callables.template import Template
from polyquery.errors import BadValueError

Process: TypeAlias = subprocess.Popen[bytes]

MAX_TIMEOUT = 2_000_000  # the system counts a wait's milliseconds in 32 bits
_GRACE_SECONDS = 1.0  # in which a launcher such as mpirun can end what it started
_RUNS_WITHOUT_A_NAME = 8  # after which a name that no run has printed is taken for a slip
_OWN_GROUP = getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0)  # what Windows has for a session


class ProgramError(RuntimeError):
    """A run that timed out or reported a failure."""


class _NotTheProgramsFault(BrokenExecutor):
    """A run could not be started or heard. As a broken executor, this ends the fit and is not logged."""


class Program:
    """Calls may come from several threads."""

    def __init__(self, template: Template, timeout: float | None, outputs: tuple[str, ...] = ()) -> None:
        if timeout is not None and not 0 < timeout <= MAX_TIMEOUT:
            raise BadValueError(
                f"--timeout must be above 0 and at most {MAX_TIMEOUT:,} seconds, got {timeout:g}"
            )
        self._template, self._timeout = template, timeout
        self._lock = threading.Lock()
        self._running: set[Process] = set()
        self._is_closed = False
        self._outputs, self._unseen, self._runs = outputs, set(outputs), 0
        self.unread: list[str] = []  # the names in a JSON object of which only the last number was taken

    def __call__(self, /, *x: float, **point: float) -> Any:
        with self._started(self._template.fill({"x": x[0]} if x else point)) as process:
            try:
                streams = process.communicate(timeout=self._timeout)
            except subprocess.TimeoutExpired:
                _end([process])
                raise ProgramError(f"timed out after {self._timeout:g} s") from None
            except OSError as error:
                _end([process])
                raise _NotTheProgramsFault(f"--command: its output cannot be read ({error})") from error
        output, complaints = map(decoded, streams)
        if process.returncode != 0:
            last_words = last_line(complaints) or last_line(output)
            raise ProgramError(f"{_describe(process.returncode)}: {last_words}".removesuffix(": "))
        if self._outputs:
            return self._named(printed_values(output, self._outputs))
        if len(names := names_in_json(output)) > 1:
            self.unread = names
        return last_number(output)

    def _named(self, values: Any) -> Any:
        if EVERY in self._outputs:
            return values
        with self._lock:
            self._unseen, self._runs = self._unseen - set(values), self._runs + 1
            if self._unseen and self._runs >= _RUNS_WITHOUT_A_NAME:
                raise _NotTheProgramsFault(
                    f"--output {min(self._unseen)}: none of {self._runs} runs has printed it; check the name"
                )
        return selected(values, self._outputs)

    @contextmanager
    def threads(self, count: int) -> Iterator[Executor]:
        """Threads to make the calls on. Leaving the block ends all runs.

        A single worker is a thread too, so that Ctrl-C cannot fall between starting a run and noting it.
        """
        with ThreadPoolExecutor(count) as executor:
            try:
                yield executor
            except _NotTheProgramsFault as error:
                raise BadValueError(str(error)) from None
            finally:
                with self._lock:
                    self._is_closed = True
                    _end(self._running)

    @contextmanager
    def _started(self, words: list[str]) -> Iterator[Process]:
        with self._lock:
            if self._is_closed:
                raise _NotTheProgramsFault("the fit has ended")
            process = _start(words)
            self._running.add(process)
        try:
            with process:
                yield process
        finally:
            with self._lock:
                self._running.remove(process)


def _start(words: list[str]) -> Process:
    """In its own session, a run can be ended with its children, and Ctrl-C cannot make it look failed."""
    pipe = subprocess.PIPE
    try:
        return subprocess.Popen(
            words,
            stdin=subprocess.DEVNULL,
            stdout=pipe,
            stderr=pipe,
            start_new_session=True,
            creationflags=_OWN_GROUP,
        )
    except OSError as error:
        raise _NotTheProgramsFault(
            f"--command: {words[0]!r} cannot be started ({error.strerror}); "
            "check the #! line of a script, or name its interpreter"
        ) from error


def _end(processes: Collection[Process]) -> None:
    """Ask the processes and their children to end, then kill those that have not."""
    if sys.platform == "win32":
        for process in processes:
            subprocess.run(["taskkill", "/F", "/T", "/PID", str(process.pid)], capture_output=True)
        return
    try:
        _signal_groups(processes, signal.SIGTERM)
        deadline = time.monotonic() + _GRACE_SECONDS
        for process in processes:
            with suppress(subprocess.TimeoutExpired):
                process.wait(deadline - time.monotonic())
    finally:  # also on a second Ctrl-C
        _signal_groups(processes, signal.SIGKILL)


def _signal_groups(processes: Collection[Process], number: int) -> None:
    for process in processes:
        with suppress(
            ProcessLookupError, PermissionError
        ):  # macOS gives the second for a group that has ended
            os.killpg(process.pid, number)


def _describe(status: int) -> str:
    if status > 0:
        return f"exit status {status}"
    return f"ended by signal {-status} ({signal.strsignal(-status)})"
