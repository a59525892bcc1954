"""`prediction_error`, against new rows from the same source."""

import math

import numpy as np
import pytest

import polyquery as pq

pytestmark = pytest.mark.filterwarnings("ignore::polyquery.FitWarning")


def ratio(rng, shape, degree, p, copies=1, has_sigma=False):
    """The reported error over the true one."""

    def rows(x):
        sigma = 0.1 * (1 + 9 * has_sigma * x[:, 0] ** 2)
        return np.exp(x.sum(axis=1) / 2) + sigma * rng.uniform(-1, 1, len(x)), sigma

    x = np.repeat(rng.uniform(-1, 1, shape), copies, axis=0)
    (y, sigma), fresh = rows(x), rng.uniform(x.min(axis=0), x.max(axis=0), (1000, shape[1]))
    fit, (new, unit) = pq.fit_data(x, y, degree, p=p, sigma=sigma if has_sigma else None), rows(fresh)
    residuals = (new - fit(fresh).ravel()) / (unit if has_sigma else 1)
    return fit.prediction_error / (np.linalg.norm(residuals, p) / len(fresh) ** (1 / p))


@pytest.mark.parametrize(
    ("shape", "degree", "p", "options", "trials"),
    [
        ((20, 1), None, 2, {}, 40),
        ((20, 1), 4, 2, {"copies": 3}, 40),
        ((30, 1), None, 2, {"has_sigma": True}, 40),
        ((30, 1), 3, 1, {}, 20),
        ((40, 1), 3, math.inf, {}, 20),
        ((40, 1), None, 1, {}, 5),
        ((3000, 1), 3, 2, {}, 5),
        ((30, 3), 2, 2, {}, 40),
        ((60, 3), 2, 3.5, {}, 10),
        ((50, 3), None, 2, {"has_sigma": True}, 4),
        ((50, 2), None, 1, {}, 2),
    ],
)
def test_it_is_near_the_error_at_new_rows(shape, degree, p, options, trials):
    rng = np.random.default_rng(0)
    ratios = np.array([ratio(rng, shape, degree, p, **options) for _ in range(trials)])
    assert 0.8 < np.median(ratios) < 1.5 and np.mean((ratios > 0.5) & (ratios < 3)) >= 0.95


def test_for_scattered_rows_it_is_the_leave_one_out_error():
    rng = np.random.default_rng(0)
    x, y = rng.random((40, 2)), rng.normal(size=40)
    left_out = [y[i] - pq.fit_data(np.delete(x, i, 0), np.delete(y, i), 2)(x[i]) for i in range(40)]
    widening = 1 + 1 / (40 - 6)
    assert pq.fit_data(x, y, 2).prediction_error == pytest.approx(
        np.sqrt(np.mean(np.square(left_out))) * widening
    )


def test_it_sees_a_swing_in_a_gap_that_no_row_shows():
    x = np.append(np.linspace(0, 1, 30), np.linspace(9, 10, 30))
    fit = pq.fit_data(x, np.sin(x) + np.random.default_rng(0).normal(0, 0.01, 60), 9)
    assert fit.prediction_error > 10 * fit.error


def test_rounding_that_a_high_degree_amplifies_is_not_called_exact():
    x, grid = np.linspace(-1, 1, 100), np.linspace(-1, 1, 3000)
    fit = pq.fit_data(x, np.tanh(5 * x))
    assert fit.prediction_error > np.std(fit(grid) - np.tanh(5 * grid)) / 2


def test_it_is_unknown_without_a_row_to_spare_and_is_the_error_of_a_function():
    assert math.isnan(pq.fit_data([0, 1, 2], [1, 5, 2], 2).prediction_error)
    fit = pq.fit(math.exp, 3)
    assert fit.prediction_error == fit.error and "new points" not in str(fit)


def test_one_that_rests_on_few_rows_says_so():
    fit = pq.fit_data([0, 1, 2, 3], [0, 1.1, 1.9, 3.2], 1)
    with pytest.warns(pq.FitWarning, match="2 terms for 4 distinct settings"):
        assert fit.error < fit.prediction_error and "very roughly" in str(fit)
