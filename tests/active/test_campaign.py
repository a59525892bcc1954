"""Scripts that ask, exit, and are run again."""

import json
import math

import numpy as np
import pytest

import polyquery as pq

BOX = {"a": (0, math.pi), "b": (1, 2)}


@pytest.fixture
def log(tmp_path):
    return tmp_path / "runs.jsonl"


def with_digits(values, digits):
    return np.vectorize(lambda value: float(f"{value:.{digits}g}"), otypes=[float])(values)


@pytest.mark.parametrize(
    ("domain", "digits"), [((0, math.pi), 17), ((0, math.pi), 5), ((0, math.pi), 3), (BOX, 3)]
)
def test_a_script_that_tells_all_results_each_time_asks_and_counts_each_once(log, domain, digits):
    def f(x):
        return np.reshape(x, (len(x), -1)).sum(axis=1) ** 2

    jobs, ended = [], 0
    for _ in range(7):
        with pq.Study(2, domain=domain, budget=18, log=log) as study:
            assert len(study.pending) == len(jobs) - study.n_queries
            if ended := min(len(jobs), ended + 4):
                study.tell(with_digits(jobs[:ended], digits), f(jobs[:ended]))
            assert study.n_queries == ended
            jobs += study.ask(5).tolist()
            assert study.pending.tolist() == jobs[ended:]
    assert len(np.unique(jobs, axis=0)) == len(jobs) == 18 and study.done


@pytest.mark.parametrize("options", [{}, {"xscale": "log"}, {"weight": lambda x: math.sqrt(math.pi - x)}])
def test_an_end_that_comes_back_rounded_is_not_asked_for_again(options):
    study, jobs = pq.Study(3, domain=(1 / 3, math.pi), budget=20, **options), []
    while not study.done:
        jobs += (x := study.ask(4)).tolist()
        study.tell(x.round(3), np.exp(x.round(3)))
    assert len(set(jobs)) == 20 and (min(jobs), max(jobs)) == (1 / 3, math.pi)


def test_replicates_count_and_copies_do_not(log):
    with pq.Study(1, log=log) as study:
        first = study.ask(9)[0]
        study.tell([first, first], [1.23456789, 1.23456789])
        study.tell(first, 1.23456789)
        assert study.n_queries == 2
    with pq.Study(1, log=log) as study:
        study.tell([first, first], [1.23457, 1.23457])
        study.tell(first, 1.24)
        assert (study.n_queries, len(study.pending)) == (3, 8)


def test_other_runs_do_not_take_the_place_of_jobs_that_are_out(log):
    with pq.Study(2, log=log) as study:
        out = study.ask(1)
    with pq.Study(2, log=log) as study:
        study.tell(out * 0.8 + 0.0123456, [1.0])
        assert study.pending.tolist() == out.tolist()


def test_a_lost_job_frees_its_budget_and_is_no_failure(log):
    with pq.Study(1, budget=6, log=log) as study:
        x = study.ask(6)
        study.tell(x[1:], x[1:])
    with pq.Study(1, budget=6, log=log) as study:
        assert len(study.ask()) == 0
        study.withdraw(study.pending)
        with pytest.raises(ValueError, match="not pending"):
            study.withdraw(x[0])
    with pq.Study(1, budget=6, log=log) as study:
        study.tell(last := study.ask(6), last)
        assert study.done and study.fit().failures == ()


def test_fit_makes_the_calls_that_were_out(log):
    with pq.Study(2, domain=BOX, log=log) as study:
        out = study.ask(4)
    fit = pq.fit(lambda a, b: a * b, 2, domain=BOX, budget=12, log=log)
    assert fit.x[:4].tolist() == out.tolist() and fit.n_queries == 12
    assert len(pq.Study(2, domain=BOX, log=log).pending) == 0


def test_a_plain_loop_ends_after_a_crash(log):
    with pq.Study(1, budget=6, log=log) as study:
        study.ask(2)
    with (
        pq.Study(1, budget=6, log=log) as study,
        pytest.warns(pq.FitWarning, match="2 points that an earlier"),
    ):
        while not study.done:
            study.tell(x := study.ask(3), x)
    assert study.n_queries == 6


def test_a_log_of_version_1_is_raised_only_when_it_must_be(log):
    log.write_text(
        old := '{"format": "polyquery-log", "version": 1, "domain": [-1.0, 1.0]}\n{"x": 0, "y": 0}\n'
    )
    pq.fit(float, 1, budget=6, log=log)
    assert log.read_text().count("format") == 1
    with pq.Study(1, budget=9, log=log) as study:
        out = [*study.ask(), *study.ask()]
    versions = [json.loads(line).get("version") for line in log.read_text().splitlines()]
    assert log.read_text().startswith(old) and list(filter(None, versions)) == [1, 2]
    assert pq.Study(1, budget=9, log=log).pending.tolist() == out


@pytest.mark.parametrize("p", [1, 2, math.inf])
def test_runs_beyond_an_interval_inform_the_fit_and_leave_the_norm(p):
    study, x = pq.Study(2, domain=(0, 1), p=p), np.linspace(-0.15, 1.15, 14)
    study.tell(x, np.exp(x))
    fit, best = study.fit(), pq.fit(np.exp, 2, domain=(0, 1), p=p)
    assert fit.domain == (0, 1) and len(fit.x) == 14 and fit.error == pytest.approx(best.error, rel=0.1)
    np.testing.assert_allclose(fit(x[2:-2]), best(x[2:-2]), atol=best.error / 5)


def test_runs_beyond_a_box_inform_the_fit_and_leave_the_moments():
    study = pq.Study(1, domain=[(0, 1), (0, 1)])
    x = np.array([[-0.1, 0.5], [1.1, 0.2], [0.3, 1.1], [0.9, 1.05], [0.5, 0.5]])
    study.tell(x, x @ [1, 2])
    assert study.fit().mean() == pytest.approx(1.5)
    with pytest.raises(ValueError, match="too far"):
        study.tell([1.5, 0.5], 1)
