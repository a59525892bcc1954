"""Calls in parallel: on the user's executor, or on processes of our own."""

from __future__ import annotations

import os
import pickle
import threading
import time
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from typing import Any

from polyquery.errors import BadTypeError, argument
from polyquery.kernels.passes import available_cores

MAX_WORKERS = 1024


class WorkerDied(RuntimeError):
    """The process that ran a call ended before it answered."""


class Processes(Executor):
    """Worker processes that take lambdas. Each is a pool of one, so that a crash costs no other call."""

    def __init__(self) -> None:
        self._slots: list[tuple[Any, Future[Any]]] = []

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        free = next((slot for slot in self._slots if slot[1].done()), None)
        if free is not None:
            self._slots.remove(free)
        pool = _new_worker() if free is None else free[0]
        try:
            inner = pool.submit(fn, *args, **kwargs)
        except BrokenExecutor:
            pool.shutdown()
            pool = _new_worker()
            inner = pool.submit(fn, *args, **kwargs)
        outer: Future[Any] = Future()
        inner.add_done_callback(lambda done: _pass_on(done, outer))
        self._slots.append((pool, outer))
        return outer

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        for pool, future in self._slots:
            pool.shutdown(wait=True, kill_workers=not future.done())


def _new_worker() -> Any:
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


def _pass_on(done: Future[Any], outer: Future[Any]) -> None:
    if outer.cancelled():
        return
    if (error := done.exception()) is None:
        outer.set_result(done.result())
    else:
        outer.set_exception(
            WorkerDied("the worker's process ended") if isinstance(error, BrokenExecutor) else error
        )


def require_sendable(f: Callable[..., Any], executor: Executor) -> None:
    """Refuse, before any call, a function that cannot reach the executor's processes."""
    if isinstance(executor, Processes):
        from loky.backend.reduction import dumps
    elif isinstance(executor, ProcessPoolExecutor):
        dumps = pickle.dumps
    else:
        return
    try:
        dumps(f)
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
