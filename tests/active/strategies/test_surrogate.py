import math
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

import polyquery as pq
from benchmarks import simulators, surrogate_degree
from polyquery.fitting.selection import shrinkage
from polyquery.fitting.selection.kernel import rival


def never(x):
    pytest.fail("f was called")


def test_too_many_terms_are_refused_before_any_call_or_allocation():
    fit = pq.fit  # its import is not counted
    tracemalloc.start()
    with pytest.raises(ValueError, match=r"30,045,015 terms.*degree 3 would do"):
        fit(never, 10, domain=[(0, 1)] * 20)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e6


def test_a_narrow_distribution_far_from_zero():
    fit = pq.fit(lambda x: x, 8, domain=stats.norm(1000, 0.01), rng=0)
    assert (fit.mean(), math.sqrt(fit.variance())) == pytest.approx((1000, 0.01), rel=1e-9)


def test_physical_units():
    fit = pq.fit(lambda x1, x2: x1 / 1e8 + 2e9 * x2, 3, domain={"x1": (1e8, 3e8), "x2": (1e-9, 3e-9)}, rng=0)
    assert fit.mean() == pytest.approx(6)
    assert fit.sobol().first_order == fit.sobol().total == pytest.approx({"x1": 0.2, "x2": 0.8})
    assert fit.gradient([2e8, 2e-9]) == pytest.approx([1e-8, 2e9], rel=1e-9, abs=0)


@pytest.mark.parametrize("degree", [2, None])
def test_a_constant_has_no_indices(degree):
    fit = pq.fit(lambda x: 7, degree, domain=[(0, 1)] * 2, rng=0)
    with pytest.warns(pq.FitWarning, match="undefined"):
        assert np.isnan(fit.sobol()).all()


def test_the_sum_of_ten_inputs():
    fit = pq.fit(lambda x: x.sum(axis=1), 4, domain=[(0, 1)] * 10, budget=1100, vectorized=True, rng=0)
    assert np.array(fit.sobol()) == pytest.approx(0.1, abs=1e-10)


@pytest.mark.parametrize("size", surrogate_degree.SIZES, ids=str)
@pytest.mark.parametrize("name", ["peak", "kink"])
def test_one_and_a_half_calls_a_term_come_near_the_best_polynomial(name, size):
    (excess,), (reported,) = surrogate_degree.excess(surrogate_degree.FUNCTIONS[name], *size, seeds=[0])
    assert excess <= 1.15 and 0.7 < reported < 1.5


@pytest.mark.parametrize("seed", range(3))
def test_ishigamis_indices_from_200_calls(seed):
    fit = pq.fit(simulators.ishigami, domain=simulators.ISHIGAMI_DOMAIN, budget=200, rng=seed)
    assert np.array(fit.sobol()) == pytest.approx(simulators.ishigami_indices(), abs=0.005)


@pytest.mark.parametrize("seed", range(3))
def test_the_boreholes_indices_from_150_calls(seed):
    fit = pq.fit(simulators.borehole, domain=simulators.BOREHOLE_DOMAIN, budget=150, rng=seed)
    found = np.array([list(part.values()) for part in fit.sobol()])
    assert found == pytest.approx(simulators.borehole_indices(), abs=0.005)


def test_terms_grow_towards_the_variables_that_matter_and_the_error_is_held_out():
    def f(x):
        return np.exp(x[:, 3] - x[:, 7] ** 2)

    x = np.random.default_rng(0).uniform(size=(4000, 12))
    fit = pq.fit(f, domain=[(0, 1)] * 12, tol=1e-4, vectorized=True, rng=0)
    true = np.sqrt(np.mean((fit(x) - f(x)) ** 2))
    assert fit.converged and fit.n_queries < 250 and true <= 2 * fit.error <= 2e-4
    assert np.delete(fit.sobol().total, [3, 7]).max() < 1e-8


@pytest.mark.parametrize("method", ["adaptive", "lewis", "lewis-iid", "uniform"])
@pytest.mark.parametrize("p", [1, 2, 3.5, math.inf])
def test_every_method_and_norm_recovers_a_polynomial(method, p):
    fit = pq.fit(
        lambda v: 1 + v[0] * v[1] ** 2, 3, domain=[(0, 2), stats.beta(2, 3)], p=p, method=method, rng=0
    )
    assert fit([1.5, 0.5]) == pytest.approx(1.375)


@pytest.mark.parametrize(
    ("law", "f", "mean"),
    [
        (stats.lognorm(1.5), np.log, 0),
        (stats.t(3), np.arcsinh, 0),
        (stats.gamma(3), np.square, 12),
        (stats.triang(0.5), np.square, 7 / 24),
    ],
)
def test_means_under_other_distributions(law, f, mean):
    assert pq.fit(f, 8, domain=law, budget=60, rng=0).mean() == pytest.approx(mean, abs=2e-3)


def test_failed_calls_are_listed_and_avoided():
    with pytest.warns(pq.FitWarning, match="failed"):
        fit = pq.fit(lambda v: v @ v if v.sum() < 1.6 else math.nan, domain=[(0, 1)] * 2, budget=60, rng=0)
    assert fit([0.3, 0.4]) == pytest.approx(0.25)
    assert 0 < len(fit.failures) < 12 and all(sum(failure.x) >= 1.6 for failure in fit.failures)


def test_a_log_is_reused_and_knows_its_distributions(tmp_path):
    def f(a, b):
        calls.append((a, b))
        return math.sin(a) * b

    calls, options = [], {"domain": {"a": (0, 1), "b": stats.norm(2)}, "log": tmp_path / "log", "rng": 0}
    pq.fit(f, 2, budget=12, **options)
    with ThreadPoolExecutor(2) as threads:
        assert pq.fit(f, budget=40, executor=threads, **options).n_queries == 40
    assert len(calls) == len(set(calls)) == 40
    with pytest.raises(ValueError, match="domain"):
        pq.fit(never, **options | {"domain": {"a": (0, 1), "b": stats.norm(3)}})


def test_worker_processes_get_keywords():
    fit = pq.fit(lambda a, b: a * b, 2, domain={"a": (0, 1), "b": (2, 3)}, workers=2, rng=0)
    assert fit({"b": 2.5, "a": 0.5}) == pytest.approx(1.25)


def test_a_study_takes_batches_out_of_order():
    study = pq.Study(domain=[(0, 1)] * 3, budget=50, rng=0)
    while not study.done:
        x = study.ask(7)[::-1]
        study.tell(x, x[:, 0] * x[:, 1] + x[:, 2] ** 3)
    assert study.fit()([0.5, 0.5, 0.5]) == pytest.approx(0.375)


def test_noise_is_averaged_out_and_counts_in_the_error():
    draws, x = np.random.default_rng(0).normal, np.random.default_rng(1).uniform(size=(4000, 3))
    fit = pq.fit(lambda v: np.exp(v.sum()) + 0.1 * draws(), domain=[(0, 1)] * 3, budget=150, rng=0)
    assert np.std(fit(x) - np.exp(x.sum(axis=1))) < 0.07 and 0.09 < fit.error < 0.15


@pytest.mark.parametrize("scale", [1, 1e-200])
def test_many_small_terms_are_shrunk_where_that_beats_picking_few(scale, monkeypatch, tmp_path):
    def f(x):
        return 1 / (2 + x @ np.linspace(0.1, 0.6, 7))

    def fitted():
        fit = pq.fit(lambda x: scale * f(x), domain=[(0, 1)] * 7, budget=80, rng=0)
        return fit, np.sqrt(np.mean((fit(x) / scale - f(x)) ** 2))

    x = np.random.default_rng(1).uniform(size=(4000, 7))
    monkeypatch.setattr(rival, "suits", lambda spec, x: False)  # which would beat both on a ridge
    fit, error = fitted()
    monkeypatch.setattr(shrinkage, "suits", lambda x: False)
    assert "shrunk" in fit.message and error < 0.8 * fitted()[1] and error < 1.5 * fit.error / scale
    fit.save(tmp_path / "model.json")
    np.testing.assert_array_equal(pq.load(tmp_path / "model.json")(x), fit(x))


def test_the_summary_ranks_the_variables():
    fit = pq.fit(lambda a, b: a + 2 * b, 1, domain={"a": stats.norm(1), "b": stats.norm(2)}, rng=0)
    assert "mean 5, standard deviation 2.23607\n  total Sobol indices b 0.800, a 0.200" in str(fit)


@pytest.mark.parametrize(("degree", "domain"), [(None, [(0, 1)] * 2), (4, [(0, 1)] * 2), (4, (0, 1))])
def test_moments_over_a_region_that_failed_are_not_given_in_silence(degree, domain):
    with pytest.warns(pq.FitWarning, match="failed"):
        fit = pq.fit(lambda v: math.sqrt(0.5 - np.ravel(v)[0]), degree, domain=domain, budget=60, rng=0)
    assert "standard deviation" not in str(fit)
    for moment in (fit.mean, fit.variance, fit.sobol):
        with pytest.warns(pq.FitWarning, match="extrapolated"):
            moment()


def test_without_a_budget_failed_calls_are_replaced():
    with pytest.warns(pq.FitWarning, match="failed"):
        fit = pq.fit(lambda v: v.sum() if v[0] < 0.5 else math.nan, 4, domain=[(0, 1)] * 3, rng=0)
    assert fit.converged and fit.n_rows > 60 and fit([0.2, 0.5, 0.5]) == pytest.approx(1.2)
    assert pq.fit(np.sum, 4, domain=[(0, 1)] * 3, rng=0).n_queries == 72


@pytest.mark.parametrize("seed", range(8))
def test_the_foot_of_a_bump_does_not_end_the_work(seed):
    def bump(x):
        return np.exp(-40 * ((x - 0.5) ** 2).sum(axis=1))

    study, x = pq.Study(domain=[(0, 1)] * 3, tol=0.01, rng=seed), np.empty((0, 3))
    while len(x) < 37:
        study.tell(new := study.ask(6), bump(new))
        x = np.vstack([x, new])
        assert not study.done


def test_a_maximum_error_is_said_to_be_rough():
    fit = pq.fit(lambda v: math.exp(v.sum()), 2, domain=[(0, 1)] * 3, p=math.inf, rng=0)
    assert "may peak several times higher" in fit.message
