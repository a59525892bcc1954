"""The command gives the library's results, and its warnings in the same words."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import polyquery as pq
from tests.contract.kinds import each_case
from tests.contract.recording import recorded

FUNCTIONS = """
import math

def failing(x, v=1):
    if x > 0.9:
        raise RuntimeError("the solver diverged")
    return math.exp(x) * v

def kink(x, v=1):
    return abs(x - 0.25) * v
"""
DOMAINS = {
    "--domain 0 1": (0, 1),
    "--var x=0:1": {"x": (0, 1)},
    "--var x=0:1 --var v=1:2": {"x": (0, 1), "v": (1, 2)},
}


def warnings_of(outcome):
    assert outcome.status == 0, outcome.err
    lines = [line for line in outcome.err.splitlines() if not line.startswith("note: ")]
    assert all(line.startswith("warning: ") for line in lines), outcome.err
    return [line.removeprefix("warning: ") for line in lines]


def assert_same_warning(outcome, action, about):
    expected = recorded(action)[1]
    assert any(about in text for text in expected), expected
    assert warnings_of(outcome) == expected


def write_table(x, y):
    np.savetxt("table.csv", np.column_stack([x, y]), "%.17g", ",", header="x,y", comments="")


@pytest.fixture
def functions(run):
    Path("simulation.py").write_text(FUNCTIONS)
    return runpy.run_path("simulation.py")


@each_case()
def test_predict_and_export(case, run):
    fit, x = case.usual, case.points()
    fit.save("model.json")
    words = [",".join(map(str, row)) for row in case.kind.argument(case.probes)]
    try:
        (expected, warned), flags = recorded(lambda: [fit(x), *fit.band(x, 0.9)]), "--band 0.9"
    except ValueError:
        assert run("predict", "model.json", *words, "--band 0.9").status == 2
        (expected, warned), flags = recorded(lambda: [fit(x)]), ""
    outcome = run("predict", "model.json", *words, flags)
    assert warnings_of(outcome) == warned
    assert_array_equal(np.loadtxt(outcome.out.splitlines(), ndmin=2).T, expected)

    code, warned = recorded(lambda: fit.to_code("python"))
    outcome = run("export model.json --to python")
    assert (outcome.out.strip(), warnings_of(outcome)) == (code.strip(), warned)


def test_a_band_that_a_few_rows_decide(run):
    x = np.linspace(0, 1, 30)
    fit = pq.fit_data(x, x + np.random.default_rng(0).normal(size=30), 2, p=12)
    fit.save("model.json")
    assert_same_warning(run("predict model.json 0.5 --band 0.95"), lambda: fit.band(0.5), "few rows decide")


@pytest.mark.parametrize("flags", DOMAINS)
def test_failed_calls(run, functions, flags):
    assert_same_warning(
        run(f"approx simulation.py:failing {flags} --degree 2 --budget 20 --seed 0"),
        lambda: pq.fit(functions["failing"], 2, domain=DOMAINS[flags], budget=20, rng=0),
        "the solver diverged",
    )


@pytest.mark.parametrize("flags", DOMAINS)
def test_a_missed_tol(run, functions, flags):
    assert_same_warning(
        run(f"approx simulation.py:kink {flags} --degree 4 --tol 1e-9 --budget 30 --seed 0"),
        lambda: pq.fit(functions["kink"], 4, domain=DOMAINS[flags], tol=1e-9, budget=30, rng=0),
        "tol",
    )


def test_swings_between_the_rows(run):
    x = np.geomspace(1, 1e6, 60)
    write_table(x, np.log(x))
    assert_same_warning(run("fit table.csv --degree 20"), lambda: pq.fit_data(x, np.log(x), 20), "swings")


def test_coefficients_that_lose_accuracy(run):
    x = 1.7e9 + np.arange(40)
    write_table(x, y := np.sin(np.arange(40) / 9))
    assert_same_warning(
        run("fit table.csv --degree 5 --json"), lambda: pq.fit_data(x, y, 5).coefficients(), "loses accuracy"
    )
