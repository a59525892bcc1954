"""A fit depends on the problem, and not on its units, its order or the arrays that hold it."""

import itertools
import warnings

import numpy as np
import pytest
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import polyquery as pq
from tests.contract import tasks
from tests.contract.kinds import each_case

EXACT = 1e-9  # of the values' size: rounding, with room for the basis and the solvers' stopping tests
SAME = 1e-3  # of the fit's error: a loss that is optimal to 1e-7 fixes the values to about its square root

# Every example is a fit of every kind, so there are few, and they are not shrunk.
few = settings(max_examples=2, phases=[Phase.explicit, Phase.generate])
# The simplest of these, which is always tried, is no identity.
factors = st.floats(1.1, 1.9)
shifts = st.integers(-400, 400).map(lambda k: 3.25 + k)


def assert_same_fit(case, values, fit, unit=1):
    usual = case.usual
    assert_allclose(values, usual(case.points()), rtol=EXACT, atol=SAME * usual.error)
    assert fit.error / unit == pytest.approx(usual.error, rel=SAME, abs=EXACT)
    with warnings.catch_warnings(action="ignore", category=pq.FitWarning):  # that a small plan's is rough
        assert fit.prediction_error / unit == pytest.approx(
            usual.prediction_error, rel=SAME, abs=EXACT, nan_ok=True
        )


@each_case()
@few
@given(seed=st.integers(0, 2**32))
def test_a_polynomial_is_recovered(case, seed):
    degrees = itertools.product(range(max(case.kind.powers) + 1), repeat=len(case.ranges))
    terms = np.array([term for term in degrees if sum(term) in case.kind.powers])
    # Positive coefficients keep it from 0 in one variable, where a relative error has no meaning.
    coefficients = np.random.default_rng(seed).uniform(0.5, 2, len(terms))

    def polynomial(rows):
        return (rows[:, None] ** terms).prod(axis=2) @ coefficients

    fit, expected = case.fit(case.task(polynomial)), polynomial(case.probes)
    bound = EXACT * np.abs(expected).max()
    assert_allclose(fit(case.points()), expected, rtol=0, atol=bound)
    assert fit.error <= bound


@each_case()
@few
@given(factor=factors, octaves=st.integers(-300, 300), sign=st.sampled_from([-1, 1]), shift=shifts)
@example(factor=1, octaves=-300, sign=1, shift=0)
def test_y_may_be_scaled_and_shifted(case, factor, octaves, sign, shift):
    kind = case.kind
    scale, shift = factor * 2.0**octaves * (sign if kind.mirrors_y else 1), shift * kind.shifts_y
    unit = 1 if kind.is_relative else abs(scale)
    tol = {"tol": kind.options["tol"] * unit} if "tol" in kind.options else {}
    fit = case.fit(case.task(lambda rows: scale * (kind.f(rows) + shift)), **tol)
    assert_same_fit(case, fit(case.points()) / scale - shift, fit, unit)


@each_case()
@few
@given(factor=st.sampled_from([1.5, 1.25, 1.875]), reach=st.floats(-1, 1), shift=shifts)
@example(factor=1, reach=-1, shift=0)
def test_x_may_be_scaled_and_shifted(case, factor, reach, shift):
    scale, shift = factor * 2.0 ** round(reach * case.kind.x_octaves), shift * case.kind.shifts_x
    task = case.task(scale=scale, shift=shift)
    fit = case.fit(task)
    assert_same_fit(case, fit(case.points(task, scale * (case.probes + shift))), fit)


@each_case(lambda kind: kind.entry is not tasks.function)
@few
@given(seed=st.integers(0, 2**32))
def test_rows_and_answers_may_come_in_any_order(case, seed):
    fit = case.fit(case.task(order=lambda n: np.random.default_rng(seed).permutation(n)))
    assert_same_fit(case, fit(case.points()), fit)


@each_case()
def test_input_is_only_read(case):
    def read_only(array):
        array = array.copy()
        array.flags.writeable = False
        return array

    task = case.task(hand=read_only)
    assert_array_equal(case.fit(task)(case.points(task)), case.usual(case.points()))


@each_case()
def test_input_stays_the_callers(case):
    given = []

    def keep(array):
        given.append((array.copy(), array.copy()))
        return given[-1][0]

    task = case.task(hand=keep)
    fit = case.fit(task)
    fit(case.points(task))
    for array, original in given:
        assert_array_equal(array, original)
        array[...] = 0  # fails if polyquery has frozen it
    assert_array_equal(fit(case.points()), case.usual(case.points()))
    assert str(fit) == str(case.usual)
