"""The strategy for few noisy values: its parts against closed forms, and its use by `fit`."""

import numpy as np
import pytest
from scipy import stats

import polyquery as pq
from polyquery.active.strategies.noisy import posterior
from polyquery.active.strategies.noisy.features import peak
from polyquery.active.strategies.noisy.prior import Family, coordinates
from polyquery.active.strategies.noisy.tempering import CAREFUL, sample_posterior
from polyquery.fitting.specification import Specification
from polyquery.inputs.space import Space
from polyquery.regression.norm import Norm


def test_the_sampler_finds_a_narrow_normal_and_its_integral():
    centre, width = np.array([0.3, 0.8, 0.5]), 0.01
    sample = sample_posterior(
        lambda u: stats.norm.logpdf(u, centre, width).sum(axis=1), 3, CAREFUL, np.random.default_rng(0)
    )
    assert sample.log_evidence == pytest.approx(0, abs=1.5)
    np.testing.assert_allclose(sample.particles.mean(axis=0), centre, atol=width)
    np.testing.assert_allclose(sample.particles.std(axis=0), width, rtol=0.5)


@pytest.mark.parametrize("count", [12, 80], ids=["by settings", "by coefficients"])
def test_the_likelihood_is_that_of_a_normal_vector(count):
    rng, spec = np.random.default_rng(0), Specification.checked(Space.checked((2, 5)), Norm(2.0), None)
    x = np.append(np.linspace(2, 5, count), [2, 2, 5])[:, None]
    runs = posterior._Runs.of(spec, x, y := np.sin(x[:, 0]) + 0.05 * rng.normal(size=len(x)))
    family = Family(spec.space, runs.terms, (peak,))
    particles = rng.uniform(0.4, 0.9, (5, family.size))
    (local,) = family.columns(coordinates(spec.space, x), particles)
    expected = []
    for deviations, columns, noise in zip(
        family.deviations(particles), local, family.noise(particles), strict=True
    ):
        matrix = np.hstack([spec.space.matrix(x, runs.terms) * deviations, columns])
        law = stats.multivariate_normal(cov=matrix @ matrix.T + noise**2 * np.eye(len(x)))
        expected.append(law.logpdf((y - runs.centre) / runs.unit))
    constant = -len(x) / 2 * np.log(2 * np.pi) - np.log(runs.rows.sizes).sum() / 2
    np.testing.assert_allclose(runs._log_likelihood(family, particles) + constant, expected, rtol=1e-6)


@pytest.mark.parametrize("lobes", [6, 7, 8, 9])
def test_detail_that_passes_for_noise_in_the_first_round_is_resolved(lobes):
    def f(x):
        return np.sinc(lobes * (x - 0.4))

    fit, grid = pq.fit(f, domain=(0, 1), budget=35), np.linspace(0, 1, 500)
    assert np.sqrt(np.mean((fit(grid) - f(grid)) ** 2)) < min(2 * fit.error, 1e-4)


def test_fit_averages_noise_away_without_a_degree():
    rng, grid = np.random.default_rng(0), np.linspace(-1, 1, 500)

    def clean(x):
        return np.abs(x - 0.25)

    fit = pq.fit(lambda x: clean(x) + 0.02 * rng.normal(), budget=30)
    assert fit.n_queries == len(np.unique(fit.x)) == 30
    assert np.sqrt(np.mean((fit(grid) - clean(grid)) ** 2)) < 0.6 * 0.02
    assert fit.error == pytest.approx(0.02, rel=0.4)
    assert "noise" in fit.message
