import numpy as np
import pytest

import polyquery as pq


def test_the_flags_are_the_arguments(run):
    x = np.linspace(-1, 1, 41)
    y = np.tanh(5 * x) + np.random.default_rng(0).normal(0, 0.05, 41)
    np.savetxt("table.csv", np.column_stack([x, y]), "%.17g", ",", header="x,y", comments="")
    flags = "--degree 7 --shape increasing --bounds -1 none --through 0=0 --through -1/2=-0.95,0.3 --json"
    options = {"shape": "increasing", "bounds": (-1, None), "through": {0: 0, -0.5: (-0.95, 0.3)}}
    values = run(f"fit table.csv {flags}").json
    assert values["coefficients"] == pytest.approx(pq.fit_data(x, y, 7, **options).coefficients())
    assert run(f"approx tanh(5*x) {flags}").json["constraints"] == values["constraints"]


def test_a_point_of_several_variables_is_a_list(run):
    assert run("approx exp(a*b) --var a=0:1 --var b=0:1 --degree 2 --through 0,0=1 --out m.json").status == 0
    assert pq.load("m.json")([0, 0]) == pytest.approx(1, abs=1e-15)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--through 0", "--through must be X=Y"),
        ("--through 0=0 --through 0=1", "one point twice"),
        ("--bounds 0 high", "--bounds takes two numbers"),
        ("--through 0=2 --bounds 0 1", "--through has y = 2 at x = 0, outside --bounds"),
    ],
)
def test_refusals_name_the_flags(run, flags, words):
    outcome = run(f"approx x {flags}")
    assert outcome.status == 2 and words in outcome.err
