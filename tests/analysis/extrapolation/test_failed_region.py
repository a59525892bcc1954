import math

import numpy as np
import pytest

import polyquery as pq

SQUARE = {"a": (0, 1), "b": (0, 1)}


def fitted(f, seed, degree=None):
    with pytest.warns(pq.FitWarning, match="failed"):
        return pq.fit(f, degree, domain=SQUARE, budget=40, rng=seed)


def test_a_region_that_few_calls_have_met_taints_the_moments_and_its_own_band():
    fit = fitted(lambda a, b: math.sqrt(a - 0.3) + b, 0)
    for question in (fit.mean, fit.distribution, lambda: fit.band([0.1, 0.5])):
        with pytest.warns(pq.FitWarning, match="failed over a region"):
            question()
    x = np.random.default_rng(0).uniform([0.5, 0], 1, (500, 2))
    (low, high), y = fit.band(x), np.sqrt(x[:, 0] - 0.3) + x[:, 1]
    assert np.mean((low <= y) & (y <= high)) > 0.85


@pytest.mark.parametrize("seed", range(4))
def test_accidents_do_not(seed):
    rng = np.random.default_rng(seed)
    fit = fitted(lambda a, b: math.nan if rng.random() < 0.15 else a * b, seed, 2)
    assert fit.mean() == pytest.approx(0.25)


def test_a_region_in_which_one_output_is_missing_taints_only_that_output(tmp_path):
    with pytest.warns(pq.FitWarning, match="missing in some calls"):
        fits = pq.fit(
            lambda a, b: {"whole": a * b, "part": a + b if a > 0.3 else math.nan},
            2,
            domain=SQUARE,
            budget=40,
            rng=0,
        )
    fits.save(tmp_path / "model.json")
    for each in (fits, pq.load(tmp_path / "model.json")):
        assert each["whole"].mean() == pytest.approx(0.25)
        with pytest.warns(pq.FitWarning, match="failed over a region"):
            each["part"].mean()
        assert len(each["part"].failures) == 40 - each["part"].n_rows > 0
        assert all(failure.x[0] <= 0.3 for failure in each["part"].failures)
        assert each.failures == ()
        assert "failed" not in str(each)


@pytest.mark.parametrize("domain", [{"a": (1, 2)}, {"a": (1, 2), "b": (1, 2)}])
def test_an_output_without_any_value_costs_the_others_nothing(domain, tmp_path):
    with pytest.warns(pq.FitWarning, match="only 0 of"):
        fits = pq.fit(lambda a, b=1: {"good": a, "lost": math.nan}, 1, domain=domain, budget=12, rng=0)
    fits.save(tmp_path / "model.json")
    fits.report(tmp_path / "fit.html")
    loaded = pq.load(tmp_path / "model.json")
    assert loaded["good"].mean() == pytest.approx(1.5)
    assert loaded["lost"].error == math.inf
    assert "12 failed" in str(loaded["lost"])
