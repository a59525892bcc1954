"""Calls keep out of a region that fails, but accidents close none."""

import numpy as np
import pytest

import polyquery as pq
from polyquery.analysis.extrapolation.failures import will_fail
from polyquery.inputs.space import Space

SPACE = Space.checked([(-1, 1)] * 4)
REGIONS = {
    "corner": lambda x: (x[:, 0] > 0) & (x[:, 3] > 0),
    "slope": lambda x: x @ [1, -1, 0.5, 1] > 0.7,
    "band": lambda x: np.abs(x[:, 2] - 0.2) < 0.3,
}


def verdicts(fails, seed):
    rng = np.random.default_rng(seed)
    calls, probes = rng.uniform(-1, 1, (100, 4)), rng.uniform(-1, 1, (500, 4))
    has_failed = fails(calls)
    return will_fail(SPACE, probes, calls[~has_failed], calls[has_failed]), fails(probes)


@pytest.mark.parametrize("name", REGIONS)
def test_a_region_is_learnt(name):
    avoided, failing = np.hstack([verdicts(REGIONS[name], seed) for seed in range(5)])
    assert avoided[failing].mean() > 0.75 and avoided[~failing].mean() < 0.15


def test_accidents_are_seldom_taken_for_a_region():
    rng = np.random.default_rng(0)
    assert np.mean([verdicts(lambda x: rng.random(len(x)) < 0.2, seed)[0] for seed in range(20)]) < 0.02


def test_a_fit_spends_few_calls_where_f_fails_and_doubts_its_mean():
    def f(a, b):
        return np.sqrt(-1.0) if a + b > 1.2 else np.exp(a * b)

    with np.errstate(invalid="ignore"), pytest.warns(pq.FitWarning, match="calls failed"):
        fits = [pq.fit(f, domain={"a": (0, 1), "b": (0, 1)}, budget=80, rng=seed) for seed in range(3)]
    assert np.mean([len(fit.failures) / 80 for fit in fits]) < 0.32 / 2  # half of the region's share
    for fit in fits:
        assert fit([0.5, 0.6]) == pytest.approx(np.exp(0.3), rel=1e-5)
        with pytest.warns(pq.FitWarning, match="failed over a region"):
            fit.mean()


@pytest.mark.parametrize("broken", "ab")
@pytest.mark.parametrize("options", [{"budget": 60}, {"degree": 3, "budget": 60}], ids=str)
def test_a_level_that_always_fails_is_named_and_the_others_are_fitted(broken, options):
    def f(solver, t):
        return None if solver == broken else t**2 * (1 + (solver == "c"))

    with pytest.warns(pq.FitWarning, match=f"every call with solver = '{broken}' failed"):
        fit = pq.fit(f, domain={"solver": pq.Levels(["a", "b", "c"]), "t": (0, 1)}, rng=0, **options)
    assert fit({"solver": "c", "t": 0.5}) == pytest.approx(0.5)
    with pytest.warns(pq.FitWarning, match="failed over a region"):
        fit.mean()
