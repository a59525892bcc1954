"""Functions with several outputs."""

import collections
import math
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import polyquery as pq

T, X = np.linspace(0, 1, 40), np.linspace(-1, 1, 1001)
SQUARE = [(-1, 1), (-1, 1)]
Pair = collections.namedtuple("Pair", "a b")


def curve(x):
    return np.exp(np.multiply.outer(x, T))


@pytest.mark.parametrize(
    ("f", "options", "names"),
    [
        (lambda x: [x, x * x], {}, None),
        (lambda x: {"a": x, "b": x * x} if x < 0 else {"b": x * x, "a": x}, {}, ("a", "b")),
        (lambda x: Pair(x, x * x), {}, ("a", "b")),
        (lambda x: (x, x * x), {"vectorized": True}, None),
        (lambda x: np.column_stack([x, x * x]), {"vectorized": True}, None),
        (lambda x: {"a": x, "b": x * x}, {"vectorized": True}, ("a", "b")),
        (lambda x: np.array([x, x * x]), {"executor": ThreadPoolExecutor(2)}, None),
    ],
)
def test_every_form_of_result(f, options, names):
    fits = pq.fit(f, 2, method="lewis", **options)
    assert fits.n_queries == 12 and sorted(fits.outputs or ()) == list(names or ())
    np.testing.assert_allclose([fits[key](0.5) for key in names or (0, 1)], [0.5, 0.25])


def test_a_study_takes_rows_columns_and_frames_and_its_log_keeps_them(tmp_path):
    pd = pytest.importorskip("pandas")
    with pq.Study(1, log=tmp_path / "log") as study:
        study.tell(0.0, {"a": 0, "b": 1})
        study.tell([0.1, 0.2], {"b": [1, 1], "a": [0.1, 0.2]})
        study.tell([0.3, 0.4], pd.DataFrame({"a": [0.3, 0.4], "b": [1, 1]}))
        study.tell(0.5, pd.Series({"a": 0.5, "b": 1}))
        study.tell([-1, 1], [{"a": -1, "b": None}, {"a": 1, "b": 1}])
    with pytest.warns(pq.FitWarning, match="output 'b' in 1 of 8"):
        fits = pq.Study(1, log=tmp_path / "log").fit()
    np.testing.assert_allclose(fits(0.7), [0.7, 1])


def test_a_small_kink_is_found_beside_a_large_constant_and_noise():
    rng = np.random.default_rng(0)
    with warnings.catch_warnings(action="ignore"):
        fits = pq.fit(lambda x: [1e9, rng.normal(), 1e-12 * abs(x - 0.25)], 2, p=math.inf, budget=40)
    assert fits.error[2] == pytest.approx(0.15625e-12, rel=0.01, abs=0)
    assert fits[0](0.3) == pytest.approx(1e9)


def test_each_output_meets_its_own_tol():
    fits = pq.fit(lambda x: {"a": math.exp(x), "b": math.sin(3 * x)}, p=math.inf, tol={"b": 1e-8, "a": 1e-2})
    errors = np.abs(fits(X) - np.column_stack([np.exp(X), np.sin(3 * X)])).max(axis=0)
    assert fits.converged and 1e-4 < errors[0] <= 1e-2 and errors[1] <= 1e-8
    with pytest.raises(ValueError, match="tol is for 3 numbers, but f gives 2"):
        pq.fit(lambda x: [x, x], tol=[1, 1, 1])


@pytest.mark.parametrize(("p", "weight"), [(2, None), (math.inf, "relative"), (1, lambda x: 2 + x)])
def test_each_of_many_outputs_gets_its_best_polynomial(p, weight):
    fits, alone = (pq.fit(f, 3, p=p, weight=weight, budget=17) for f in (curve, lambda x: curve(x)[30]))
    assert fits[30].error == pytest.approx(alone.error, rel=0.02)
    np.testing.assert_allclose(fits[30](X), alone(X), atol=alone.error / 5)


def test_a_moving_peak_is_right_between_the_calls():
    def peak(x):
        return 1 / (1 + (np.subtract.outer(x, T[::2]) / 0.3) ** 2)

    fits = pq.fit(peak, budget=17, vectorized=True)
    errors = np.sqrt(np.mean((fits(X) - peak(X)) ** 2, axis=0))
    alone = pq.Study(budget=17)
    alone.tell(x := fits[0].x, peak(x)[:, worst := errors.argmax()])
    assert errors[worst] < 3 * np.sqrt(np.mean((alone.fit()(X) - peak(X)[:, worst]) ** 2))
    assert np.median(errors) < 1e-10  # as each is a rational function


@pytest.mark.parametrize(("inputs", "budget", "unit"), [(1, 14, 1e-200), (2, 30, 1e200)])
def test_a_front_that_moves_along_a_curve_is_followed_better_than_by_one_output(inputs, budget, unit):
    def front(x):
        x = x.reshape(len(x), -1)
        return (3 + x[:, -1:]) * np.tanh((np.linspace(0, 1, 80) - 0.5 - 0.15 * x[:, :1]) / 0.07)

    options = {"domain": SQUARE[:inputs], "budget": budget, "vectorized": True, "rng": 0}
    with warnings.catch_warnings(action="ignore", category=pq.FitWarning):
        fits, alone = (
            pq.fit(lambda x: unit * front(x), **options),
            pq.fit(lambda x: front(x)[:, 40], **options),
        )
    x = np.random.default_rng(1).uniform(-1, 1, (1000, inputs))
    errors = np.sqrt(np.mean((fits(x) / unit - front(x)) ** 2, axis=0))
    assert errors.max() < np.sqrt(np.mean((alone(x) - front(x)[:, 40]) ** 2)) / 3
    assert 0.5 < np.median(fits.error / unit / errors) < 5 and fits.error.max() / unit > errors.max() / 2


def test_many_outputs_meet_a_tol():
    fits = pq.fit(curve, p=math.inf, tol=1e-6)
    assert fits.converged and np.abs(fits(X) - curve(X)).max() <= 1e-6 and fits[39].degree <= 8


@pytest.mark.parametrize("degree", [None, 4])
def test_many_outputs_of_any_size_have_honest_errors_in_several_variables(degree):
    def f(x):
        return np.sin(x[:, :1] * (1 + T) + x[:, 1:] * T / 2) * 10.0 ** (-12 * (np.arange(40) % 2))

    fits = pq.fit(f, degree, domain=SQUARE, budget=30, vectorized=True, rng=0)
    x = np.random.default_rng(1).uniform(-1, 1, (1000, 2))
    errors = np.sqrt(np.mean((fits(x) - f(x)) ** 2, axis=0))
    assert (errors < 0.05 * f(x).std(axis=0)).all() and (errors < 3 * fits.error).all()


def test_each_of_many_outputs_has_its_own_yscale():
    fits = pq.fit(lambda x: np.append(curve(9 * x[0]), 3 + x[1]), 1, domain=SQUARE, yscale="auto", rng=0)
    np.testing.assert_allclose(fits([0.3, 0.5]), np.append(curve(2.7), 3.5), rtol=1e-9)


@pytest.mark.parametrize("count", [3, 40])
def test_missing_outputs_use_the_rest_and_draw_one_warning(count):
    def f(x):
        return [None, x[0] if x[1] < 0.5 else math.nan, *np.full(count - 2, x[1])]

    with pytest.warns(pq.FitWarning, match="for output 0, it has a value in only 0 of 16") as caught:
        fits = pq.fit(f, 1, domain=SQUARE, budget=16, rng=0)
    assert len(caught) == 1 and fits.failures == () and fits.error[0] == math.inf
    np.testing.assert_allclose(fits([0.3, 0.9])[1:3], [0.3, 0.9])


@pytest.mark.parametrize(
    ("odd", "reason"), [(7.0, "their shape"), ({"a": 1, "c": 2}, "lacks the outputs 'b'")]
)
def test_the_odd_outputs_fail_though_they_came_first(odd, reason):
    results = iter([odd])
    with pytest.warns(pq.FitWarning, match=f"1 of 12 calls failed.*{reason}"):
        fits = pq.fit(lambda x: next(results, {"a": x, "b": 2 * x}), 1, budget=12)
    np.testing.assert_allclose(fits(0.5), [0.5, 1])


def test_outputs_that_never_agree_end_the_calls():
    calls = []
    with pytest.raises(pq.EvaluationError, match="same outputs in every call"):
        pq.fit(lambda x: calls.append(x) or np.ones(len(calls) + 1), 2)
    assert len(calls) == 9


def test_too_many_outputs_are_refused_at_the_first_call():
    calls = []
    with pytest.raises(ValueError, match="limit of 10,000"):
        pq.fit(lambda x: calls.append(x) or np.ones(10_001))
    assert len(calls) == 1


def test_an_oracle_has_the_outputs_on_the_last_axis():
    oracle = pq.Oracle(lambda x: {"a": x, "b": 1 / x} if x < 5 else 3)
    np.testing.assert_array_equal(oracle([9, 0, 1, 2]), [[np.nan] * 2, [np.nan] * 2, [1, 1], [2, 0.5]])
    assert oracle(4).tolist() == [4, 0.25] and oracle.outputs == ("a", "b") and len(oracle.failures) == 2
