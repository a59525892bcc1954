"""A table without a domain is taken as uniform, and says so where its rows are not."""

import itertools
import json
import pickle

import numpy as np
import pytest
from scipy import stats

import polyquery as pq
from polyquery.analysis.extrapolation.evenness import uneven_variables

UNEVEN = "not spread evenly in a, but.*`domain`.*Samples"


def table(kind="lognormal"):
    rng = np.random.default_rng(0)
    a = {
        "lognormal": rng.lognormal(size=150),
        "normal": rng.normal(5, 1, 150).round(1),
        "counts": rng.poisson(2, 150),
        "flag": 1.0 * (rng.random(150) < 0.1),
        "category": rng.choice(["p", "q", "r"], 150, p=[0.1, 0.8, 0.1]),
    }[kind]
    return {"a": a, "b": rng.uniform(4, 6, 150)}


@pytest.mark.parametrize("kind", ["lognormal", "normal", "counts", "flag", "category"])
def test_moments_of_uneven_rows_are_warned_of(kind, tmp_path):
    x = table(kind)
    fit = pq.fit_data(x, x["b"] ** 2, 2)
    fit.save(tmp_path / "model.json")
    for own in (fit, pq.load(tmp_path / "model.json"), pickle.loads(pickle.dumps(fit))):
        for answer in (own.mean, own.variance, own.sobol, own.distribution):
            with pytest.warns(pq.FitWarning, match=UNEVEN):
                answer()


def test_each_of_several_outputs_warns(tmp_path):
    x = table()
    pq.fit_data(x, {"u": x["a"] * x["b"], "v": x["a"] + x["b"]}, 2).save(tmp_path / "models.json")
    for fit in pq.load(tmp_path / "models.json"):
        with pytest.warns(pq.FitWarning, match=UNEVEN):
            fit.mean()


def test_a_given_domain_is_believed_and_the_remedy_works():
    x = table()
    y = x["a"] * x["b"]
    for a, mean in [((0, 40), 20), (stats.norm(2, 1), 2), (pq.Samples(x["a"]), x["a"].mean())]:
        assert pq.fit_data(x, y, 2, domain={"a": a, "b": (4, 6)}).mean() == pytest.approx(5 * mean)


def test_a_column_that_the_domain_leaves_open_is_judged():
    x = table("category")
    fit = pq.fit_data(x, x["b"], 1, domain={"b": None, "a": None})
    assert fit.ranges["b"] == (x["b"].min(), x["b"].max()) and list(fit.levels["a"]) == ["p", "q", "r"]
    with pytest.warns(pq.FitWarning, match=UNEVEN):
        fit.mean()


def test_a_file_without_the_field_opens(tmp_path):
    x, path = table(), tmp_path / "model.json"
    pq.fit_data(x, x["b"], 1).save(path)
    document = json.loads(path.read_text())
    assert document.pop("uneven") == [0]
    path.write_text(json.dumps(document))
    assert pq.load(path).mean() == pytest.approx(5, abs=0.05)


def test_designs_and_even_rows_are_seldom_called_uneven():
    rng = np.random.default_rng(0)
    grid = np.array(
        list(itertools.product(np.geomspace(1, 1e4, 9), np.cos(np.linspace(0, np.pi, 12)), [1, 2, 50]))
    )
    corners = list(itertools.product([-1, 1], repeat=6))
    composite = np.vstack([corners, 2.83 * np.eye(6), -2.83 * np.eye(6), np.zeros((10, 6))])
    for x in (grid, grid[rng.random(len(grid)) < 0.9], np.tile(grid, (20, 1)), composite, composite[1:]):
        assert uneven_variables(x, range(x.shape[1])) == ()
    alarms = 0
    for _ in range(600):
        x = rng.uniform(0, 10, (rng.integers(5, 200), rng.integers(2, 6))).round(rng.integers(0, 4))
        alarms += bool(uneven_variables(x.repeat(rng.integers(1, 4), axis=0), range(x.shape[1])))
    assert alarms <= 3


@pytest.mark.parametrize(
    ("flags", "count"), [("", 1), ("--var b=4:6", 1), ("--var a=0:40", 0), ("--var a=samples:runs.csv", 0)]
)
def test_the_command_warns_of_columns_that_it_was_not_told_about(run, tmp_path, flags, count):
    a, b = table().values()
    np.savetxt(
        tmp_path / "runs.csv", np.column_stack([a, b, a * b]), delimiter=",", header="a,b,y", comments=""
    )
    run(f"fit runs.csv --x a --x b --y y --degree 2 --out model.json {flags}")
    assert run("predict model.json --quantile 0.5").err.count("not spread evenly in a,") == count
