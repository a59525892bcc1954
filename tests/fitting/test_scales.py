"""`xscale` and `yscale`, for data, functions and plans; and weights in several variables."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import integrate, stats

import polyquery as pq

# The medians and geometric deviations of Penner et al. (1994), whose sulfate forcing is their product.
MEDIANS = np.array([71, 0.5, 5.5, 5, 0.3, 1.7, 0.58, 0.39, 0.72])
SPREADS = np.log([1.15, 1.5, 1.5, 1.4, 1.3, 1.2, 1.4, 1.1, 1.2])


def test_the_sulfur_model_from_100_calls():
    domain = [stats.lognorm(spread, scale=median) for median, spread in zip(MEDIANS, SPREADS, strict=True)]
    fit = pq.fit(lambda x: -np.prod(x) / 80, domain=domain, budget=100, xscale="auto", yscale="auto", rng=0)
    x = MEDIANS * np.exp(SPREADS * np.random.default_rng(0).normal(size=(1000, 9)))
    assert_allclose(fit(x), -x.prod(axis=1) / 80, rtol=1e-9)
    assert fit.yscale == "log" and "was chosen" in fit.message and fit.formula().startswith("-exp(")
    assert fit.mean() == pytest.approx(-MEDIANS.prod() / 80 * math.exp(SPREADS @ SPREADS / 2), rel=1e-3)
    assert_allclose(fit.sobol().first_order, np.expm1(SPREADS**2) / math.expm1(SPREADS @ SPREADS), atol=0.01)


@pytest.mark.parametrize("xscale", ["log", "auto"])
def test_a_dilution_series(shared, xscale):
    rows = pd.read_csv(shared / "reference" / "bench" / "dnase_run1.csv")
    with pytest.warns(pq.FitWarning, match="5 terms for 8 distinct settings"):
        fit = pq.fit_data(rows.conc, rows.density, xscale=xscale)
    assert fit(10) == pytest.approx(1.61, abs=0.03)


def test_the_default_names_a_better_scale():
    domain = {"k": stats.loguniform(1e-2, 1e2), "b": (0, 1)}
    plain = pq.fit(lambda k, b: math.log10(k) + b, domain=domain, budget=100, rng=0)
    assert plain.error < 1e-10 or "xscale={'k': 'log'} would predict" in plain.message
    x = np.linspace(1, 9, 30)
    growth = np.exp(x + 0.01 * np.random.default_rng(0).normal(size=30))
    assert "yscale='log' would predict" in pq.fit_data(x, growth, 2).to_dict()["message"]
    assert pq.fit_data(x, 3 * x + np.log(growth) - x, 1).message == ""


@pytest.mark.parametrize("sign", [1, -1])
def test_answers_stay_in_the_users_units(sign):
    rng = np.random.default_rng(1)
    x = np.geomspace(0.01, 100, 15)
    y = sign * 3 * x**0.7 * np.exp(0.05 * rng.normal(size=15))
    fit, peer = (
        pq.fit_data(x, y, 1, xscale="log", yscale="log"),
        sm.OLS(np.log(abs(y)), sm.add_constant(np.log(x))).fit(),
    )
    assert_allclose([fit.coefficients(), fit.standard_errors()], [peer.params, peer.bse])
    assert fit.statistics().effects[1][:2] == ("log(x)", pytest.approx(peer.params[1] * math.log(100)))
    limits = peer.get_prediction([1, math.log(5)]).conf_int(obs=True)[0]
    assert_allclose(fit.band(5, new=True), np.sort(sign * np.exp(limits)))
    assert fit.gradient(5) == pytest.approx(peer.params[1] * fit(5) / 5)
    assert fit.mean() == pytest.approx(integrate.quad(fit, 0.01, 100)[0] / 99.99, rel=1e-4)
    assert (fit.maximum() if sign > 0 else fit.minimum())[:2] == (100, fit(100))
    found = fit.invert(fit(5))
    assert found.x == pytest.approx(5) and fit.band(found.low, new=True)[sign > 0] == pytest.approx(fit(5))
    assert float(fit.to_sympy().subs("x", 5)) == pytest.approx(fit(5)) and "EXP(" in fit.to_code("excel")


def test_sigma_is_given_in_the_units_of_y():
    x = np.arange(1.0, 9)
    y = np.exp(x + 0.1 * np.cos(5 * x))
    fit = pq.fit_data(x, y, 1, sigma=0.1 * y, absolute_sigma=True, yscale="log")
    plain = pq.fit_data(x, np.log(y), 1, sigma=0.1, absolute_sigma=True)
    assert_allclose(fit.covariance(), plain.covariance())
    assert fit.error == pytest.approx(plain.error)
    assert fit.invert(50, sigma=5).standard_error == pytest.approx(plain.invert(math.log(50)).standard_error)


@pytest.mark.parametrize("p", [2, math.inf])
def test_the_norm_of_a_function_is_that_of_the_domain_as_given(p):
    fit = pq.fit(lambda x: x / (1 + x), 4, domain=(1e-3, 1e2), xscale="log", p=p)
    x = np.geomspace(1e-3, 1e2, 4001)
    assert fit.error == pytest.approx(
        pq.fit_data(np.log(x), x / (1 + x), 4, p=p, sample_weight=x).error, rel=0.02
    )


def test_a_relative_tolerance_over_nine_decades():
    def f(x):
        return math.sqrt(x) + x

    fit = pq.fit(f, domain=(1e-6, 1e3), p=math.inf, tol=1e-6, xscale="log", yscale="log")
    x = np.geomspace(1e-6, 1e3, 2000)
    assert fit.converged and fit.n_queries < 60 and np.abs(fit(x) / (np.sqrt(x) + x) - 1).max() < 1.01e-6


def test_auto_keeps_the_linear_scale_where_that_is_right():
    x = np.random.default_rng(2).uniform(1, 50, (60, 2))
    noise = np.random.default_rng(3).normal(size=60)
    fit = pq.fit_data(x, 5 + x[:, 0] + 10 * np.log(x[:, 1]) + 0.1 * noise, xscale="auto", yscale="auto")
    assert (fit.xscale, fit.yscale) == ({"x1": "linear", "x2": "log"}, "linear")
    assert pq.fit(math.sin, 5, domain=(-1, 1), xscale="auto", yscale="auto").yscale == "linear"


def test_what_has_no_logarithm_is_refused_or_warned_of():
    for options, cause in [
        ({"xscale": "log"}, "x, which reaches 0"),
        ({"xscale": {"z": "log"}}, r"xscale names \['z'\]"),
        ({"yscale": "log"}, "needs values of one sign"),
        ({"yscale": "sqrt"}, "must be one of"),
    ]:
        with pytest.raises(pq.InputError, match=cause):
            pq.fit_data([0, 1, 2], [-1, 2, 3], 1, **options)
    with pytest.raises(pq.InputError, match="both ask for a relative error"):
        pq.Study(2, weight="relative", yscale="log")
    with pytest.warns(pq.FitWarning, match="have the other sign"):
        assert not pq.fit(lambda x: x + 0.9, 3, yscale="log", budget=20).converged


def test_a_plan_spreads_its_runs_in_the_logarithm(tmp_path):
    pq.plan(2, 3, domain=(1, 10_000), criterion="D", xscale="log").save(tmp_path / "plan.json")
    design = pq.load(tmp_path / "plan.json")
    assert_allclose(design.points, [1, 100, 10_000], rtol=1e-5)
    assert design.d_efficiency == pytest.approx(1, abs=1e-4)
    fit = design.extend(3).fit(np.log(design.extend(3).points))
    assert fit.xscale == "log" and fit.mean() == pytest.approx(math.log(10_000) * 10_000 / 9999 - 1, rel=1e-5)
    with pytest.raises(pq.InputError, match="needs results to choose by"):
        pq.plan(2, domain=(1, 9), xscale="auto")


def test_on_the_command_line(run):
    Path("t.csv").write_text(
        "conc,t,rate\n" + "".join(f"{c},{t},{c**2 * 2**t}\n" for c in (1, 9, 99) for t in (0, 1, 2))
    )
    said = run("fit t.csv --x conc --x t --y rate --degree 1 --xscale conc=log --yscale log --json").json
    assert said["coefficients"] == pytest.approx([0, 2, math.log(2)], abs=1e-12) and said["yscale"] == "log"
    said = run("approx x^1.5 --domain 1 1000 --xscale log --yscale log --degree 1 --json").json
    assert said["coefficients"] == pytest.approx([0, 1.5], abs=1e-9)
    run("plan --degree 2 --budget 3 --domain 1 100 --criterion D --xscale log --out runs.csv")
    assert sorted(pd.read_csv("runs.csv").x) == [1, 10, 100]


@pytest.mark.parametrize("weight", ["relative", lambda a, b: math.exp(-4 * a)], ids=["relative", "function"])
def test_a_weight_in_several_variables(weight):
    def f(a, b):
        return np.exp(4 * a) + b * b

    fit = pq.fit(f, 2, domain={"a": (0, 1), "b": (0, 1)}, weight=weight, budget=120, rng=0)
    x = np.random.default_rng(0).random((5000, 2))
    sigma = f(*x.T) if weight == "relative" else np.exp(4 * x[:, 0])
    best = pq.fit_data(x, f(*x.T), 2, sigma=sigma).error
    assert np.sqrt(np.mean(((fit(x) - f(*x.T)) / sigma) ** 2)) < 1.1 * best
    assert fit.error == pytest.approx(best, rel=0.2)


def test_a_column_with_one_value_or_two_gets_no_logarithm():
    rng = np.random.default_rng(0)
    x = {"b": 10 ** rng.uniform(-2, 2, 40), "g": np.full(40, 9.81), "n": rng.choice([1.0, 8.0], 40)}
    assert "xscale={'b': 'log'} was chosen" in pq.fit_data(x, np.log(x["b"]) + x["n"], xscale="auto").message


@pytest.mark.parametrize("scales", [{"yscale": "log"}, {"yscale": "auto"}, {"xscale": "auto"}], ids=str)
@pytest.mark.parametrize("noise", [0, 0.01])
def test_a_small_budget_without_a_degree_keeps_the_scales(scales, noise):
    rng, in_y = np.random.default_rng(0), "yscale" in scales
    f, x = np.exp if in_y else np.log, np.geomspace(0.01, 20, 50)
    fit = pq.fit(lambda x: f(x) * (1 + noise * rng.normal()), domain=(0.01, 20), budget=30, **scales)
    assert (fit.yscale if in_y else fit.xscale) == "log"
    assert_allclose(fit(x), f(x), rtol=1e-9 + 2 * noise, atol=1e-9 + 5 * noise)
