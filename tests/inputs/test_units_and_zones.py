"""Masks, units and time zones are honoured, or named in a warning or a refusal."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import polyquery as pq

u, masked, pint = map(pytest.importorskip, ["astropy.units", "astropy.utils.masked", "pint"])
pa, pl, xr, dd = map(pytest.importorskip, ["pyarrow", "polars", "xarray", "dask.dataframe"])

X = np.arange(6.0)
Y = 1 + 2 * X
NOISY = Y + np.sin(5 * X)
PINT = pint.UnitRegistry().Quantity
TIMES = pd.Series(pd.date_range("2024-06-01", periods=6, freq="h", tz="Europe/Berlin"))
each_library = pytest.mark.parametrize("quantity", [u.Quantity, PINT], ids=["astropy", "pint"])


def copies(fit, folder):
    fit.save(folder / "fit.json")
    return [fit, pq.load(folder / "fit.json"), pickle.loads(pickle.dumps(fit))]


@pytest.mark.parametrize("unit", [1, u.V])
def test_masked_rows_are_left_out(unit):
    y = masked.Masked(np.where(X == 2, 99, Y) * unit, mask=X == 2)
    fit = pq.fit_data(X, y, 1)
    assert fit.n_rows == 5
    assert_allclose(fit.coefficients(), [1, 2])


def test_a_mask_survives_conversion_and_marks_a_failed_call():
    values = pq.fit_data(X * u.m, Y, 1)(masked.Masked([100, 200] * u.cm, mask=[True, False]))
    assert values.tolist() == [None, pytest.approx(5)]
    study = pq.Study(1, domain=(0, 5))
    study.tell(X, masked.Masked(Y, mask=X == 2))
    assert "1 failed" in str(study)


@each_library
def test_points_are_converted_to_the_unit_that_was_fitted(quantity, tmp_path):
    for fit in copies(pq.fit_data(quantity(X, "m"), quantity(Y, "V"), 1), tmp_path):
        assert fit(quantity(200, "cm")) == pytest.approx(5) == fit(2)
        assert_allclose(fit([quantity(200, "cm"), quantity(1, "m")]), [5, 3])
        assert "x in m" in str(fit)
        with pytest.raises(ValueError, match="cannot be converted to m"):
            fit(quantity(2, "s"))


@each_library
def test_each_variable_has_its_own_unit(quantity, tmp_path):
    x = {"length": quantity(X, "m"), "time": quantity(X**2, "s")}
    for fit in copies(pq.fit_data(x, Y + X**2, 1), tmp_path):
        assert fit({"time": quantity(1, "min"), "length": quantity(200, "cm")}) == pytest.approx(65)
        assert fit([quantity(200, "cm"), quantity(1, "min")]) == pytest.approx(65)
        with pytest.raises(ValueError, match="cannot be converted to s"):
            fit(quantity([2, 60], "m"))


@each_library
def test_sigma_is_converted_to_the_unit_of_y(quantity):
    fit = pq.fit_data(X, quantity(NOISY, "V"), 1, sigma=quantity(100, "mV"))
    assert fit.error == pytest.approx(pq.fit_data(X, NOISY, 1, sigma=0.1).error)


def test_sigma_is_a_difference_of_temperatures():
    fit = pq.fit_data(X, PINT(NOISY, "degC"), 1, sigma=PINT(0.1, "K"))
    assert fit.error == pytest.approx(pq.fit_data(X, NOISY, 1, sigma=0.1).error)


@each_library
def test_a_unit_with_nothing_to_convert_to_draws_a_warning(quantity):
    for call in [
        lambda: pq.fit_data(X, Y, 1)(quantity(200, "cm")),
        lambda: pq.fit_data(X, Y, 1, sigma=quantity(1, "mV")),
        lambda: pq.Study(1, domain=(0, 5)).tell(X, quantity(Y, "mV")),
        lambda: pq.plan(1, 6, rng=0).fit(quantity(Y, "mV")),
    ]:
        with pytest.warns(pq.FitWarning, match="no unit to convert it to"):
            call()


def test_xarray_labels_that_differ_draw_a_warning():
    fit = pq.fit_data(xr.DataArray(X, attrs={"units": "m"}), Y, 1)
    with pytest.warns(pq.FitWarning, match="'cm' where 'm' is expected"):
        fit(xr.DataArray(X, attrs={"units": "cm"}))


@pytest.mark.parametrize(
    "column",
    [pd.Series, list, pa.array, pl.from_pandas, pd.Series.to_xarray, lambda times: dd.from_pandas(times, 2)],
    ids=["pandas", "list", "pyarrow", "polars", "xarray", "dask"],
)
def test_a_fit_of_zoned_times_says_that_it_counts_in_utc(column, tmp_path):
    for fit in copies(pq.fit_data(column(TIMES), Y, 1), tmp_path):
        assert str(fit).count(" UTC") == 2 and "2024-05-31T22" in str(fit)
        assert "UTC" in fit.to_code("excel") and "UTC" in fit.to_code("c")
        assert_allclose(fit(TIMES.dt.tz_convert("Asia/Tokyo")), Y)
    assert_allclose(fit(column(TIMES)), Y)


def test_times_with_and_without_a_zone_draw_a_warning():
    local = TIMES.dt.tz_localize(None)
    assert "UTC" not in str(pq.fit_data(local, Y, 1))
    with pytest.warns(pq.FitWarning, match="fitted dates were in Europe/Berlin"):
        pq.fit_data(TIMES, Y, 1)(local)
    with pytest.warns(pq.FitWarning, match="fitted dates had no zone"):
        pq.fit_data(local, Y, 1)(TIMES)
