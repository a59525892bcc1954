"""Stand-ins that model a singularity, against the functions that were sampled."""

import math

import numpy as np
import pytest
from numpy.polynomial import chebyshev
from scipy import special

import polyquery as pq
from benchmarks.reference import Reference
from polyquery.active.strategies.adaptive.interpolant import interpolate
from polyquery.active.strategies.adaptive.rivals import best_rival
from polyquery.active.strategies.adaptive.stand_in import StandIn

# One for each form.
MODELLED = {
    "power at an end": lambda t: (1 - t) ** 0.4 * np.cos(t),
    "logarithm at an end": lambda t: special.xlogy(1 + t, 1 + t) + np.sin(t),
    "both ends": lambda t: (1 + t) ** 0.3 - (1 - t) ** 0.7,
    "beyond an end": lambda t: np.log(1.002 + t) / 7,
    "cusp": lambda t: np.abs(t - 0.31) ** 0.6 + t / 3,
    "odd cusp": lambda t: np.cbrt(t + 0.2),
    "rounded cusp": lambda t: np.hypot(t - 0.4, 0.03),
    "front": lambda t: np.arctan(40 * (t + 0.3)) / 2 + t / 4,
    "two pairs of poles": lambda t: 1 / (1 + 400 * (t - 0.5) ** 2) - 1 / (1 + 200 * (t + 0.4) ** 2),
}
UNMODELLED = {
    "jump": lambda t: 0.7 * (t > 0.33) + np.sin(2 * t) / 4,
    "two kinks": lambda t: np.abs(t * t - 0.3),
    "cut tip": lambda t: np.maximum(np.sqrt(np.abs(t - 0.2)), 0.1),
    "oscillation": lambda t: np.sin(25 * t * t + t),
}
SAMPLES = chebyshev.chebpts2(41)
BETWEEN = np.linspace(SAMPLES[:-1], SAMPLES[1:], 201)


def stand_in_for(f):
    t, y = SAMPLES, f(SAMPLES)
    return StandIn.of(interpolate(t, y, (-1.0, 1.0), len(t)), best_rival(t, y, np.arange(len(t)), True))


def true_errors(f, approximation):
    return np.abs(approximation(BETWEEN.ravel()).reshape(BETWEEN.shape) - f(BETWEEN))


@pytest.mark.parametrize("name", MODELLED)
def test_a_rival_is_far_more_accurate_than_the_interpolant(name):
    stand_in = stand_in_for(f := MODELLED[name])
    assert true_errors(f, stand_in).mean() <= 1e-3 * true_errors(f, stand_in.interpolant).mean()


@pytest.mark.parametrize("name", MODELLED | UNMODELLED)
def test_the_estimate_bounds_the_mean_error_in_the_worst_gap(name):
    stand_in = stand_in_for(f := (MODELLED | UNMODELLED)[name])
    assert true_errors(f, stand_in).mean(axis=0).max() <= stand_in.errors.max()


def test_no_rival_claims_to_know_where_in_its_gap_a_jump_is():
    stand_in = stand_in_for(UNMODELLED["jump"])
    assert stand_in.errors[stand_in.piece(np.array(0.33))] >= 0.7 / 4


@pytest.mark.parametrize("p", [1, 2, np.inf])
def test_three_calls_a_coefficient_nearly_always_give_the_best_fit(p):
    def excess(f):
        reference = Reference(f, cells=500)
        best = reference.error(reference.best_for(f, 13, p), p)
        return reference.error(pq.fit(f, 13, p=p, budget=42), p) / best - 1

    functions = [*list(MODELLED.values())[::2], UNMODELLED["jump"], UNMODELLED["two kinks"]]
    assert np.mean([excess(f) < 1e-3 for f in functions]) >= 0.85


def test_a_run_with_a_rival_resumes_with_no_call(tmp_path):
    options = {"p": np.inf, "tol": 0.05, "log": tmp_path / "runs.jsonl"}
    first = pq.fit(MODELLED["cusp"], **options)
    again = pq.fit(lambda x: pytest.fail("called"), **options)
    np.testing.assert_array_equal(again(SAMPLES), first(SAMPLES))


def test_no_pole_is_put_at_an_end_where_f_is_finite():
    fit = pq.fit(np.log, 1, domain=(1e-9, 1), p=math.inf, budget=60)
    x = np.geomspace(1e-9, 1, 10_000)
    chord = np.log(1e-9) * (1 - x) / (1 - 1e-9)  # the best line lies halfway from it to a concave f
    assert fit.error == pytest.approx((np.log(x) - chord).max() / 2, rel=1e-3)
