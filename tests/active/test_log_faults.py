"""The log under a full disk, a kill and a fork."""

import errno
import json
import multiprocessing
import os
import signal
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager, nullcontext

import numpy as np
import pytest

import polyquery as pq
from polyquery.files.locked import LockedFile

needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
# Newer Pythons warn of a fork beside the threads that other tests leave.
pytestmark = pytest.mark.filterwarnings("ignore:.*multi-threaded.*fork:DeprecationWarning")
BUDGET = 12


@pytest.fixture
def log(tmp_path):
    return tmp_path / "runs.jsonl"


def refuse():
    raise OSError(errno.ENOSPC, "No space left on device")


def die():
    os.kill(os.getpid(), signal.SIGKILL)


@contextmanager
def disk_with_room(room, fault=refuse):
    """Logs take this many more bytes, and then the fault strikes."""
    write = LockedFile.write

    def limited(file, data):
        nonlocal room
        part, room = data[:room], max(room - len(data), 0)
        write(file, part)
        if part != data:
            fault()

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(LockedFile, "write", limited)
        yield


def test_a_tell_that_is_repeated_after_a_cut_at_any_byte_is_kept_once(log):
    x, y = [0.5, 0.5, -1.0], [2.0, 2.0, 3.0]
    for room in range(3 * len('{"x": 0.5, "y": 2.0}\n') + 1):
        log.unlink(missing_ok=True)
        with pq.Study(0, log=log) as study:
            with disk_with_room(room), pytest.raises(OSError, match="No space"):
                study.tell(x, y)
            study.tell(x, y)
            study.tell(0.5, 2.0)  # a true replicate
            assert study.n_queries == 4
        with pq.Study(0, log=log) as resumed:
            assert resumed.n_queries == 4
        assert [log.read_text().count(f'"y": {value}}}\n') for value in (2.0, 3.0)] == [3, 1]


def test_a_tell_that_is_repeated_after_a_failed_flush_is_kept_once(log, monkeypatch):
    with pq.Study(0, log=log) as study:
        with monkeypatch.context() as patch, pytest.raises(OSError):
            patch.setattr(os, "fsync", lambda _: refuse())
            study.tell(0.5, 2)
        study.tell(0.5, 2)
    assert pq.Study(0, log=log).n_queries == 1


@needs_fork
def test_two_fits_in_turn_share_a_log_and_a_pool(log):
    with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as pool:
        first = pq.fit(np.exp, 2, budget=10, executor=pool, log=log)
        second = pq.fit(np.exp, 3, budget=14, executor=pool, log=log)
    assert second.x[:10].tolist() == first.x.tolist() and len(log.read_text().splitlines()) == 1 + 14


@needs_fork
def test_a_fork_that_outlives_its_killed_parent_does_not_hold_the_log(log):
    (has_started, start), (wait_for_end, end) = os.pipe(), os.pipe()

    def parent():
        with pq.Study(0, log=log) as study:
            if os.fork() == 0:
                os.close(end)
                study.tell(0.5, 2)
                os.write(start, b".")
                os.read(wait_for_end, 1)
                os._exit(0)
            die()

    process = multiprocessing.get_context("fork").Process(target=parent)
    process.start()
    os.close(start)
    try:
        assert os.read(has_started, 1) == b"."
        os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOWAIT)
        assert pq.Study(0, log=log).n_queries == 1
    finally:
        for descriptor in (has_started, wait_for_end, end):
            os.close(descriptor)
        process.join()


def fit_with_witness(log, method, fatal_call=None, executor=None):
    """Fit a function that notes each call that it finishes in a file of its own."""
    started = []

    def f(x):
        started.append(x)
        if len(started) == fatal_call:
            die()
        with log.with_name("finished").open("a") as witness:
            witness.write(f"{x!r}\n")
        return np.exp(x)

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*is cut or damaged")
        return pq.fit(f, 2, budget=BUDGET, method=method, log=log, executor=executor, rng=0)


def finished_calls(log):
    witness = log.with_name("finished")
    return [float(line) for line in witness.read_text().split()] if witness.exists() else []


def in_a_process(action):
    process = multiprocessing.get_context("fork").Process(target=action)
    process.start()
    process.join()
    return process.exitcode


@needs_fork
@pytest.mark.parametrize("seed", range(12))
def test_a_run_that_is_killed_or_refused_a_write_loses_and_repeats_no_finished_call(log, seed):
    rng = np.random.default_rng(seed)
    method = ["adaptive", "lewis", "uniform"][seed % 3]
    pq.Study(2, log=log).close()
    for fault in rng.choice(["kill", "refusal", "refusal on a thread"], 3):
        if fault == "kill":
            step = int(rng.integers(1, 4))
            status = in_a_process(lambda step=step: fit_with_witness(log, method, step))
            assert status == -signal.SIGKILL
            continue
        with (
            ThreadPoolExecutor(1) if "thread" in fault else nullcontext() as pool,
            disk_with_room(int(rng.integers(75))),
            pytest.raises(OSError, match="No space") as refusal,
        ):
            fit_with_witness(log, method, executor=pool)
        with log.open("a") as stream:  # as the error advises
            stream.writelines(f"\n{line}\n" for line in getattr(refusal.value, "__notes__", [])[1:])
    fit = fit_with_witness(log, method)
    assert fit.x.tolist() == finished_calls(log) and len(set(fit.x)) == fit.n_queries == BUDGET


@needs_fork
@pytest.mark.parametrize("room", np.random.default_rng(0).integers(0, 300, 6).tolist())
def test_a_kill_inside_a_write_costs_at_most_the_call_being_written(log, room):
    def killed_run():
        with disk_with_room(room, die):
            fit_with_witness(log, "adaptive")

    assert in_a_process(killed_run) == -signal.SIGKILL
    written = finished_calls(log)[:-1]
    fit = fit_with_witness(log, "adaptive")
    assert fit.x[: len(written)].tolist() == written and len(set(fit.x)) == fit.n_queries == BUDGET
    assert all(finished_calls(log).count(x) == 1 for x in written)


def test_the_command_prints_the_call_that_the_log_refused(run, log):
    pq.Study(1, log=log).close()
    with disk_with_room(5):
        outcome = run(f"approx 2*x --degree 1 --log {log.name}")
    *_, record, error = outcome.err.splitlines()
    call = json.loads(record.removeprefix("note: "))
    assert outcome.status == 1 and "No space" in error and call["y"] == 2 * call["x"]
