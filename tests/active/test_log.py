import json
import math
import subprocess
import sys
import warnings

import pytest

import polyquery as pq

HEADER = '{"format": "polyquery-log", "version": 2, "domain": [-1.0, 1.0]}\n'


@pytest.fixture
def log(tmp_path):
    return tmp_path / "runs.jsonl"


def calls_of(log, *arguments, **options):
    calls = []
    with warnings.catch_warnings():  # a dozen calls do not resolve a cusp
        warnings.filterwarnings("ignore", "f is not resolved")
        return calls, pq.fit(lambda x: calls.append(x) or abs(x - 0.3) ** 0.5, *arguments, log=log, **options)


@pytest.mark.parametrize("method", ["adaptive", "lewis", "lewis-iid"])
def test_every_call_is_reused_whatever_changes(log, method):
    first, fit = calls_of(log, 4, budget=30, method=method)
    before = log.read_bytes()
    assert [json.loads(line)["x"] for line in before.splitlines()[1:]] == first
    again, same = calls_of(log, 4, budget=30, method=method)
    assert again == [] and same(0.1) == fit(0.1)
    more, larger = calls_of(log, 7, p=math.inf, budget=50, method=method)
    assert len(more) == 20 and larger.x.tolist() == first + more and not set(more) & set(first)
    assert log.read_bytes().startswith(before)


def test_a_run_that_stopped_by_itself_makes_no_call_again(log):
    assert calls_of(log, 3)[0] and not calls_of(log, 3)[0]


PROGRAM = """
import os, sys, polyquery as pq
calls = 0
def f(x):
    global calls
    calls += 1
    if calls == int(sys.argv[2]):
        os._exit(9)
    print(repr(x), flush=True)
    return abs(x - 0.25)
pq.fit(f, 6, budget=50, log=sys.argv[1])
"""


def run(log, fatal_call):
    return subprocess.run(
        [sys.executable, "-c", PROGRAM, str(log), str(fatal_call)], capture_output=True, text=True
    )


def test_a_run_killed_three_times_repeats_no_finished_call(log):
    runs = [run(log, fatal_call) for fatal_call in (5, 24, 11, 0)]
    finished = [line for result in runs for line in result.stdout.split()]
    assert [result.returncode for result in runs] == [9, 9, 9, 0] and len(set(finished)) == len(
        finished
    ) == 50


def test_a_log_in_use_is_refused_until_it_is_closed(log):
    with pq.Study(2, log=log):
        assert log.read_text() == HEADER  # reading it must not lift the lock
        assert "in use by another process" in run(log, 0).stderr
    assert run(log, 0).returncode == 0


def test_ctrl_c_keeps_the_calls_and_frees_the_log(log):
    def f(x):
        if len(log.read_text().splitlines()) == 8:
            raise KeyboardInterrupt
        return x

    with pytest.raises(KeyboardInterrupt) as _held:
        pq.fit(f, 2, log=log)
    assert len(run(log, 0).stdout.split()) == 50 - 7


def test_a_cut_line_is_reported_once_and_the_rest_reused(log):
    calls_of(log, 2, budget=12)
    log.write_bytes(log.read_bytes()[:-9])
    with pytest.warns(pq.FitWarning, match="line 13 is cut.*11 whole records"):
        assert len(calls_of(log, 2, budget=12)[0]) == 1
    assert calls_of(log, 2, budget=12)[0] == []


def test_a_header_cut_at_birth_is_started_again(log):
    log.write_text(HEADER[:30])
    with pytest.warns(pq.FitWarning, match="line 1 is cut"):
        calls_of(log, 1, budget=5)
    assert calls_of(log, 1, budget=5)[0] == []


def test_a_log_that_an_editor_saved_is_read(log):
    log.write_bytes(
        b"\xef\xbb\xbf"
        + (HEADER + '\n{"x": 0, "y": 2}\n{"x": 1, "failed": "é"}').replace("\n", "\r\n").encode()
    )
    with pq.Study(0, log=log) as study:
        study.tell(0.5, 2)
    with pytest.warns(pq.FitWarning, match="1 of 3 calls failed"):
        assert pq.Study(0, log=log).fit().failures == ((1, "é"),)


def test_a_mended_function_gets_another_chance(log):
    with pytest.raises(pq.EvaluationError):
        pq.fit(lambda x: 1 / 0, 2, log=log)
    with pytest.warns(pq.FitWarning, match="ZeroDivisionError"):
        assert pq.fit(lambda x: x * x, 2, log=log)(0.5) == pytest.approx(0.25)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x,y\n1,2\n", "not a polyquery run log"),
        ('{"x": 1, "y": 2}\n', "not a polyquery run log"),
        (HEADER.replace("-1.0", "0.0"), r"is for domain \[0.0, 1.0\]"),
        (HEADER.replace('"version": 2', '"version": 99'), "version 99"),
        (HEADER + '{"x": 7, "y": 2}\n', "not of this domain"),
    ],
)
def test_another_file_is_refused_and_left_alone(log, content, message):
    log.write_text(content)
    with pytest.raises(ValueError, match=message):
        pq.fit(pytest.fail, 2, log=log)
    assert log.read_text() == content


def test_a_log_that_cannot_be_written_costs_no_call(tmp_path):
    for path in [tmp_path, tmp_path / "absent" / "runs.jsonl"]:
        with pytest.raises(ValueError, match="cannot be written"):
            pq.fit(pytest.fail, 2, log=path)


def fit_below(bound, log):
    def f(x):
        return x[0] * x[1] + max(x[0] + x[1] - 1, 0)

    return pq.fit(f, 2, domain=[(0, 1)] * 2, where=lambda x: x[0] + x[1] <= bound, log=log, rng=0)


@pytest.mark.parametrize("bound", [0.9, 1.01, 1.8])
def test_a_log_refuses_a_where_function_that_allows_other_points(log, bound):
    first, lines = fit_below(1, log), log.read_text()
    with pytest.raises(pq.InputError, match="for another where"):
        fit_below(bound, log)
    assert fit_below(1, log).n_queries == first.n_queries
    assert log.read_text() == lines


def test_a_log_without_the_checksum_of_its_where_opens(log):
    first = fit_below(1, log)
    header, *lines = log.read_text().splitlines(keepends=True)
    del (header := json.loads(header))["domain"]["allowed"]
    log.write_text(json.dumps(header) + "\n" + "".join(lines))
    assert fit_below(1, log).x.tolist() == first.x.tolist()
