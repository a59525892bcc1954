import json
import math
import subprocess
import sys
from pathlib import Path

import pytest

import polyquery as pq


def test_a_polynomial_is_recovered(run):
    result = run("approx", "-x^2 + 3", "--degree 2 --domain -pi 2*pi --budget 12 --json").json
    assert result["coefficients"] == pytest.approx([3, 0, -1], abs=1e-12)
    assert result["domain"] == [-math.pi, 2 * math.pi]
    assert (result["degree"], result["p"], result["failures"]) == (2, 2, [])
    assert 3 <= result["n_queries"] <= 12
    assert result["error"] < 1e-12


def test_the_summary_is_the_librarys(run):
    outcome = run("approx exp(x) --degree 3 --norm 1.5 --budget 20 --method uniform --seed 4")
    expected = pq.fit(math.exp, 3, p=1.5, budget=20, method="uniform", rng=4)
    assert (outcome.status, outcome.out) == (0, f"{expected}\n")


def test_the_maximum_norm_is_strict_json(run):
    assert run("approx abs(x) --degree 2 --norm inf --seed 0 --json").json["p"] == "inf"


def test_failed_calls_are_listed_and_warned_of(run):
    outcome = run("approx", "sqrt(x + 0.8)", "--degree 2 --budget 40 --seed 0 --json")
    assert outcome.json["failures"]
    assert all(failure["x"] < -0.8 and failure["reason"] for failure in outcome.json["failures"])
    assert outcome.err.startswith("warning: ")
    assert all(line.startswith("warning: ") for line in outcome.err.splitlines())


@pytest.mark.parametrize(("body", "reason"), [("raise KeyError('[/bold]')", "[/bold]"), ("exit(0)", "exit")])
def test_a_function_that_always_fails(run, body, reason):
    Path("sim.py").write_text(f"from sys import exit\ndef f(x):\n    {body}\n")
    outcome = run("approx sim.py:f --degree 2")
    assert (outcome.status, outcome.out) == (1, "")
    assert reason in outcome.err


def test_a_tower_of_powers_fails_instead_of_hanging(run):
    assert run("approx 9**9**9 --degree 1").status == 1


def test_tol_chooses_the_degree(run):
    result = run("approx cos(3*x) --domain 0 2 --norm inf --tol 1e-9 --json").json
    assert (result["degree"], result["method"], result["converged"]) == (14, "adaptive", True)
    assert result["error"] <= 1e-9


def test_a_formula_is_enough(run):
    assert run("approx x^3 --json").json["coefficients"] == pytest.approx([0, 0, 0, 1], abs=1e-12)


def test_a_missed_tol_is_explained(run):
    outcome = run("approx abs(x) --degree 4 --tol 1e-6 --json")
    assert not outcome.json["converged"]
    assert "degree is the limit" in outcome.json["message"]
    assert "is not met" in outcome.err


@pytest.mark.parametrize(("flag", "is_shown"), [("--progress", True), ("--no-progress", False), ("", False)])
def test_progress_goes_to_standard_error(run, flag, is_shown):
    outcome = run(f"approx exp(x) --degree 2 --budget 9 --json {flag}")
    assert outcome.json["n_queries"] == 9
    assert ("9 of at most 9 calls" in outcome.err) == is_shown


def test_workers_take_a_formula_too_deep_to_pickle(run):
    result = run("approx", "+".join(["x"] * 150), "--degree 1 --workers 2 --json").json
    assert result["coefficients"] == pytest.approx([0, 150], abs=1e-10)


def test_a_file_may_change_directory(run, tmp_path):
    Path("model").mkdir()
    Path("sim.py").write_text("import os\nos.chdir('model')\ndef f(x): return x\n")
    result = run("approx sim.py:f --degree 1 --budget 6 --workers 2 --log runs.jsonl --json").json
    assert result["failures"] == []
    assert len((tmp_path / "runs.jsonl").read_text().splitlines()) == 1 + 6


@pytest.mark.parametrize("workers", [1, 2])
def test_printing_does_not_corrupt_the_result(tmp_path, workers):
    (tmp_path / "neighbour.py").write_text("SLOPE = 2\n")
    (tmp_path / "json.py").write_text(
        "import os, sys, threading, neighbour\n"
        "LOCK = threading.Lock()\n"
        "print('loading')\n"
        "def f(x):\n"
        "    print('calling'); os.write(1, b'raw'); sys.__stdout__.write('direct')\n"
        "    with LOCK: return neighbour.SLOPE * x\n"
    )
    command = [sys.executable, "-m", "polyquery", "approx", f"{tmp_path}/json.py:f", "--degree=1", "--json"]
    done = subprocess.run([*command, f"--workers={workers}"], capture_output=True, text=True, check=True)
    assert json.loads(done.stdout)["coefficients"] == pytest.approx([0, 2], abs=1e-12)
    assert all(word in done.stderr for word in ("loading", "calling", "raw", "direct"))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("2x --degree 1", "2*x"),
        ("x --degree -1", "--degree"),
        ("x --degree 1.5", "--degree"),
        ("x --degre 1", "--degree"),
        ("x --degree 1 --norm 0.5", "--norm"),
        ("x --degree 1 --norm [red]", "'[red]'"),
        ("x --degree 1 --domain 1 -1", "--domain"),
        ("x --degree 1 --domain 0 x", "--domain"),
        ("x --degree 5 --budget 2", "--budget"),
        ("x --degree 1 --method best", "--method"),
        ("x --degree 1 --seed -1", "--seed"),
        ("x --tol -1", "--tol"),
        ("x --method lewis", "--method 'lewis' needs a degree"),
        ("x --degree 1 --tol 1 --method lewis", "takes no tol"),
        ("x --workers 0", "--workers"),
        ("x --log sim.py", "not a polyquery run log"),
        ("x --log absent/runs.jsonl", "cannot be written"),
        ("x --timeout 1", "--timeout limits"),
        ("--degree 1", "give a formula"),
        ("absent.py:f --degree 1", "no such file"),
        ("sim.py --degree 1", "sim.py:FUNCTION"),
        ("sim:f --degree 1", "FILE.py:FUNCTION"),
        ("sim.py:g --degree 1", "it defines f"),
        ("sim.py:f --degree 1", "must take one number"),
        ("broken.py:f --degree 1", "broken.py, line 2: ZeroDivisionError"),
        ("script.py:f --degree 1", "exits when it is loaded"),
    ],
)
def test_bad_input(run, line, message):
    Path("sim.py").write_text("def f(x, y): return x\n")
    Path("broken.py").write_text("\n1 / 0\n")
    Path("script.py").write_text("raise SystemExit\n")
    outcome = run(f"approx {line}")
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err


@pytest.mark.parametrize("command", ["", "approx", "fit"])
def test_help_has_an_example(run, command):
    outcome = run(f"{command} --help")
    assert outcome.status == 0
    assert f"polyquery {command}" in outcome.out.partition("Examples:")[2]


def test_version(run):
    assert run("--version").out == f"polyquery {pq.__version__}\n"


@pytest.mark.parametrize("fault", [ValueError, TypeError, KeyError])
def test_a_fault_of_ours_is_not_shown_as_the_users_mistake(run, monkeypatch, fault):
    def broken(*arguments, **options):
        raise fault("operands could not be broadcast")

    monkeypatch.setattr(pq, "fit", broken)
    outcome = run("approx x --degree 1")
    assert outcome.status == 1 and "Traceback" in outcome.err and "fault in polyquery" in outcome.err


def test_the_users_own_text_is_never_reworded_as_a_flag(run):
    assert "got 'p=1'" in run("approx x --method p=1").err


def test_pieces_are_found_again_from_the_log(run):
    command = "approx abs(x-0.25) --degree 1 --tol 1e-9 --pieces auto --log calls.jsonl --json"
    first, resumed = run(command).json, run(command).json
    assert first["breaks"] == pytest.approx([-1, 0.25, 1])
    assert (resumed["breaks"], resumed["n_queries"]) == (first["breaks"], first["n_queries"])
