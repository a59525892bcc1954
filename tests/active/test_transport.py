"""A failure on the way to f, or back from it, is not a failed call."""

import _thread
import importlib
import multiprocessing
import os
import signal
import sys
import threading
import traceback
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest

import polyquery as pq


@pytest.fixture
def log(tmp_path):
    return tmp_path / "runs.jsonl"


def calls_in(log):
    return log.read_text().splitlines()[1:]


@pytest.fixture
def vanished_function(tmp_path, monkeypatch):
    """A function of a module that this process has, and that no new one can import."""
    source = tmp_path / "vanishing_model.py"
    source.write_text("def f(x):\n    return x\n")
    monkeypatch.syspath_prepend(tmp_path)
    module = importlib.import_module(source.stem)
    source.unlink()
    yield module.f
    del sys.modules[source.stem]


@pytest.mark.parametrize("has_pool", [False, True])
def test_workers_that_cannot_import_f_give_the_real_error(vanished_function, log, has_pool):
    spawn = multiprocessing.get_context("spawn")  # as on Windows and macOS
    with (
        ProcessPoolExecutor(1, spawn) if has_pool else nullcontext() as pool,
        pytest.raises(ModuleNotFoundError, match="vanishing_model"),
    ):
        pq.fit(vanished_function, 1, workers=2, executor=pool, log=log)
    assert calls_in(log) == []


@pytest.mark.parametrize(
    ("fault", "status", "message"),
    [("raise OSError('no licence is free')", 2, "no licence is free"), ("os._exit(3)", 1, "before any call")],
)
def test_a_file_that_loads_only_once_leaves_no_call_in_the_log(run, log, fault, status, message):
    Path("sim.py").write_text(
        f"import os\nif os.getpid() != {os.getpid()}:\n    {fault}\ndef f(x): return x\n"
    )
    outcome = run(f"approx sim.py:f --degree 1 --workers 2 --log {log.name}")
    assert (outcome.status, calls_in(log)) == (status, []) and message in outcome.err


def test_a_lost_connection_ends_the_fit_and_keeps_the_finished_calls(log):
    class Remote(Executor):
        submitted = 0

        def submit(self, fn, /, *args):
            self.submitted += 1
            future = Future()
            if self.submitted == 2:
                future.set_exception(ConnectionResetError("the scheduler went away"))
            else:
                future.set_result(fn(*args))
            return future

    with pytest.raises(ConnectionResetError):
        pq.fit(np.exp, 2, executor=Remote(), workers=4, log=log)
    assert len(calls_in(log)) == 3 and "failed" not in log.read_text()


def test_what_f_raises_or_returns_is_its_own_failure_even_if_it_cannot_be_pickled():
    class Diverged(Exception):
        def __init__(self, step, residual):
            super().__init__(f"{residual} at step {step}")

    def f(x):
        if x == 1:
            raise Diverged(7, 1e9)
        return threading.Lock() if x == -1 else x

    with pytest.warns(pq.FitWarning, match="2 of 20 calls failed"):
        reasons = dict(pq.fit(f, 1, budget=20, workers=2).failures)
    assert reasons[1] == "Diverged: 1000000000.0 at step 7" and "not one real number" in reasons[-1]


def test_ctrl_c_is_heard_while_waiting_even_if_it_wakes_no_wait():
    """As on Windows, `interrupt_main` takes effect only once the main thread runs again."""
    was_heard, answers = threading.Event(), []

    def is_waiting():
        stack = traceback.extract_stack(sys._current_frames()[threading.main_thread().ident])
        return stack[-1].name == "wait" and any(frame.name == "first_to_end" for frame in stack)

    def f(x):
        while not is_waiting():
            was_heard.wait(0.01)
        _thread.interrupt_main()
        answers.append(was_heard.wait(60))

    # A background job ignores the signal, and `interrupt_main` would then do nothing.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with ThreadPoolExecutor(1) as pool:
            with pytest.raises(KeyboardInterrupt):
                pq.fit(f, 1, executor=pool)
            was_heard.set()
    finally:
        signal.signal(signal.SIGINT, before)
    assert answers == [True]


@pytest.mark.parametrize("f", [np.sum, lambda x: x[1:], lambda x: ["a"] * len(x)])
def test_an_unusable_batch_is_no_input_error_since_calls_were_spent(f, log):
    with pytest.raises(pq.EvaluationError) as caught:
        pq.fit(f, 2, vectorized=True, log=log)
    assert isinstance(caught.value, ValueError) and not isinstance(caught.value, pq.InputError)
    assert calls_in(log) == []
