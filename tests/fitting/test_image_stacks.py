"""What a user does with a stack of images: masked scenes in, and maps of slopes and errors out."""

import numpy as np
import pytest
import statsmodels.api as sm

import polyquery as pq

DAYS = np.arange(12.0)


@pytest.fixture
def stack():
    rng = np.random.default_rng(0)
    values = rng.integers(100, 200, (12, 20)).astype(np.uint16)
    values[4, ::2] = values[7, 1::2] = 65535
    return np.ma.masked_equal(values, 65535)


def test_a_list_of_masked_scenes_keeps_its_masks(stack):
    scenes = [stack[0].data, *stack[1:]]
    known = ~stack.mask[:, 0]
    expected = np.polyfit(DAYS[known], stack.data[known, 0], 1)[::-1]
    assert pq.fit_data(DAYS, scenes, 1).coefficients()[:, 0] == pytest.approx(expected)
    assert pq.fit_data(list(stack[:, :2]), DAYS, 1).n_rows == 10


def test_outputs_are_picked_by_a_mask_or_an_array(stack):
    fits = pq.fit_data(DAYS, stack, 1)
    is_poor = fits.error > np.median(fits.error)
    for key in is_poor, is_poor.tolist(), np.array([5, -1, 2]), [3, 3]:
        assert np.array_equal(fits[key].error, fits.error[key])
    for key in is_poor[1:], np.array([20]):
        with pytest.raises(IndexError):
            fits[key]


def test_a_pixel_without_error_bars_costs_the_others_nothing(stack):
    stack[1:-1, 3] = np.ma.masked
    fits = pq.fit_data(DAYS, stack, 1)
    with pytest.warns(pq.FitWarning, match="output 3: the error bars are NaN"):
        errors = fits.standard_errors()
    with pytest.warns(pq.FitWarning, match="output 3: the error bars are NaN"):
        low, _ = fits.band([1, 2, 3])
    assert (
        np.isnan(errors).all(axis=0).tolist()
        == np.isnan(low).all(axis=0).tolist()
        == list(np.arange(20) == 3)
    )
    known = ~stack.mask[:, 0]
    assert errors[:, 0] == pytest.approx(sm.OLS(stack.data[known, 0], sm.add_constant(DAYS[known])).fit().bse)
    with pytest.raises(pq.InputError, match="need more than 2 rows"):
        fits[[3]].standard_errors()


def test_the_errors_of_pieces_lie_as_their_coefficients_do(stack):
    fits = pq.fit_data(DAYS, stack, 1, pieces=[5.5])
    assert fits.standard_errors().shape == fits.coefficients().shape
    assert np.array_equal(fits.standard_errors()[..., 2], fits[2].standard_errors())


@pytest.mark.parametrize("blocks", [None, [1, 2] * 6])
def test_x_may_be_a_list_of_arrays(stack, blocks):
    for x in stack[:, :2], stack.data[:, :2]:
        listed, whole = (pq.fit_data(it, DAYS, 1, blocks=blocks) for it in (list(x), x))
        assert np.array_equal(listed.coefficients(), whole.coefficients())
