"""Error bars of median fits in which few of many rows decide a term. The oracle is the asymptotic formula."""

import pickle

import numpy as np
import pytest

import polyquery as pq

pytestmark = pytest.mark.filterwarnings("ignore::polyquery.FitWarning")


def over_the_truth(fit, x, noise, weights=1.0):
    """For normal noise of these sizes."""
    matrix = np.prod(x.reshape(len(x), 1, -1) ** fit.terms.reshape(len(fit.terms), -1), axis=2)
    inverse = np.linalg.inv((matrix.T * (weights / noise / np.sqrt(2 * np.pi))) @ matrix)
    return fit.standard_errors() / np.sqrt(np.diag(inverse @ (matrix.T * weights) @ matrix @ inverse) / 4)


@pytest.mark.parametrize("variables", [1, 3])
@pytest.mark.parametrize(("rows", "is_weighted"), [(10_000, False), (60_000, False), (60_000, True)])
def test_skewed_variables_with_noise_that_grows(variables, rows, is_weighted):
    rng = np.random.default_rng(0)
    x = np.exp(rng.normal(size=(rows, 1)) + 0.5 * rng.normal(size=(rows, variables)))
    noise, weights = 1 + x[:, 0], rng.integers(1, 5, rows) if is_weighted else None
    fits = [pq.fit_data(x, noise * rng.normal(size=rows), 2, p=1, sample_weight=weights) for _ in range(8)]
    ratios = np.median([over_the_truth(it, x, noise, 1.0 if weights is None else weights) for it in fits], 0)
    assert ratios.min() > 1 / 2.5
    assert ratios.max() < 2.5
    fit = fits[0]
    assert np.array_equal(pickle.loads(pickle.dumps(fit)).standard_errors(), fit.standard_errors())


@pytest.mark.parametrize("rows", [10_000, 100_000])
def test_a_rare_and_noisy_group(rows):
    rng = np.random.default_rng(0)
    x = np.column_stack([rng.random(rows), np.arange(rows) < 60])
    noise = 1 + 4 * x[:, 1]
    fit = pq.fit_data(x, noise * rng.normal(size=rows), 1, p=1)
    assert over_the_truth(fit, x, noise) == pytest.approx(1, abs=0.5)


def test_terms_chosen_on_a_sample_promise_no_less_error_than_all_rows_have():
    rng = np.random.default_rng(0)
    x = rng.random((30_000, 2))
    y = x.sum(axis=1) + 0.1 * rng.normal(size=len(x))
    y[1] = 100  # between the rows of the thinned copy
    fit = pq.fit_data(x, y)
    assert fit.prediction_error >= fit.error > 0.5


def test_weights_beside_sigma_draw_a_warning_where_the_sample_misses_rows():
    rng = np.random.default_rng(0)
    x = rng.lognormal(0, 1.5, 60_000)
    options = {"sigma": rng.uniform(1, 2, len(x)), "sample_weight": rng.integers(1, 5, len(x))}
    fit = pq.fit_data(x, rng.normal(size=len(x)), 2, p=1, **options)
    with pytest.warns(pq.FitWarning, match="misses rows which decide"):
        fit.standard_errors()
