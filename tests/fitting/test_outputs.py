"""Several outputs of data. The oracle is the fit of each output alone."""

import math

import numpy as np
import pandas as pd
import pytest

import polyquery as pq

ROWS = 48
MANY = 14  # enough to share their terms and their factorisation


def table(count, variables=1, noise=0.05):
    """Points, and positive outputs that each have a unit of their own."""
    rng = np.random.default_rng(0)
    x = rng.uniform(1, 3, (ROWS, variables))
    y = curves(x, count) * (1 + noise * rng.normal(size=(ROWS, count)))
    return x[:, 0] if variables == 1 else x, y


def curves(x, count):
    return (2 + np.sin(x.mean(axis=1)[:, None] * np.linspace(1, 2, count))) * np.logspace(-6, 9, count)


def assert_same(fit, alone, x, rel=1e-9):
    assert (fit.n_rows, fit.degree, fit.converged) == (alone.n_rows, alone.degree, alone.converged)
    np.testing.assert_allclose(fit(x), alone(x), rtol=rel)
    np.testing.assert_allclose([fit.error, fit.prediction_error], [alone.error, alone.prediction_error], rel)


@pytest.mark.parametrize("variables", [1, 2])
@pytest.mark.parametrize(("p", "count"), [(1, 2), (2, 2), (3.5, 2), (math.inf, 2), (1, MANY), (2, MANY)])
def test_each_output_is_its_own_best_fit_in_any_norm(p, count, variables):
    x, y = table(count, variables)
    fits = pq.fit_data(x, y, 3, p=p)
    assert len(fits) == count and fits.outputs is None and fits.converged and fits.gap.max() < 1e-6
    for place in (0, count // 2, -1):
        assert_same(fits[place], pq.fit_data(x, y[:, place], 3, p=p), x)


@pytest.mark.parametrize("count", [2, MANY])
@pytest.mark.parametrize(
    "options",
    [
        {"sample_weight": np.arange(ROWS) % 3},
        {"sigma": np.linspace(1, 5, ROWS), "absolute_sigma": True},
        {"blocks": np.arange(ROWS) % 3},
        {"yscale": "log", "xscale": "log"},
        {"yscale": "log", "sigma": np.linspace(1, 5, ROWS)},
        {"powers": "odd"},
        {"domain": (0, 4)},
    ],
    ids=" ".join,
)
@pytest.mark.filterwarnings("ignore::polyquery.FitWarning")  # some of these models are poor on purpose
def test_every_option_holds_for_each_output(options, count):
    x, y = table(count)
    fit, alone = pq.fit_data(x, y, 3, **options)[-1], pq.fit_data(x, y[:, -1], 3, **options)
    assert_same(fit, alone, x)
    np.testing.assert_allclose(fit.band(x), alone.band(x), rtol=1e-9)
    assert fit.mean() == pytest.approx(alone.mean())


def test_sigmas_are_matched_by_name_or_by_place():
    x, y = table(2)
    sigma = np.column_stack([x, x[::-1]])
    by_name = pq.fit_data(x, {"a": y[:, 0], "b": y[:, 1]}, 2, sigma={"b": x[::-1], "a": x})
    for fits in (by_name, pq.fit_data(x, y, 2, sigma=sigma)):
        assert_same(fits[1], pq.fit_data(x, y[:, 1], 2, sigma=x[::-1]), x)


def test_a_few_outputs_each_choose_their_own_degree_and_scale():
    x, noise = np.linspace(0, 3, 40), np.random.default_rng(0).normal(0, 0.01, 40)
    y = {"line": x - 1 + noise, "growth": np.exp(4 * x + noise)}
    fits = pq.fit_data(x, y, yscale="auto")
    assert [fit.yscale for fit in fits] == ["linear", "log"]
    for name, column in y.items():
        assert_same(fits[name], pq.fit_data(x, column, yscale="auto"), x)


@pytest.mark.parametrize("variables", [1, 2])
def test_many_outputs_share_terms_that_serve_each_and_know_their_error(variables):
    x, y = table(30, variables, noise=0.01)
    fits, fresh = pq.fit_data(x, y), np.random.default_rng(1).uniform(1.1, 2.9, (500, variables))
    truth = curves(fresh, 30)
    misses = np.sqrt(np.mean((fits(fresh.squeeze()) - truth) ** 2, axis=0))
    noise = 0.01 * np.sqrt(np.mean(truth**2, axis=0))
    assert "outputs together" in fits.message and (misses < 1.5 * noise).all()
    ratios = fits.prediction_error / np.hypot(misses, noise)
    assert ratios.min() > 0.5 and ratios.max() < 3  # as for a single fit


def test_a_table_of_curves_with_a_moving_front_is_fitted_as_a_whole_with_sound_error_bars():
    def front(x):
        return (1 + x[:, 1:]) * np.tanh((np.linspace(0, 1, 40) - 0.35 - 0.3 * x[:, :1]) / 0.15)

    x, fresh = np.split(np.random.default_rng(0).random((530, 2)), [30])
    fits, alone = (pq.fit_data(x, y, domain=[(0, 1)] * 2) for y in (front(x), front(x)[:, 20]))
    truth, (low, high) = front(fresh), fits[20].band(fresh)
    misses = np.sqrt(np.mean((fits(fresh) - truth) ** 2, axis=0))
    assert misses.max() < 3 * np.sqrt(np.mean((alone(fresh) - truth[:, 20]) ** 2))
    assert 0.5 < np.median(fits.prediction_error / misses) < 5
    assert np.mean((low <= truth[:, 20]) & (truth[:, 20] <= high)) > 0.85
    assert fits[20].error == pytest.approx(np.sqrt(np.mean((fits[20](x) - front(x)[:, 20]) ** 2)), rel=1e-6)


def test_a_noisy_pulse_with_flat_tails_is_fitted_to_about_its_noise():
    def pulse(x):
        return np.exp(-(((np.linspace(0, 1, 300) - 0.3 - 0.4 * x[:, :1]) / (0.06 + 0.04 * x[:, 1:])) ** 2))

    x, fresh = (rng := np.random.default_rng(0)).random((60, 2)), np.random.default_rng(1).random((500, 2))
    with pytest.warns(pq.FitWarning, match="explains little"):  # in the tails
        fits = pq.fit_data(x, pulse(x) + 0.01 * rng.standard_normal((60, 300)))
    assert np.sqrt(np.mean((fits(fresh) - pulse(fresh)) ** 2, axis=0)).max() < 0.03


def test_an_output_unlike_the_many_gets_terms_of_its_own():
    x, rng = np.linspace(0, 1, 80), np.random.default_rng(0)
    y = np.column_stack([np.outer(x, np.arange(1, 40)), 1e-9 * np.sin(20 * x)])
    y += 1e-3 * np.abs(y).max(axis=0) * rng.normal(size=y.shape)
    assert np.abs(pq.fit_data(x, y)(x)[:, -1] - 1e-9 * np.sin(20 * x)).max() < 1e-11


@pytest.mark.parametrize("count", [3, MANY])
def test_an_output_with_gaps_uses_its_other_rows_and_costs_the_rest_nothing(count):
    x, y = table(count)
    y[[0, 5], 1] = np.nan
    with pytest.warns(pq.FitWarning, match="^output 1: y is missing in 2 of 48 rows") as caught:
        fits = pq.fit_data(x, y, 2)
    assert len(caught) == 1 and [fit.n_rows for fit in fits][:3] == [48, 46, 48]
    for place in (1, 2):
        assert_same(fits[place], pq.fit_data(x, y[:, place], 2, nan_policy="omit"), x)
    for quiet in (pq.fit_data(x, y, 2, nan_policy="omit"), pq.fit_data(x, np.ma.masked_invalid(y), 2)):
        np.testing.assert_allclose(quiet(x), fits(x), rtol=1e-9)
    with pytest.raises(ValueError, match="output 1: "):
        pq.fit_data(x, y, 2, nan_policy="raise")


@pytest.mark.parametrize("count", [2, MANY])
@pytest.mark.parametrize(
    ("gap", "message"),
    [("kind == 'S'", "no value where kind is 'S'"), ("t > 3", "values in only 40% of the range of t")],
)
def test_an_output_that_covers_a_part_of_the_domain_says_so(gap, message, count):
    x = pd.DataFrame({"kind": list("PQRS") * 6, "t": np.repeat(np.arange(1.0, 7), 4)})
    y = x[["t"]].to_numpy() ** 2 + np.random.default_rng(0).normal(0, 0.1, (24, count))
    y[x.eval(gap), 1] = np.nan
    with pytest.warns(pq.FitWarning) as caught:
        pq.fit_data(x, y, nan_policy="omit")
    (text,) = [str(it.message) for it in caught if it.message.kind == "partly-covered"]
    assert text.startswith(f"output 1: y has {message}")


def test_dates_count_from_one_origin_whichever_rows_an_output_has():
    days, y = pd.date_range("2024-01-01", periods=20), np.outer(np.arange(20.0), [1, 2])
    y[:2, 1] = np.nan
    np.testing.assert_allclose(pq.fit_data(days, y, 1, nan_policy="omit")(days[15]), [15, 30])


def test_gaps_in_many_outputs_make_one_warning():
    x, y = table(MANY)
    y[np.triu_indices(MANY)] = np.nan
    with pytest.warns(pq.FitWarning, match="^outputs 0, 1, 2, 3 and 10 more, such as output 0") as caught:
        pq.fit_data(x, y, 2)
    assert len(caught) == 1


@pytest.mark.parametrize(
    "form", [dict, pd.DataFrame, lambda y: pd.DataFrame(y).to_records(index=False).view(np.ndarray)]
)
def test_outputs_keep_their_names(form):
    fits = pq.fit_data(
        {"speed": [0, 1, 2]}, form({"lift": [3, 5, 7], "drag": [1, 2, 3], "cost": [4, 3, 2]}), 1
    )
    assert fits.outputs == ("lift", "drag", "cost") and "drag" in fits and "speed" not in fits
    assert (fits["drag"].response, fits["drag"].formula(), fits[-1].response) == ("drag", "1 + x", "cost")
    assert fits[["cost", 0]].outputs == ("cost", "lift") and fits[1:].outputs == ("drag", "cost")
    with pytest.raises(KeyError, match="'yaw' is none of the outputs 'lift', 'drag', 'cost'"):
        fits["yaw"]
    with pytest.raises(IndexError, match="no output 3"):
        fits[3]


def test_one_column_is_a_single_fit_unless_it_comes_in_a_dict():
    x, y = table(1)
    assert isinstance(pq.fit_data(x, y, 1), pq.Fit)
    assert isinstance(pq.fit_data(x, pd.DataFrame({"a": y[:, 0]}), 1), pq.Fit)
    assert pq.fit_data(x, {"a": y[:, 0]}, 1).outputs == ("a",)


@pytest.mark.parametrize("count", [2, MANY])
@pytest.mark.filterwarnings("ignore::polyquery.FitWarning")  # of outputs that are mostly noise
def test_members_have_the_outputs_on_their_last_axis(count):
    x, y = table(count, 2)
    fits, grid = pq.fit_data({"a": x[:, 0], "b": x[:, 1]}, y, 3), x.reshape(6, 8, 2)
    for member in (
        lambda it: it(grid),
        lambda it: it({"b": 2, "a": 1.5}),
        lambda it: it.gradient(grid),
        lambda it: it.band(grid, 0.9, new=True),
        lambda it: it.coefficients(),
        lambda it: [it.mean(), it.variance(), it.error, it.prediction_error],
        lambda it: it.sobol().total["b"],
        lambda it: it.sobol().second_order["a", "b"],
    ):
        np.testing.assert_allclose(member(fits), np.stack(list(map(member, fits)), axis=-1), rtol=1e-9)


def test_a_term_that_an_output_lacks_has_the_coefficient_zero():
    x = np.arange(5.0)
    fits = pq.Fits([pq.fit_data(x, 1 + 2 * x, 1), pq.fit_data(x, 3 * x**2, 2)])
    assert fits.terms.tolist() == [[0], [1], [2]]
    np.testing.assert_allclose(fits.coefficients(), [[1, 0], [2, 0], [0, 3]], atol=1e-12)
    with pytest.raises(ValueError, match="differ in their variables"):
        pq.Fits([fits[0], pq.fit_data({"a": x, "b": x**2}, x, 1)])


def test_a_list_of_quantiles_fits_each_of_each_output():
    x, y = table(2)
    assert pq.fit_data(x, y[:, 0], 1, quantile=[0.9, 0.1]).outputs == ("q0.9", "q0.1")
    fits = pq.fit_data(x, {"a": y[:, 0], "b": y[:, 1]}, 1, quantile=[0.1, 0.9])
    assert fits.outputs == ("a q0.1", "a q0.9", "b q0.1", "b q0.9")
    assert_same(fits["b q0.1"], pq.fit_data(x, y[:, 1], 1, quantile=0.1), x)


def test_quantiles_that_would_cross_between_the_rows_only_touch():
    x, y = np.repeat([0.0, 1, 2], 10), np.outer([1, 1e-3, 1e-3], np.arange(10) - 4.5).ravel()
    assert pq.fit_data(x, y, 2, quantile=0.25)(1.5) > pq.fit_data(x, y, 2, quantile=0.75)(1.5)
    upper, lower = pq.fit_data(x, y, 2, quantile=[0.75, 0.25])(np.linspace(0, 2, 2001)).T
    assert 0 <= (upper - lower).min() < 1e-6


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (np.ones((2, 4)), {}, "has 2 rows but x has 4"),
        ({"a": [1, 2, 3, 4], "b": [1, 2]}, {}, "column 'b' of y has 2 rows"),
        ({"a": [1, 2, 3, 4], "b": list("wxyz")}, {}, "column 'b' of y"),
        ({"a": [1, 2, 3, 4], "b": [1, 2, math.inf, 4]}, {}, "output 'b'"),
        ({"a": [1, 2, 3, 4], "b": [math.nan] * 4}, {"nan_policy": "omit"}, "output 'b'"),
        ({"a": [1, 2, 3, 4], "b": [1, -2, 3, 4]}, {"yscale": "log"}, "output 'b'"),
        ({}, {}, "0 outputs"),
        (np.ones((4, 3, 3)), {}, r"pass y.reshape\(len"),
        (np.broadcast_to(1.0, (4, 20_000_001)), {}, "must be 1 to 20,000,000"),
        (np.ones((4, 3)), {"sigma": np.ones((4, 2))}, "2 columns but y has 3"),
        ({"a": [1, 2, 3, 4], "b": [1, 2, 3, 4]}, {"sigma": {"a": 1, "c": 1}}, "but the outputs are"),
        ([1, 2, 3, 4], {"quantile": [0.5, 0.5]}, "a value twice"),
        ([1, 2, 3, 4], {"quantile": []}, "0 outputs"),
        ([1, 2, 3, 4], {"quantile": [0.1, 0.9], "p": 2}, "goes with p=1"),
    ],
)
def test_a_refusal_names_the_output(y, options, message):
    with pytest.raises(pq.InputError, match=message):
        pq.fit_data([0, 1, 2, 3], y, 1, **options)
