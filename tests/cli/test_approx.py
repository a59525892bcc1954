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


def test_printing_does_not_corrupt_the_result(tmp_path):
    (tmp_path / "neighbour.py").write_text("SLOPE = 2\n")
    (tmp_path / "json.py").write_text(
        "import os, sys, neighbour\n"
        "print('loading')\n"
        "def f(x):\n"
        "    print('calling'); os.write(1, b'raw'); sys.__stdout__.write('direct')\n"
        "    return neighbour.SLOPE * x\n"
    )
    command = [sys.executable, "-m", "polyquery", "approx", f"{tmp_path}/json.py:f", "--degree=1", "--json"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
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
