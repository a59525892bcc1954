"""Ordinary inputs on which an automatic model must be right, or say that it is not."""

import itertools
import re
import warnings

import numpy as np
import pytest
from scipy import signal

import polyquery as pq
from polyquery.fitting.selection.kernel import rival

STAR = 1.682 * np.eye(3)
COMPOSITE = np.vstack([list(itertools.product([-1, 1], repeat=3)), STAR, -STAR, np.zeros((6, 3))])
quietly = pytest.mark.filterwarnings("ignore::polyquery.FitWarning")


def rms(values):
    return float(np.sqrt(np.mean(values**2)))


def told(x, y, degree=None, domain=(-1, 1)):
    study = pq.Study(degree, domain=[domain] * x.shape[1], budget=len(y))
    study.tell(x, y)
    return study.fit()


def is_hierarchical(fit):
    held = {tuple(term) for term in fit.terms[fit.coefficients() != 0].tolist()}
    return all(low in held for term in held for low in itertools.product(*(range(e + 1) for e in term)))


@pytest.mark.parametrize("seed", range(3))
def test_a_table_of_simulator_runs_gets_an_honest_error_and_band(seed, monkeypatch):
    def f(x):
        return np.exp(x @ np.linspace(1, 0.2, 8))

    monkeypatch.setattr(rival, "suits", lambda spec, x: False)  # test_kernel.py has this table with it
    x, fresh = np.split(np.random.default_rng(seed).uniform(-1, 1, (4100, 8)), [100])
    fit = pq.fit_data(x, f(x))
    true, (low, high) = rms(fit(fresh) - f(fresh)), fit.band(fresh)
    assert true < min(1, 1.1 * rms(told(x, f(x))(fresh) - f(fresh)))
    assert 0.5 * true < fit.prediction_error < 3 * true and re.search(
        rf"at new points (very roughly )?{fit.prediction_error:.3g}\n", str(fit)
    )
    assert np.mean((low < f(fresh)) & (f(fresh) < high)) > 0.85


@pytest.mark.parametrize("p", [1, 2, np.inf])
def test_an_assay_does_not_dip_between_its_standards(shared, p):
    conc, density = np.loadtxt(shared / "reference/bench/dnase_run1.csv", delimiter=",", skiprows=1).T
    assert pq.fit_data(conc, density, p=p)(10) == pytest.approx(1.6, abs=0.15)
    with pytest.warns(pq.FitWarning, match="though it is close to its rows"):
        pq.fit_data(conc, density, 5)


@quietly
def test_dilution_series_stay_near_their_curves():
    rng, grid, misses = np.random.default_rng(0), np.linspace(0.05, 12.8, 200), []
    for half in rng.uniform(2, 8, 40):
        x = np.repeat(12.8 / 2.0 ** np.arange(8), 2)
        fit = pq.fit_data(x, x / (half + x) + rng.normal(0, 0.005, len(x)))
        misses.append(np.abs(fit(grid) - grid / (half + grid)).max() * (half + 12.8) / 12.8)
    assert np.mean(np.array(misses) > 0.25) <= 0.05


def test_a_reaction_whose_blocks_are_ignored_gets_a_plain_model_and_a_warning(shared):
    table = np.genfromtxt(shared / "reference/bench/chemreact.csv", delimiter=",", names=True)
    with pytest.warns(pq.FitWarning, match="explains little"):
        fit = pq.fit_data({name: table[name] for name in ("Time", "Temp")}, table["Yield"])
    assert 1 <= fit.degree <= 2 and is_hierarchical(fit)


@quietly
@pytest.mark.parametrize("jitter", [0, 0.005])
def test_a_quadratic_on_a_composite_design_is_found(jitter):
    rng, fits = np.random.default_rng(0), []
    for _ in range(40):
        x, linear, square = (
            COMPOSITE + rng.normal(0, jitter, (20, 3)),
            *np.split(rng.normal(size=(4, 3)), [1]),
        )
        y = x @ linear[0] + np.einsum("ij,jk,ik->i", x, square, x)
        fits.append(pq.fit_data(x, y + rng.normal(0, 0.3, 20)))
    assert sum(len(fit.terms) == 10 and fit.degree == 2 for fit in fits) >= 38
    assert all(map(is_hierarchical, fits))


def test_a_design_leaves_the_quadratic_on_strong_evidence():
    x = np.array(list(itertools.product(np.linspace(-1, 1, 5), repeat=2)))
    y = x[:, 0] ** 3 + x[:, 1] + np.random.default_rng(0).normal(0, 0.01, 25)
    assert pq.fit_data(x, y).degree == 3


def factorial(count):
    return np.array(list(itertools.product([-1.0, 1], repeat=count)))


@pytest.mark.parametrize("count", [2, 3])
def test_curvature_that_a_design_cannot_place_is_fitted_with_a_warning(count):
    x = np.vstack([factorial(count), np.zeros((4, count))])
    y = x @ [9, 6, 3][:count] + x[:, -1] ** 2 + np.random.default_rng(0).normal(0, 0.01, len(x))
    with pytest.warns(pq.FitWarning, match=r"cannot tell x1\^2 from x2\^2.*one variable at a time"):
        fit = pq.fit_data(x, y)
        assert fit.error < 0.02 and fit.prediction_error > 0.1


@quietly
def test_a_textbook_interaction_is_found():
    """The pilot plant of Box, Hunter and Hunter, *Statistics for Experimenters*."""
    fit = pq.fit_data(factorial(3), [60, 52, 54, 45, 72, 83, 68, 80])
    assert fit.formula() == "64.25 + 11.5 x1 - 2.5 x2 + 0.75 x3 + 5 x1 x3"


@quietly
@pytest.mark.parametrize(
    "x", [factorial(3), np.c_[factorial(3), factorial(3).prod(1)], np.c_[factorial(4), factorial(4).prod(1)]]
)
@pytest.mark.parametrize("noise", [0, 0.3])
def test_an_interaction_stands_out_of_an_unreplicated_design(x, noise):
    rng, truth = np.random.default_rng(0), 50 + 5 * x[:, 0] + 3 * x[:, 1] + 4 * x[:, 0] * x[:, 1]
    fits = [pq.fit_data(x, truth + rng.normal(0, noise, len(x))) for _ in range(10)]
    assert all([1, 1] in fit.terms[:, :2].tolist() and rms(fit(x) - truth) < 0.5 for fit in fits)


@quietly
def test_noise_seldom_passes_for_an_interaction():
    rng, x = np.random.default_rng(0), np.c_[factorial(4), factorial(4).prod(1)]
    assert np.mean([pq.fit_data(x, x[:, 0] + rng.normal(0, 0.1, 16)).degree > 1 for _ in range(100)]) < 0.1


@pytest.mark.parametrize("count", [10, 12, 15])
def test_the_median_does_not_bend_to_an_outlier_at_an_end(count):
    x = np.arange(count, dtype=float)
    y = 2 * x + np.random.default_rng(0).normal(0, 0.1, count) + 30 * (x == x[-1])
    assert pq.fit_data(x, y, p=1).degree == 1


def test_noise_that_wanders_is_warned_of():
    noise = signal.lfilter([1], [1, -0.9], np.random.default_rng(0).normal(size=400))
    with pytest.warns(pq.FitWarning, match="neighbouring residuals are alike"):
        pq.fit_data(np.arange(400), 0.05 * np.arange(400) + noise)


def test_a_saturated_design_says_that_nothing_checks_it():
    with pytest.warns(pq.FitWarning, match="no row is left"):
        pq.fit_data(np.c_[factorial(2), factorial(2).prod(1)], [1, 4, 2, 8])


def test_three_replicated_levels_get_their_parabola_with_a_warning():
    x = np.repeat([0.0, 1, 2], 3)
    with pytest.warns(pq.FitWarning, match="through the mean at each of the 3 settings"):
        assert pq.fit_data(x, x**2 + np.tile([-0.01, 0, 0.01], 3)).degree == 2


@pytest.mark.parametrize("entry", [told, pq.fit_data])
@pytest.mark.parametrize("degree", [None, 3])
def test_copies_of_the_rows_do_not_vouch_for_them(entry, degree):
    def f(x):
        return np.sin(3 * x[:, 0] + x[:, 1]) * np.exp(x[:, 2]) + 2 * x[:, 1]

    x, fresh = np.split(np.random.default_rng(0).uniform(-1, 1, (4064, 3)), [64])
    fits = [entry(np.tile(x, (copies, 1)), np.tile(f(x), copies), degree) for copies in (1, 2, 3)]
    errors = [fit.prediction_error for fit in fits]
    assert errors == pytest.approx([errors[0]] * 3, rel=0.01)
    assert 0.5 < errors[0] / rms(fits[0](fresh) - f(fresh)) < 3


@pytest.mark.parametrize("degree", [None, 2])
def test_a_surrogate_that_explains_little_warns_and_so_do_its_indices(degree, tmp_path):
    with pytest.warns(pq.FitWarning, match="explains little.*raise the budget"):
        fit = pq.fit(lambda v: np.sin(40 * v[0] * v[1]), degree, domain=[(-1, 1)] * 3, budget=60, rng=0)
    fit.save(tmp_path / "model.json")
    for each in (fit, pq.load(tmp_path / "model.json")):
        with pytest.warns(pq.FitWarning) as caught:
            each.sobol()
        assert "Sobol indices leave much out" in str(caught[0].message) and "total Sobol" not in str(each)


def test_noise_alone_is_said_to_be_unexplained():
    rng = np.random.default_rng(0)
    with pytest.warns(pq.FitWarning, match="explains little.*mostly noise"):
        pq.fit_data(rng.random(80), rng.normal(size=80))


def dependent(kind, rng):
    a, b = rng.uniform(0, 10, (2, 60))
    return {
        "correlated": [a, a + rng.uniform(-0.5, 0.5, 60)],
        "curved": [a, (a - 5) ** 2 + b / 10],
        "mixture": rng.dirichlet([1] * 5, 60).T.round(2),
    }[kind]


@pytest.mark.parametrize("kind", ["correlated", "curved", "mixture"])
def test_moments_of_dependent_inputs_are_warned_of(kind, tmp_path):
    x = np.round(dependent(kind, np.random.default_rng(0)), 2).T
    fit = pq.fit_data(x, (x[:, 0] - x[:, 1]).round(2), 1)
    fit.save(tmp_path / "model.json")
    assert fit.gap == 0 and "standard deviation" not in str(fit)
    for moment in (fit.mean, fit.variance, fit.sobol, pq.load(tmp_path / "model.json").variance):
        with pytest.warns(pq.FitWarning, match="inputs are dependent"):
            moment()


def test_independent_inputs_are_seldom_called_dependent():
    rng = np.random.default_rng(0)
    with warnings.catch_warnings(record=True, action="always") as caught:
        for x in [
            COMPOSITE,
            *(rng.lognormal(size=(rng.integers(8, 200), rng.integers(2, 6))) for _ in range(300)),
        ]:
            pq.fit_data(x, x.sum(axis=1), 1).mean()
    assert sum("dependent" in str(it.message) for it in caught) <= 2


def test_the_command_warns_of_dependent_inputs(run, tmp_path):
    a, b = np.round(dependent("correlated", np.random.default_rng(0)), 2)
    rows = np.column_stack([a, b, a - b])
    np.savetxt(tmp_path / "pipe.csv", rows, "%.2f", ",", header="inlet,outlet,drop", comments="")
    for flags in ("", "--json"):
        outcome = run(f"fit pipe.csv --x inlet --x outlet --y drop --degree 1 {flags}")
        assert outcome.err.count("warning: the inputs are dependent in these rows (inlet, outlet)") == 1
    assert outcome.json["gap"] == 0 and outcome.json["prediction_error"] < 1e-12


def test_an_exact_fit_of_correlated_columns_has_no_gap_and_no_moments(run, shared):
    outcome = run("fit", shared / "tables/correlated.csv", "--x inlet --x outlet --degree 1 --json")
    assert outcome.json["gap"] == 0 and "warning: the inputs are dependent" in outcome.err
    assert outcome.json["coefficients"] == pytest.approx([0, 1, -1], abs=1e-12)
