import os
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest

import polyquery as pq


def test_a_closure_runs_in_other_processes_and_a_dead_worker_costs_one_call():
    shift, parent = 0.25, os.getpid()

    def f(x):
        assert os.getpid() != parent
        if x == 1:
            os._exit(3)
        return (x - shift) ** 2

    with pytest.warns(pq.FitWarning, match="1 of 20 calls failed.*process ended"):
        fit = pq.fit(f, 2, budget=20, workers=2)
    assert fit.failures[0].x == 1 and fit(0.75) == pytest.approx(0.25)


def test_what_cannot_be_sent_is_refused_before_any_call(tmp_path):
    lock = threading.Lock()
    with pytest.raises(TypeError, match="threads"):
        pq.fit(lambda x: lock.locked(), 2, workers=2, log=tmp_path / "log")
    with ProcessPoolExecutor(1) as pool, pytest.raises(TypeError, match="threads"):
        pq.fit(lambda x: x, 2, executor=pool)
    assert not (tmp_path / "log").exists()


def test_one_slow_call_does_not_hold_up_the_others():
    calls, rest_are_done = [], threading.Event()

    def f(x):
        calls.append(x)
        if len(calls) == 60:
            rest_are_done.set()
        if x == calls[0]:
            assert rest_are_done.wait(60)
        return abs(x - 0.25)

    with ThreadPoolExecutor(3) as pool:
        fit = pq.fit(f, 2, p=float("inf"), budget=60, executor=pool)
    assert len(set(calls)) == fit.n_queries == 60 and fit.error == pytest.approx(5 / 32, rel=1e-5)


def test_workers_caps_the_calls_on_an_executor():
    running, most, lock = [], [], threading.Lock()

    def f(x):
        with lock:
            running.append(x)
            most.append(len(running))
        threading.Event().wait(0.002)
        running.remove(x)
        return x

    with ThreadPoolExecutor(8) as pool:
        pq.fit(f, 1, budget=30, executor=pool, workers=2)
    assert max(most) <= 2


def test_a_dask_clusters_executor(cluster):
    fit = pq.fit(lambda x: abs(x - 0.25), 2, p=float("inf"), executor=cluster.get_executor())
    assert fit.converged and fit.error == pytest.approx(5 / 32, rel=1e-5)


def test_progress_shows_calls_budget_and_error_only_if_wanted(capsys):
    pq.fit(abs, 2, budget=25)
    assert capsys.readouterr() == ("", "")
    pq.fit(abs, 2, budget=25, progress=True)
    out, err = capsys.readouterr()
    assert out == "" and "25 of at most 25 calls, error about 0.072" in err
