import functools
import math
import pickle

import numpy as np
import pytest
from scipy import stats

import polyquery as pq

NORMALS = {name: stats.norm() for name in "abc"}
SQUARE = {"a": (0, 1), "b": (0, 1)}


@functools.cache
def sum_of_normals():
    return pq.fit(lambda a, b, c: 5 + a + 2 * b - 2 * c, 1, domain=NORMALS, rng=0).distribution()


def test_it_is_a_frozen_distribution_that_agrees_with_the_exact_one():
    found, exact = sum_of_normals(), stats.norm(5, 3)
    assert isinstance(found, stats.distributions.rv_frozen)
    x = np.array([[-1.0, 3.0], [5.5, 10.0]])
    for method, tolerance in [("cdf", 0.01), ("sf", 0.01), ("pdf", 0.03)]:
        np.testing.assert_allclose(getattr(found, method)(x), getattr(exact, method)(x), rtol=tolerance)
    assert found.interval(0.9) == pytest.approx(exact.interval(0.9), abs=0.01)
    assert (found.mean(), found.std(), found.entropy()) == pytest.approx((5, 3, exact.entropy()), rel=0.01)
    assert found.expect(lb=11, conditional=True) == pytest.approx(exact.expect(lb=11, conditional=True), 0.01)
    assert stats.kstest(found.rvs(2000, random_state=0), exact.cdf).pvalue > 0.01
    assert np.isnan([found.sf(np.nan), found.ppf(2)]).all() and found.support() == (-math.inf, math.inf)


def test_both_tails_are_resolved_and_do_not_depend_on_what_was_asked_before():
    found, exact, chances = sum_of_normals(), stats.norm(5, 3), np.array([1e-3, 1e-5, 1e-7])
    fresh = pq.fit(lambda a, b, c: 5 + a + 2 * b - 2 * c, 1, domain=NORMALS, rng=0).distribution()
    np.testing.assert_allclose(found.sf(exact.isf(chances)), chances, rtol=0.15)
    np.testing.assert_allclose(found.cdf(exact.ppf(chances)), chances, rtol=0.15)
    np.testing.assert_allclose(found.sf(found.isf(chances)), chances, rtol=0.01)
    assert fresh.sf(15) == found.sf(15) == pickle.loads(pickle.dumps(fresh)).sf(15)


def test_a_chance_that_is_unresolved_warns_and_one_that_is_0_does_not():
    with pytest.warns(pq.FitWarning, match="too small to resolve"):
        assert sum_of_normals().sf(40) == 0
    bounded = pq.fit(lambda a, b: a + b, 1, domain=SQUARE, rng=0).distribution()
    assert bounded.sf(2.001) == 0 and bounded.ppf([0, 1]) == pytest.approx([0, 2], abs=1e-9)
    assert bounded.sf(1.998) == pytest.approx(0.002**2 / 2, rel=0.15)


@pytest.mark.parametrize("sign", [1, -1])
def test_an_output_over_many_decades(sign):
    fit = pq.fit(lambda x: sign * math.exp(8 * x), 1, domain=stats.norm(), yscale="log", rng=0)
    found, exact = fit.distribution(), stats.lognorm(8)
    x = exact.isf([0.999, 0.5, 1e-6])
    np.testing.assert_allclose((found.sf if sign > 0 else found.cdf)(sign * x), exact.sf(x), rtol=1e-3)
    np.testing.assert_allclose(found.pdf(sign * x), exact.pdf(x), rtol=0.05)


def test_a_correlation_and_a_region_count():
    tied = pq.fit(lambda a, b, c: a + b, 1, domain=NORMALS, correlation={("a", "b"): 0.8}, rng=0)
    assert tied.distribution().sf(7) == pytest.approx(stats.norm(0, math.sqrt(3.6)).sf(7), rel=0.15)
    triangle = pq.fit(lambda a, b: a, 1, domain=SQUARE, where=lambda a, b: a + b <= 1, rng=0)
    assert triangle.distribution().sf([0.5, 0.9]) == pytest.approx([0.25, 0.01], rel=0.05)


def test_the_values_of_a_discrete_output_are_not_split_by_rounding():
    dice = {name: pq.Levels(range(1, 7)) for name in "ab"}
    found = pq.fit(lambda a, b: (a + b) / 10, 1, domain=dice, rng=0).distribution()
    assert found.sf([0.1, 0.7, 1.1, 1.2]) == pytest.approx([1, 15 / 36, 1 / 36, 0])
    assert found.cdf(0.2) == pytest.approx(1 / 36) and found.ppf([3 / 36, 33 / 36]) == pytest.approx([0.3, 1])
    with pytest.warns(pq.FitWarning, match="no density"):
        assert math.isnan(found.pdf(0.7))


def test_a_constant_output():
    found = pq.fit(lambda a, b, c: 0.3, 1, domain=NORMALS, rng=0).distribution()
    assert found.sf([0.2999, 0.3, 1]).tolist() == [1, 0, 0] and found.cdf(0.3) == 1
    assert found.ppf([0.01, 0.99]) == pytest.approx(0.3)


def test_joint_samples_cannot_tell_what_lies_beyond_them():
    rows = np.random.default_rng(0).normal(size=(500, 2))
    found = pq.fit(np.sum, 1, domain=pq.Samples(rows), rng=0).distribution()
    assert found.sf(1) == pytest.approx(np.mean(rows.sum(axis=1) > 1))
    with pytest.warns(pq.FitWarning, match="too small to resolve"):
        found.sf(6)


def test_a_tail_that_the_fit_cannot_vouch_for_warns():
    fit = pq.fit(lambda a, b: a + b + 0.2 * math.sin(9 * a * b), 1, domain=SQUARE, budget=40, rng=0)
    found = fit.distribution()
    assert found.sf(1.0) == pytest.approx(0.55, abs=0.1)
    with pytest.warns(pq.FitWarning, match="too uncertain"):
        found.isf(1e-3)


@pytest.mark.filterwarnings("ignore:the fit explains little")
def test_a_poor_fit_warns_at_once():
    with pytest.warns(pq.FitWarning, match="leave much out"):
        pq.fit(lambda a, b: math.sin(40 * a * b), 1, domain=SQUARE, budget=30, rng=0).distribution()


def test_summaries_and_json_have_quantiles():
    fit = pq.fit(lambda a, b, c: 5 + a + 2 * b - 2 * c, 1, domain=NORMALS, rng=0)
    exact = {str(share): stats.norm(5, 3).ppf(share) for share in (0.05, 0.5, 0.95)}
    assert fit.to_dict()["quantiles"] == pytest.approx(exact, abs=0.03)
    assert "quantiles 5% 0.0" in str(fit) and ", 95% 9.9" in str(fit)


def test_a_polynomials_overshoot_is_not_taken_for_a_tail_in_silence():
    found = pq.fit(lambda a, b, c: math.tanh(a + b / 2), 3, domain=NORMALS, budget=100, rng=0).distribution()
    with pytest.warns(pq.FitWarning, match="too uncertain"):
        assert found.sf(1.0) > 0


def test_a_sharp_quantile_does_not_warn_though_its_chance_would():
    found = pq.fit(lambda a, b: math.sin(3 * a), 5, domain=SQUARE, budget=60, rng=0).distribution()
    assert found.ppf(0.999) == pytest.approx(1, abs=2e-3)
    with pytest.warns(pq.FitWarning, match="too uncertain"):
        found.sf(found.ppf(0.999))


@pytest.mark.parametrize("is_joint", [True, False])
def test_a_chance_from_a_few_samples_is_called_rough(is_joint):
    x = np.arange(300.0)
    domain = pq.Samples({"a": x, "b": np.sin(x)}) if is_joint else {"a": pq.Samples(x)}
    output = pq.fit(lambda a, b=0: a, 1, domain=domain, rng=0).distribution()
    with pytest.warns(pq.FitWarning, match="only 6 of the samples, so it may be anywhere from 0.007 to 0.04"):
        assert output.sf(293.5) == pytest.approx(0.02)
    with pytest.warns(pq.FitWarning, match="too small to resolve"):
        output.sf(400)
