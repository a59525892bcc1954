import warnings

import numpy as np
import pytest
from scipy import stats

import polyquery as pq
from benchmarks.honesty.attempt import predict


def rms(values):
    return np.sqrt(np.mean(values**2))


def table(f, rows, size, noise, seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(rows + 20_000, size)) / 2
    y = f(x) + noise * rng.normal(size=len(x))
    return (x[:rows], y[:rows]), (x[rows:], y[rows:])


@pytest.mark.parametrize("seed", range(3))
def test_a_kink_in_normal_inputs_gets_no_fit_that_soars_beyond_the_rows(seed):
    known, (x, y) = table(lambda x: np.maximum(x @ [0.8, 0.5] - 0.1, 0), 80, 2, 0.005, seed)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the inputs thin out")
        fit = pq.fit_data(*known)
        stated = fit.prediction_error
    assert rms(predict(fit, x) - y) < min(y.std(), 4 * stated)


def test_an_error_that_the_tails_decide_is_called_rough():
    known, _ = table(lambda x: np.exp(x @ [1.0, 0.7, 0.4]), 100, 3, 0, 0)
    with pytest.warns(pq.FitWarning, match="the inputs thin out"):
        assert pq.fit_data(*known).prediction_error > 0


@pytest.mark.parametrize("seed", range(3))
def test_an_error_that_is_noise_is_stated_without_a_warning(seed):
    known, (x, y) = table(lambda x: x[:, 0] * x[:, 1] + x[:, 2], 100, 3, 0.05, seed)
    fit = pq.fit_data(*known)
    assert fit.prediction_error == pytest.approx(rms(predict(fit, x) - y), rel=0.3)


@pytest.mark.parametrize(
    ("f", "laws", "tol"),
    [
        (lambda x: np.exp(-((x[..., 0] - 1.1) ** 2) / 0.08), [stats.lognorm(0.14)], 1e-3),
        (lambda x: np.exp(x @ [0.55, 2.0]), [stats.norm(), stats.beta(2, 3)], 1e-2),
        (lambda x: np.cos(x @ [0.9, 0.6, 1.1] + 1), [stats.norm()] * 3, 1e-2),
    ],
    ids=["hill", "exponential", "wave"],
)
def test_the_error_of_a_function_includes_the_tails_of_its_inputs(f, laws, tol):
    fit = pq.fit(lambda x: float(f(np.atleast_1d(x))), domain=laws, tol=tol, rng=0)
    z = np.clip(2 * np.random.default_rng(0).normal(size=(20_000, len(laws))), -7, 7)
    x = np.column_stack([law.ppf(stats.norm.cdf(part)) for law, part in zip(laws, z.T, strict=True)])
    squares = (predict(fit, x).ravel() - f(x)) ** 2
    true = np.sqrt(np.average(squares, weights=np.exp(-3 / 8 * (z**2).sum(axis=1))))
    assert true < min(2 * fit.error, tol)
