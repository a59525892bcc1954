"""The contract of `fit_data`, over all norms and on both the dense and the compiled path."""

import dataclasses
import pickle
import subprocess
import sys
import tracemalloc
import warnings

import numpy as np
import pytest

import polyquery as pq
from polyquery.kernels import loading
from tests.oracles import LAYOUTS, NORMS, arnoldi, best_residual, norm

SIZES = [150, 40_000]


def noisy(n, layout="uniform", seed=0):
    rng = np.random.default_rng(seed)
    x = LAYOUTS[layout](rng, n)
    return x, np.sin(x) + rng.exponential(size=n)


@pytest.mark.filterwarnings("ignore:between the data points", "ignore:.*rows crowd at the low end")
@pytest.mark.parametrize("p", NORMS)
@pytest.mark.parametrize(("layout", "n"), [*((layout, 400) for layout in LAYOUTS), ("log-normal", 33_000)])
def test_the_loss_matches_an_independent_solver_and_the_gap_covers_it(layout, n, p):
    x, y = noisy(n, layout)
    fit = pq.fit_data(x, y, 7, p=p)
    loss, best = norm(y - fit(x), p), norm(best_residual(arnoldi(x, 8), y, p), p)
    assert fit.converged
    assert loss == pytest.approx(best, rel=1e-6)
    assert loss / best - 1 - 1e-12 <= fit.gap <= 1e-7
    assert fit.error == pytest.approx(loss / n ** (1 / p), rel=1e-12)


@pytest.mark.parametrize("p", NORMS)
@pytest.mark.parametrize("n", SIZES)
class TestContract:
    def test_exact_recovery(self, n, p):
        x = noisy(n)[0]
        fit = pq.fit_data(x, 1 - 2 * x + 0.5 * x**3, 4, p=p)
        np.testing.assert_allclose(fit.coefficients(), [1, -2, 0, 0.5, 0], rtol=0, atol=1e-11)
        assert fit.converged and fit.gap < 1e-7

    @pytest.mark.parametrize("scale", [2.0**-611, 2.0**611])
    def test_scaling_shifting_and_row_order(self, n, p, scale):
        x, y = noisy(n)
        fit, moved = (
            pq.fit_data(x, y, 3, p=p),
            pq.fit_data((x[::-1] + 7) * scale, (y[::-1] + x[::-1]) / scale, 3, p=p),
        )
        assert moved.error * scale == pytest.approx(fit.error, rel=1e-9)
        np.testing.assert_allclose(moved((x + 7) * scale) * scale - x, fit(x), rtol=0, atol=1e-5)

    def test_a_weight_is_a_repeated_row_and_sigma_divides(self, n, p):
        x, y = noisy(n)
        repeats, sigma = np.arange(n) % 3, 1 + x**2
        weighted = pq.fit_data(x, y, 2, p=p, sample_weight=repeats, sigma=sigma)
        repeated = pq.fit_data(x.repeat(repeats), y.repeat(repeats), 2, p=p, sigma=sigma.repeat(repeats))
        assert weighted.error == pytest.approx(repeated.error, rel=1e-9)
        residuals = ((y - weighted(x)) / sigma).repeat(repeats)
        assert weighted.error == pytest.approx(norm(residuals, p) / len(residuals) ** (1 / p), rel=1e-12)


@pytest.mark.parametrize("p", NORMS)
def test_the_result_does_not_depend_on_the_number_of_threads(p):
    x, y = noisy(100_000)
    one, three = (pq.fit_data(x, y, 5, p=p, workers=workers) for workers in (1, 3))
    np.testing.assert_array_equal(one.coefficients(), three.coefficients())


@pytest.mark.parametrize("n", SIZES)
@pytest.mark.parametrize("quantile", [0.1, 0.9])
def test_a_quantile_has_its_share_of_the_rows_below_it(n, quantile):
    x, y = noisy(n)
    fit = pq.fit_data(x, y, 3, p=1, quantile=quantile)
    assert np.sum(y < fit(x) - 1e-9) <= quantile * n <= np.sum(y < fit(x) + 1e-9)
    assert fit.error == pytest.approx(np.abs(y - fit(x)).mean())


@pytest.mark.parametrize("n", SIZES)
def test_a_fill_value_does_not_disturb_a_median_fit(n):
    x, y = noisy(n)
    bad = np.arange(n) % 20 == 0
    mild, wild = (pq.fit_data(x, np.where(bad, fill, y), 2, p=1) for fill in (1e3, 9.97e36))
    np.testing.assert_allclose(wild.coefficients(), mild.coefficients(), rtol=1e-8)


@pytest.mark.parametrize("n", [3000, 20_000])
def test_degree_1000(n):
    x = np.cos(np.linspace(0, np.pi, n))
    fit = pq.fit_data(x, np.sin(900 * x), 1000)
    assert np.abs(fit(x[1:] + 1e-8) - np.sin(900 * (x[1:] + 1e-8))).max() < 1e-9


def test_a_large_fit_forms_no_matrix():
    x, y = noisy(1_000_000)
    pq.fit_data(x[:70_000], y[:70_000], 20)  # what the first pass of several blocks sets up is not counted
    tracemalloc.start()
    pq.fit_data(x, y, 20, workers=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < x.nbytes


def test_small_problems_import_nothing_heavy():
    program = """
import sys, polyquery as pq
for p in (1, 2, 3, float("inf")):
    str(pq.fit_data(range(5000), [k % 7 for k in range(5000)], 5, p=p)), pq.fit(abs, 5, p=p)(0.3)
print([name for name in ("numba", "sympy", "typer", "rich", "loky", "matplotlib") if name in sys.modules])
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "[]"


def test_a_cheap_fit_loads_no_numba_and_gives_the_same_bits_once_that_is_loaded():
    program = """
import sys, numpy as np, polyquery as pq
x = np.linspace(0, 1, 1_000_000)
def cheap():
    few = x[::5000]
    fits = pq.fit_data(x, np.exp(x), 5), pq.fit_data(few, np.exp(few), 3, p=1)
    return [(fit.coefficients().tolist(), fit.error, fit.gap, fit(few).tolist()) for fit in fits]
first = cheap()
assert "numba" not in sys.modules
pq.fit_data(x, np.exp(x), 20), pq.fit_data(x[:30], np.sin(np.outer(x[:30], x[::2000]) * 1e7), 1, p=1)
assert "polyquery.kernels.small_programs" in sys.modules and cheap() == first
"""
    subprocess.run([sys.executable, "-c", program], check=True)


@pytest.mark.parametrize("p", [1, 1.5, 2, 6, np.inf])
@pytest.mark.parametrize("is_weighted", [False, True])
def test_a_large_fit_is_the_same_without_numba(monkeypatch, p, is_weighted):
    rng = np.random.default_rng(3)
    x = rng.lognormal(size=70_000)
    y, sigma = np.log(x) + rng.normal(size=len(x)), rng.uniform(1, 9, len(x)) if is_weighted else None
    monkeypatch.setattr(loading, "_LEAST_WORK", 0)
    compiled = pq.fit_data(x, y, 2, p=p, sigma=sigma)
    monkeypatch.setattr(loading, "_LEAST_WORK", np.inf)
    monkeypatch.setattr("polyquery.kernels.compiled.moments", None)
    plain = pq.fit_data(x, y, 2, p=p, sigma=sigma)
    assert plain.error == pytest.approx(compiled.error, rel=1e-12) and plain.gap < 1e-9
    np.testing.assert_allclose(plain.coefficients(), compiled.coefficients(), rtol=1e-9)


def test_a_fit_is_immutable_and_picklable():
    fit = pq.fit(np.exp, 4, rng=0)
    copy = pickle.loads(pickle.dumps(fit))
    assert copy(0.3) == fit(0.3) and str(copy) == str(fit)
    with pytest.raises(dataclasses.FrozenInstanceError):
        fit.error = 0
    with pytest.raises(ValueError, match="read-only"):
        copy.x[0] = 0


def test_evaluation_keeps_the_shape_and_the_chebyshev_form_agrees():
    fit = pq.fit_data([0, 1, 2, 3], [-2, -1, 2, 7], 2, domain=(0, 4))
    assert type(fit(1)) is float and fit(np.ones((2, 3))).shape == (2, 3) and fit([]).shape == (0,)
    assert fit.domain == (0, 4) and fit.polynomial.domain.tolist() == [0, 4]
    np.testing.assert_allclose(fit.polynomial.roots(), [-(2**0.5), 2**0.5])


def test_a_chebyshev_form_that_cannot_hold_the_fit_warns():
    x = np.geomspace(1, 1e6, 60)
    with pytest.warns(pq.FitWarning, match="swings"):
        fit = pq.fit_data(x, np.log(x), 20)
    with pytest.warns(pq.FitWarning, match="Chebyshev series"):
        _ = fit.polynomial


@pytest.mark.parametrize(
    ("low", "high", "degree"), [(-1, 1, 12), (0, 1e-7, 4), (1990, 2020, 5), (-9, -3, 10)]
)
def test_the_printed_formula_can_be_used_as_written(low, high, degree):
    x = np.linspace(low, high, 50)
    fit = pq.fit_data(x, np.exp(2 * (x - low) / (high - low)), degree)
    terms, _, definition = fit.formula("xx").replace("^", "**").partition(", where u = ")
    names = {"xx": x, "u": eval(definition or "0", {"xx": x})}
    code = (
        terms.replace(" xx", "*xx")
        .replace(" u", "u")
        .replace("u", "*u")
        .replace("+*", "+")
        .replace("-*", "-")
    )
    np.testing.assert_allclose(eval(code, names), fit(x), rtol=1e-5)


@pytest.mark.parametrize("p", [1, 1.3])
def test_rows_of_next_to_no_weight_do_not_stall_the_solver(p):
    x = np.cos(np.linspace(0, np.pi, 20_001))
    weights = np.where(np.arange(len(x)) % 3, np.sqrt(1 - x**2), 1e-300)
    light, without = (
        pq.fit_data(x, np.sqrt(1 + x), 10, p=p, sample_weight=w) for w in (weights, weights.round(200))
    )
    assert light.converged and light.error == pytest.approx(without.error, rel=1e-9)


def test_forms_keep_small_values_that_the_weights_make_count():
    x = np.logspace(0, 6, 30)
    fit = pq.fit_data(x, 3 + x**3, 3, sigma=3 + x**3)
    assert fit.formula() == "3 + x^3"
    with pytest.warns(pq.FitWarning, match="Chebyshev series"):
        _ = fit.polynomial


def test_an_offset_and_an_outlier_cost_the_formula_no_digits():
    y = 1e9 + 0.125 + np.array([0, 1, 1e12, 3, 4])
    assert pq.fit_data(range(5), y, 1, p=1).formula().startswith("1000000000.125 + ")


@pytest.mark.filterwarnings("ignore:between the data points")
@pytest.mark.parametrize("p", [1, 4, np.inf])
@pytest.mark.parametrize("n", SIZES)
def test_a_pinned_row_does_not_hide_the_others(n, p):
    x, y = noisy(n)
    firm, rigid = (
        pq.fit_data(x, y, 2, p=p, sigma=np.where(np.arange(n), 1, least)) for least in (1e-9, 1e-17)
    )
    assert norm((y - rigid(x))[1:], p) == pytest.approx(norm((y - firm(x))[1:], p), rel=1e-6)


def test_values_beyond_float64_are_reported():
    with pytest.warns(pq.FitWarning, match="integers too large"):
        pq.fit_data(1_700_000_000_000_000_000 + np.arange(10) * 100, np.arange(10), 1)


@pytest.mark.parametrize("quantile", [0.1, 0.2, 0.4])
def test_a_sample_that_is_fitted_by_zero_does_not_mislead(quantile):
    x = 1.7e9 + np.arange(40_000)
    assert pq.fit_data(x, np.maximum(np.linspace(-0.6, 0.4, len(x)), 0), 1, p=1, quantile=quantile).gap < 1e-8


@pytest.mark.parametrize("p", [1.02, 1.05, 1.1])
def test_many_exact_rows_with_outliers_just_above_p_1(p):
    rng = np.random.default_rng(0)
    x = rng.lognormal(size=60_000)
    with warnings.catch_warnings(action="ignore"):  # of swings between the far rows
        fit = pq.fit_data(x, np.sin(5 * x / x.max()) + 100 * (rng.random(len(x)) < 0.1), 12, p=p)
    assert fit.converged
