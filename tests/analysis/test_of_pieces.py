"""What follows from a fit in pieces, against values that are known in closed form."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import polyquery as pq

X = np.linspace(0, 10, 41)


def saw(x):
    """It rises to 4, falls to 1 just before 7, and there jumps to 6."""
    return np.where(x < 4, x, np.where(x < 7, 8 - x, 13 - x))


def fit_of_saw(y=None, **options):
    return pq.fit_data(X, saw(X) if y is None else y, 1, pieces=[4, 7], continuity=[0, -1], **options)


def test_coefficients_errors_and_tests_are_those_of_a_plain_regression():
    y = saw(X) + 0.1 * np.random.default_rng(0).standard_normal(len(X))
    fit = fit_of_saw(y)
    matrix = np.column_stack([X**0, X, np.maximum(X - 4, 0), X >= 7, np.maximum(X - 7, 0)])
    effects, (squares,), *_ = np.linalg.lstsq(matrix, y)
    covariance = np.linalg.inv(matrix.T @ matrix) * squares / (len(X) - 5)
    found = fit.statistics()
    assert [it.name for it in found.effects] == [
        "1",
        "x",
        "change in x at 4",
        "jump at 7",
        "change in x at 7",
    ]
    assert_allclose([it[1:3] for it in found.effects], np.c_[effects, np.sqrt(covariance.diagonal())])
    assert found.r_squared == pytest.approx(1 - squares / np.var(y) / len(y))
    constants = [[1, 0, 0, 0, 0], [1, 0, -4, 0, 0], [1, 0, -4, 1, -7]]
    to_powers = np.array([*constants, [0, 1, 0, 0, 0], [0, 1, 1, 0, 0], [0, 1, 1, 0, 1]])
    assert_allclose(fit.coefficients(), (to_powers @ effects).reshape(2, 3))
    assert_allclose(fit.covariance(), to_powers @ covariance @ to_powers.T, atol=1e-15)
    assert_allclose(fit.standard_errors().ravel() ** 2, fit.covariance().diagonal())
    reach = stats.t(36).ppf(0.975) * np.sqrt(np.einsum("ij,jk,ik->i", matrix, covariance, matrix))
    assert_allclose(fit.band(X), [matrix @ effects - reach, matrix @ effects + reach])


def test_r_squared_of_rows_that_were_not_kept():
    rng = np.random.default_rng(0)
    y = 5 + saw(x := rng.uniform(0, 10, 25_000)) + rng.standard_normal(len(x))
    fit = pq.fit_data(x, y, 2, pieces=5)
    assert fit.statistics().r_squared == pytest.approx(1 - np.mean((y - fit(x)) ** 2) / np.var(y))


def test_an_exact_fit_with_a_given_jump_predicts_no_error():
    assert fit_of_saw().prediction_error < 0.02


def test_optima_lie_on_corners_and_beside_jumps():
    assert tuple(fit_of_saw().maximum()) == (7, pytest.approx(6), False)
    tent = pq.fit_data(X, -np.abs(X - 4), 1, pieces=[4])
    assert tent.maximum().x == 4
    ramp = pq.fit_data(X, np.where(X < 7, X, 0), 1, pieces=[7], continuity=-1)
    assert tuple(ramp.maximum()) == (np.nextafter(7, 0), pytest.approx(7), False)
    assert "maximum: 2 at x = 8" in str(pq.fit_data(X, X // 4, 0, pieces=[4, 8]))


def test_the_inverse_knows_jumps_and_level_pieces():
    stair = pq.fit_data(X, X + 3 * (X >= 5), 1, pieces=[5], continuity=-1)
    assert_allclose(stair.invert([1, 4.99, 8, 12]).x, [1, 4.99, 5, 9])
    with pytest.raises(ValueError, match="the fit jumps over it"):
        stair.invert(6)
    with pytest.raises(ValueError, match="2 values of x give 4: 4, 10"):
        pq.fit_data(X, np.minimum(X, 4), 1, pieces=[4]).invert(4)
    with pytest.raises(ValueError, match=r"3 values of x give 3\.5: 3\.5, 4\.5, 9\.5"):
        fit_of_saw().invert(3.5)


@pytest.mark.parametrize(("law", "digits"), [(stats.uniform(-1, 12), 1e-13), (stats.norm(6, 1), 1e-5)])
def test_moments_allow_for_the_breaks(law, digits):
    fit, ends = fit_of_saw(domain=law), law.ppf([1e-15, 1 - 1e-15])
    mean, square = (
        integrate.quad(lambda x, k=k: saw(x) ** k * law.pdf(x), *ends, points=[4, 7])[0] for k in (1, 2)
    )
    assert (fit.mean(), fit.variance()) == pytest.approx((mean, square - mean**2), rel=digits)


def test_the_distribution_and_the_slopes():
    fit = fit_of_saw()
    assert fit.distribution().sf(4) == pytest.approx(0.2, abs=1e-3)
    assert_allclose(fit.gradient([-1, 3.9, 4, 7, math.nan]), [1, 1, -1, -1, math.nan])
    bent = pq.fit_data(X + 1, np.abs(np.log((X + 1) / 3)), 1, pieces=[3], xscale="log")
    assert_allclose(bent.gradient([2, 5]), [-1 / 2, 1 / 5])


def test_to_scipy_has_the_calculus_or_says_why_not():
    pieces = fit_of_saw(domain=(-2, 10)).to_scipy()
    assert pieces.x.tolist() == [-2, 4, 7, 10]
    assert (pieces.integrate(0, 10), pieces.derivative()(5)) == pytest.approx((29, -1))
    assert_allclose(pq.fit_data(X, X + X**3, powers=[1, 3]).to_scipy().c[:, 0], [1, 0, 1, 0], atol=1e-10)
    with pytest.warns(pq.FitWarning, match="written as SciPy's PPoly, this fit loses accuracy"):
        pq.fit(lambda x: np.sin(40 * x), 70).to_scipy()
    with pytest.raises(ValueError, match="logarithmic scale"):
        fit_of_saw(saw(X) + 1, yscale="log").to_scipy()
    with pytest.raises(AttributeError, match="to_scipy"):
        _ = fit_of_saw().polynomial


def test_several_outputs_share_a_table_only_if_they_share_their_breaks():
    both = pq.fit_data(X, {"a": np.abs(X - 4), "b": X}, 1, pieces=[4])
    assert_allclose(both.coefficients(), [[[4, 0], [-4, 0]], [[-1, 1], [1, 1]]], atol=1e-13)
    with pytest.raises(ValueError, match="different pieces"):
        pq.Fits([both[0], fit_of_saw()]).coefficients()
