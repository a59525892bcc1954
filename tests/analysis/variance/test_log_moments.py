import math
import warnings

import numpy as np
import pytest
from scipy import stats

import polyquery as pq

NORMALS = {name: stats.norm() for name in "abc"}


def saturating(a, b, c):
    return np.exp(a) / (1 + np.exp(2 * b)) + 0.1 * np.exp(c / 2)


def peak(a, b, c):
    return 1 / (1 + a * a + b * b * np.exp(c))


@pytest.mark.parametrize(("f", "degree", "budget"), [(saturating, 4, None), (peak, None, 50)])
def test_a_polynomial_that_turns_up_in_the_tails_leaves_the_moments_right(f, degree, budget, tmp_path):
    fit = pq.fit(f, degree, domain=NORMALS, correlation={("a", "b"): 0.5}, budget=budget, yscale="log", rng=0)
    a, b, c = np.random.default_rng(0).normal(size=(3, 400_000))
    y = f(a, 0.5 * a + math.sqrt(0.75) * b, c)
    assert fit.mean() == pytest.approx(y.mean(), rel=0.02)
    assert fit.variance() == pytest.approx(y.var(), rel=0.1)
    fit.save(tmp_path / "model.json")
    assert pq.load(tmp_path / "model.json").variance() == pytest.approx(fit.variance(), rel=1e-9)


@pytest.mark.parametrize("noise", [0, 0.001])
def test_the_variance_of_a_product_over_decades_is_that_of_its_tails(noise):
    rng, domain = np.random.default_rng(0), [stats.lognorm(0.75)] * 4
    fit = pq.fit(lambda x: x.prod() * (1 + noise * rng.normal()), 1, domain=domain, yscale="log", rng=0)
    assert fit.variance() == pytest.approx(math.exp(2.25) * math.expm1(2.25), rel=0.01)


def test_a_variance_that_lies_where_the_polynomial_runs_away_is_warned_of():
    x = np.random.default_rng(0).normal(size=300)
    y = np.exp(0.1 * x**4 + 0.01 * np.sin(40 * x))
    fit = pq.fit_data({"x": x}, y, 4, domain={"x": stats.norm()}, yscale="log")
    fit_of_slope = pq.fit_data({"x": x}, y**0.001 * np.exp(x), 1, domain={"x": stats.norm()}, yscale="log")
    assert fit_of_slope.mean() == pytest.approx(math.exp(0.5), rel=0.01)
    with pytest.warns(pq.FitWarning, match="runs away in the tails"):
        fit.variance()


@pytest.mark.parametrize(("count", "spread"), [(4, 0.75), (9, 0.67), (3, 2.0)])
def test_the_indices_of_a_product_over_decades(count, spread):
    indices = pq.fit(np.prod, 1, domain=[stats.lognorm(spread)] * count, yscale="log", rng=0).sobol()
    own, variance = math.expm1(spread**2), math.expm1(count * spread**2)
    assert indices.first_order == pytest.approx(own / variance, abs=1e-3)
    assert indices.total == pytest.approx(own * (1 + own) ** (count - 1) / variance, abs=1e-3)
    assert indices.second_order[0][1] == pytest.approx(own**2 / variance, abs=1e-3)


def indices_by_gauss(f):
    """The first-order and total indices of a function of four variables on [-1, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(24)
    values = f(np.stack(np.meshgrid(*[nodes] * 4, indexing="ij"), axis=-1))

    def mean(y, axes):
        for axis in sorted(axes, reverse=True):
            y = np.average(y, axis, weights)
        return y

    def explained(kept):
        return mean(mean(values, set(range(4)) - kept) ** 2, range(len(kept))) - mean(values, range(4)) ** 2

    every = set(range(4))
    parts = [[explained({j}) for j in every], [explained(every) - explained(every - {j}) for j in every]]
    return np.array(parts) / explained(every)


def test_the_indices_of_interactions_over_decades_are_right_or_warned_of():
    rng, right = np.random.default_rng(0), 0
    for size in np.repeat([0.001, 0.3, 2, 4], 2):
        slopes, bends = size * rng.normal(size=4), size * np.triu(rng.normal(size=(4, 4)))

        def f(x, slopes=slopes, bends=bends):
            return np.exp(x @ slopes + (x @ bends * x).sum(axis=-1))

        fit = pq.fit(f, 2, domain=[(-1, 1)] * 4, yscale="log", rng=0)
        with warnings.catch_warnings(record=True, action="always") as caught:
            indices = fit.sobol()
        is_right = np.abs([indices.first_order, indices.total] - indices_by_gauss(f)).max() < 0.01
        assert is_right or [it.message.kind for it in caught] == ["rough-indices"]
        right += is_right
    assert right >= 7


def test_indices_that_sampling_cannot_settle_are_warned_of():
    fit = pq.fit(lambda x: np.exp(8 * x[::2] @ x[1::2]), 2, domain=[(-1, 1)] * 8, yscale="log", rng=0)
    with pytest.warns(pq.FitWarning, match="Sobol indices are rough"):
        fit.sobol()
