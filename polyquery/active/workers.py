"""Calls in parallel: on the user's executor, or on processes of our own.

What f returns or raises comes back as a future's result. A future's exception is thus never f's: it is a
failure of the transport, which ends the fit and is not logged. Only `WorkerDied` counts as a failed call.
"""

from __future__ import annotations

import os
import pickle
import threading
import time
import traceback
from collections.abc import Callable, Collection
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, ProcessPoolExecutor, wait
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from multiprocessing.reduction import ForkingPickler
from typing import Any

from polyquery.active.outcomes import Outcome
from polyquery.errors import BadTypeError, EvaluationError, argument
from polyquery.kernels.passes import available_cores

MAX_WORKERS = 1024
# On Windows, Ctrl-C is heard only between waits, so each is this short.
_WAIT_SECONDS = 0.2


class WorkerDied(RuntimeError):
    """The process that ran a call ended before it answered."""


class Processes(Executor):
    """Processes for f, which may be a lambda. Each is a pool of one, so that a crash costs no other call."""

    def __init__(self, f: Callable[..., Any]) -> None:
        self._f = f
        self._busy_with: dict[_Worker, Future[Any]] = {}

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        call = partial(fn, *args, **kwargs)
        for worker in [worker for worker, future in self._busy_with.items() if future.done()]:
            try:
                self._busy_with[worker] = worker.submit(call)
                return self._busy_with[worker]
            except BrokenExecutor:
                del self._busy_with[worker]
                worker.pool.shutdown()
        worker = _Worker(self._f)
        try:
            self._busy_with[worker] = worker.submit(call)
        except BrokenExecutor as error:
            worker.pool.shutdown()
            raise EvaluationError(_NEVER_READY) from error
        return self._busy_with[worker]

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        for worker, future in self._busy_with.items():
            worker.pool.shutdown(wait=True, kill_workers=future.cancelled() or not future.done())


_NEVER_READY = "a worker's process ended as it started or loaded f, before any call; try a single worker"


class _Worker:
    """One process. Its first task is to load f, so that a death before that is not a failed call."""

    def __init__(self, f: Callable[..., Any]) -> None:
        self.pool = _new_pool()
        self._loading = self.pool.submit(_load, _dumps_by_value(f))

    def submit(self, call: Callable[[], Any]) -> Future[Any]:
        outer: Future[Any] = Future()
        self.pool.submit(call).add_done_callback(partial(self._pass_on, outer))
        return outer

    def _pass_on(self, outer: Future[Any], done: Future[Any]) -> None:
        if outer.cancelled():
            return
        if (error := done.exception()) is None:
            outer.set_result(done.result())
        elif not isinstance(error, BrokenExecutor):
            outer.set_exception(error)
        elif self._loading.done() and self._loading.exception() is None:
            outer.set_exception(WorkerDied("the worker's process ended"))
        else:
            outer.set_exception(EvaluationError(_NEVER_READY))


def _load(packed: bytes) -> None:
    pickle.loads(packed)


def _new_pool() -> Any:
    import loky

    return loky.ProcessPoolExecutor(1, initializer=_end_with, initargs=(os.getpid(),))


def _end_with(parent: int) -> None:
    """In a worker: exit once the parent has gone, since after a kill nobody else would end it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.getppid() == parent:  # a launcher may stand in between, as on Windows
        threading.Thread(target=watch, daemon=True).start()


def submit(executor: Executor, call: Callable[[], Any]) -> Future[Any]:
    """Start a call. `outcome_of` reads the future."""
    # A pool that cannot unpickle a task breaks without saying why. Unpickled by the task, it says.
    if isinstance(executor, Processes):
        return executor.submit(_unpack_and_attempt, _dumps_by_value(call))
    if isinstance(executor, ProcessPoolExecutor):
        return executor.submit(_unpack_and_attempt, bytes(ForkingPickler.dumps(call)))
    return executor.submit(partial(_attempt, call))


def first_to_end(futures: Collection[Future[Any]]) -> set[Future[Any]]:
    """Wait until one or more have ended."""
    while not (ended := wait(futures, _WAIT_SECONDS, FIRST_COMPLETED).done):
        pass
    return ended


def outcome_of(future: Future[Any]) -> Outcome:
    """What came of a call that has ended. A failure that is not f's is raised."""
    error = future.exception()
    if error is None:
        return future.result().outcome
    if isinstance(error, WorkerDied):
        return Outcome.of(error)
    if not isinstance(error, BrokenExecutor | KeyboardInterrupt):
        error.add_note("this came from the workers and not from a call of f, so no failed call is recorded")
    raise error


def has_returned(future: Future[Any]) -> bool:
    """Whether f has ended without an exception, which after Ctrl-C might be the interruption's doing."""
    return future.done() and future.exception() is None and outcome_of(future).exception is None


def _unpack_and_attempt(packed: bytes) -> _Reply:
    return _attempt(pickle.loads(packed))


def _attempt(call: Callable[[], Any]) -> _Reply:
    """In a worker: make the call, and judge it."""
    try:
        result = call()
    except (BrokenExecutor, KeyboardInterrupt):  # no fault of the function's
        raise
    except BaseException as error:
        result = error
    return _Reply(Outcome.of(result))


@dataclass(frozen=True)
class _Reply:
    """An outcome that always reaches the parent, even if its exception does not survive pickling."""

    outcome: Outcome

    def __reduce__(self) -> tuple[Any, ...]:
        value, reason, exception, _ = self.outcome
        if exception is None:
            return _Reply, (self.outcome,)
        packed = b""
        with suppress(Exception):
            packed = _dumps_by_value(exception)
        return _failed_reply, (value, reason, packed, "".join(traceback.format_exception(exception)))


def _failed_reply(value: float, reason: str, packed: bytes, trace: str) -> _Reply:
    try:
        exception = pickle.loads(packed)
    except Exception:
        exception = RuntimeError(reason)
    exception.__cause__ = RuntimeError(f"in the worker:\n{trace}")
    return _Reply(Outcome(value, reason, exception))


def _dumps_by_value(thing: Any) -> bytes:
    """A pickle that may hold lambdas, closures, and classes of the main script."""
    from loky.backend.reduction import dumps

    return bytes(dumps(thing))


def require_sendable(f: Callable[..., Any], executor: Executor) -> None:
    """Refuse, before any call, a function that cannot reach the executor's processes."""
    try:
        if isinstance(executor, Processes):
            _dumps_by_value(f)
        elif isinstance(executor, ProcessPoolExecutor):
            pickle.dumps(f)
    except Exception as error:
        raise BadTypeError(
            argument("f") + f" cannot be sent to another process ({error})",
            "to use threads instead, pass executor=concurrent.futures.ThreadPoolExecutor()",
        ) from error


def capacity(executor: Executor) -> int:
    """How many calls the executor runs at once. The interface does not say, so this asks the usual kinds."""
    if hasattr(executor, "_client"):  # Dask
        return max(sum(executor._client.nthreads().values()), 1)  # noqa: SLF001
    return int(getattr(executor, "_max_workers", 0) or available_cores())
