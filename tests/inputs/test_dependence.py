"""Correlated inputs, joint samples and regions, against closed forms."""

import math
import pickle

import numpy as np
import pytest
from scipy import stats

import polyquery as pq

NORMALS = {"a": stats.norm(1, 2), "b": stats.norm(-1, 0.5)}
SQUARE = {"a": (0, 1), "b": (0, 1)}
RNG = np.random.default_rng(0)
WIND = RNG.gamma(3, 2, 200)
ROWS = {"a": WIND, "b": WIND + RNG.normal(size=200)}
TIED = {
    "correlation": {"domain": NORMALS, "correlation": {("a", "b"): 0.8}},
    "Samples": {"domain": pq.Samples(ROWS)},
    "where": {"domain": {"a": pq.Levels(range(9)), "b": pq.Levels(range(9))}, "where": lambda a, b: a <= b},
}


def product(a, b):
    return a * b


def never(**point):
    pytest.fail(f"called at {point}")


def test_a_product_of_correlated_normals():
    fit = pq.fit(product, 2, rng=0, **TIED["correlation"])
    covariance = 0.8 * 2 * 0.5
    assert fit.mean() == pytest.approx(-1 + covariance)
    assert fit.variance() == pytest.approx(0.25 + 4 - 2 * covariance + 1 + covariance**2)


def test_the_correlation_is_that_of_the_normal_scores():
    fit = pq.fit(product, 2, domain=SQUARE, correlation=[[1, -0.6], [-0.6, 1]], rng=0)
    assert fit.mean() == pytest.approx(1 / 4 + math.asin(-0.6 / 2) / (2 * math.pi))


def test_a_product_of_seven_correlated_lognormals():
    matrix = 0.5 ** np.abs(np.subtract.outer(range(7), range(7)))
    domain, spread = [stats.lognorm(0.2)] * 7, 0.04 * matrix.sum()
    fit = pq.fit(np.prod, 1, domain=domain, correlation=matrix, xscale="log", yscale="log", rng=0)
    assert fit.mean() == pytest.approx(math.exp(spread / 2), rel=1e-3)
    assert fit.variance() == pytest.approx(math.expm1(spread) * math.exp(spread), rel=1e-2)


def test_counts_under_a_copula_match_a_simulation():
    domain, matrix = {"a": stats.poisson(2), "b": stats.binom(6, 0.3)}, [[1, 0.7], [0.7, 1]]
    shares = stats.norm.cdf(np.random.default_rng(0).multivariate_normal([0, 0], matrix, 400_000))
    y = product(*(it.cdf(range(40)).searchsorted(u) for it, u in zip(domain.values(), shares.T, strict=True)))
    fit = pq.fit(product, 2, domain=domain, correlation=matrix, rng=0)
    assert (fit.mean(), fit.variance() ** 0.5) == pytest.approx((y.mean(), y.std()), rel=1e-2)


def test_joint_samples_give_the_moments_of_their_rows_and_only_those_are_called():
    fit, y = pq.fit(product, 2, rng=0, **TIED["Samples"]), product(**ROWS)
    assert (fit.mean(), fit.variance()) == pytest.approx((y.mean(), y.var()))
    assert set(map(tuple, fit.x)) <= set(zip(*ROWS.values(), strict=True))


def test_a_function_as_the_region_keeps_its_calls_moments_and_limits(tmp_path):
    fit = pq.fit(product, 2, domain=SQUARE, where=lambda a, b: a + b <= 1, rng=0)
    assert (fit.x.sum(axis=1) <= 1).all()
    fit.save(tmp_path / "model.json")
    for each in (fit, pq.load(tmp_path / "model.json")):
        assert (each.mean(), each.variance()) == pytest.approx((1 / 12, 1 / 90 - 1 / 144), rel=1e-3)
        missed = each.outside([[0, 0], [1, 0], [0.31, 0.42], [0.6, 0.6], [np.nan, 0]])
        assert [bool(limit) for limit in missed] == [False, False, False, True, False]


def test_the_norm_is_taken_under_the_dependence():
    """The best plane passes through the mean of a b, which would be 0 without it."""
    domain = dict.fromkeys("ab", stats.norm())
    fit = pq.fit(
        lambda a, b: a * b + 3 * a, 1, domain=domain, correlation={"a": {"b": 0.9}}, budget=300, rng=0
    )
    assert fit([0, 0]) == pytest.approx(0.9, abs=0.15)
    assert fit.error == pytest.approx(math.sqrt(1 + 0.9**2), rel=0.15)


def test_a_point_that_the_correlation_rules_out():
    fit = pq.fit(product, 2, rng=0, **TIED["correlation"])
    assert fit.outside({"a": 5, "b": 0}) == "" and "correlated" in fit.outside({"a": 5, "b": -2})


@pytest.mark.parametrize("tie", TIED)
def test_sobol_indices_are_refused_with_the_reason(tie):
    fit = pickle.loads(pickle.dumps(pq.fit(product, 2, rng=0, **TIED[tie])))
    with pytest.raises(pq.InputError, match=f"not defined.*independent.*{tie}"):
        fit.sobol()


def test_an_identity_matrix_ties_nothing():
    fit = pq.fit(lambda a, b: a + 2 * b, 1, domain=SQUARE, correlation=np.eye(2), rng=0)
    assert fit.sobol().total == pytest.approx({"a": 0.2, "b": 0.8})


@pytest.mark.parametrize("tie", TIED)
def test_a_log_resumes_only_under_the_same_ties(tie, tmp_path):
    options = {"degree": 2, "budget": 12, "log": tmp_path / "calls.jsonl", "rng": 0} | TIED[tie]
    with pq.Study(**options) as study:
        x = study.ask(5)
        study.tell(x, product(*x.T))
    calls = []
    fit = pq.fit(lambda a, b: calls.append((a, b)) or a * b, **options)
    assert len(calls) == 7 and not set(calls) & set(map(tuple, x.tolist()))
    assert pq.fit(never, **options).mean() == pytest.approx(fit.mean())
    other = {"correlation": {("a", "b"): 0.7}, "where": "a < b", "Samples": None}[tie]
    change = {tie: other} if other else {"domain": pq.Samples(ROWS | {"b": ROWS["b"][::-1]})}
    with pytest.raises(pq.InputError, match="log"):
        pq.fit(never, **options | change)


def test_a_dataframe_of_correlations_goes_by_its_names():
    pandas = pytest.importorskip("pandas")
    matrix = pandas.DataFrame([[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]], list("cab"), list("cab"))
    domain = dict.fromkeys("abc", stats.norm())
    fit = pq.fit(lambda a, b, c: a * c + 10 * a * b, 2, domain=domain, correlation=matrix, rng=0)
    assert fit.mean() == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("domain", "correlation", "cause"),
    [
        ((0, 1), [[1]], "one variable"),
        (SQUARE, np.eye(3), "there are 2 variables"),
        (SQUARE, [[4, 1], [1, 4]], "scale a covariance"),
        (SQUARE, [[1, 0.5], [0.4, 1]], "other way round"),
        (SQUARE, {("a", "b"): math.nan}, "from -1 to 1"),
        (SQUARE, {("a", "b"): 1}, "singular"),
        (SQUARE | {"c": (0, 1)}, {"a": {"b": 0.9, "c": 0.9}, "b": {"c": -0.9}}, "not positive definite"),
        (SQUARE | {"c": 3}, {("a", "c"): 0.5}, "c, which is constant"),
        (SQUARE | {"c": pq.Levels(["u", "v"])}, {("a", "c"): 0.5}, "c, which is a category"),
        (pq.Samples(ROWS), np.eye(2), "has its own"),
    ],
)
def test_a_bad_correlation_is_refused_before_any_call(domain, correlation, cause):
    with pytest.raises(pq.InputError, match=f"correlation.*{cause}"):
        pq.fit(never, domain=domain, correlation=correlation)


def test_terms_that_the_samples_cannot_tell_apart_are_refused_before_any_call():
    with pytest.raises(pq.InputError, match="allowed points determine only"):
        pq.fit(never, 2, domain=pq.Samples({"a": WIND, "b": 2 * WIND}))


def test_a_study_warns_of_runs_that_the_region_excludes():
    with pytest.warns(pq.FitWarning, match="excludes 1 of these points"):
        pq.Study(1, **TIED["where"]).tell([[1, 2], [2, 1]], [3.0, 4.0])
