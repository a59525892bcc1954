"""Inputs that trip other fitting tools, with the right results."""

import datetime

import numpy as np
import pandas as pd
import pytest

import polyquery as pq

X = np.arange(11.0)
Y = 3 + 2 * X


def close(actual, expected, tolerance=1e-10):
    np.testing.assert_allclose(actual, expected, rtol=tolerance, atol=tolerance)


def test_unix_times_keep_a_shifted_variable():
    u = np.linspace(0, 1, 61)
    fit = pq.fit_data(1.7e9 + 60 * u, u**3 - u, 3)
    assert fit.error < 1e-8
    assert "where u = (x - 1700000030)/30" in str(fit)
    with pytest.warns(pq.FitWarning, match="loses accuracy") as record:
        fit.coefficients()
    assert record[0].filename == __file__


def test_a_plain_line_prints_plainly():
    assert str(pq.fit_data(X, Y, 1)).startswith("y = 3 + 2x\n")
    assert pq.fit_data(X, -X, 3).formula() == "-x"
    assert pq.fit_data(X, 0 * X, 2).formula() == "0"


def test_l1_recovers_a_cubic_in_large_integers():
    x = np.arange(20000)
    close(pq.fit_data(x, (x / 2e4) ** 3, 3, p=1).coefficients() * 2e4 ** np.arange(4), [0, 0, 0, 1])


def read_only(array):
    array = array.copy()
    array.setflags(write=False)
    return array


@pytest.mark.parametrize("n", [100, 40_000])
@pytest.mark.parametrize(
    "convert",
    [
        np.int8,
        np.int64,
        np.float32,
        list,
        pd.Series,
        read_only,
        lambda x: x.repeat(2)[::2],
        lambda x: x[:, None],
        lambda x: pd.Series(x, dtype="Int64"),
        lambda x: x.astype(">f8"),
    ],
)
def test_every_container_gives_the_float64_result(convert, n):
    x = np.arange(n) % 120 * 1.0
    y = np.sin(x / 40)
    np.testing.assert_array_equal(pq.fit_data(convert(x), y, 4)(convert(x)).ravel(), pq.fit_data(x, y, 4)(x))


def test_integers_do_not_overflow():
    x = np.arange(0, 100_001, 10_000)
    assert pq.fit_data(x, x.astype(float) ** 4, 4)(100_000) == pytest.approx(1e20, rel=1e-13)


@pytest.mark.parametrize("first", ["2024-02-25", "1700-01-01"])
def test_dates_give_the_same_values_in_any_unit(first):
    days = np.datetime64(first) + np.arange(10)
    fit = pq.fit_data(days, np.arange(10.0) ** 2, 2)
    np.testing.assert_array_equal(fit(days.astype("datetime64[ns]")), fit(days))
    assert np.isnan(fit(np.datetime64("NaT", "ns")))
    assert (fit.origin, fit.unit, fit.domain) == (days[0], "D", (days[0], days[-1]))
    assert fit.formula() == f"x^2, x in days since {first}"
    late = np.datetime64("2200-01-01")
    assert fit(late.astype("datetime64[ns]")) == fit(late)
    with pytest.raises(TypeError, match="takes dates"):
        fit(2024)


def test_times_from_python_and_pandas():
    index = pd.date_range("2024-03-31 00:00", periods=6, freq="h", tz="Europe/Berlin")  # clocks change
    for x in [index, pd.Series(index), list(index), index.to_pydatetime().tolist(), index - index[0]]:
        fit = pq.fit_data(x, np.arange(6) * 3600, 1)
        assert fit.unit == "s"
        close(fit.coefficients(), [0, 1], 1e-9)
    dates = [datetime.date(2024, 1, day) for day in (1, 2, 5)]
    assert pq.fit_data(dates, [0, 1, 4], 1)(datetime.datetime(2024, 1, 3, 12)) == pytest.approx(2.5)


@pytest.mark.parametrize("n", [11, 70_000])
@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("name", ["x", "y", "sample_weight", "sigma"])
def test_a_non_finite_value_is_named_or_omitted(name, bad, n):
    x = np.linspace(0, 1, n)
    arrays = {"x": x, "y": 3 + 2 * x, "sample_weight": np.ones(n), "sigma": np.ones(n)}
    arrays[name][n - 4] = bad
    with pytest.raises(ValueError, match=rf"^{name} is {bad} in row {n - 4};.*nan_policy='omit'"):
        pq.fit_data(degree=1, **arrays)
    fit = pq.fit_data(degree=1, nan_policy="omit", **arrays)
    close(fit.coefficients(), [3, 2])
    assert fit.n_rows == n - 1


def test_masked_and_weightless_rows_are_left_out():
    close(pq.fit_data(X, np.ma.masked_equal(np.where(X == 4, -999, Y), -999), 1).coefficients(), [3, 2])
    close(pq.fit_data(X, np.where(X == 4, np.nan, Y), 1, sample_weight=X != 4).coefficients(), [3, 2])


def test_sigma_divides_the_residual():
    close(pq.fit_data([0, 1], [0, 1], 0, sigma=[1, 0.5]).coefficients(), [0.8])


@pytest.mark.parametrize("copies", [1, 20_000])
def test_replicates(copies):
    x, y = np.tile([1, 1, 2, 2], copies), np.tile([0, 2, 3, 5], copies)
    close(pq.fit_data(x, y, 1).coefficients(), [-2, 3])
    with pytest.raises(ValueError, match="needs 3 distinct x values, but the data has 2"):
        pq.fit_data(x, y, 2)


@pytest.mark.parametrize("scale", [1, 1e9, 1e-9])
def test_l1_does_not_stall_on_ties(scale):
    x, y = np.repeat(np.arange(5), 4), np.tile([0, 0, 1, 1], 5) * scale
    fit = pq.fit_data(x, y, 2, p=1)
    assert fit.converged
    close(np.abs(y - fit(x)).sum() / scale, 10)


def test_l1_ignores_outliers():
    x = np.arange(21.0)
    close(pq.fit_data(x, 1 + 2 * x + 100 * np.isin(x, [3, 10, 17]), 1, p=1).coefficients(), [1, 2], 1e-13)


def test_runge_swings_are_reported():
    x = np.linspace(-1, 1, 41)
    with pytest.warns(pq.FitWarning, match=r"swings to -?[56]\d\d,"):
        assert pq.fit_data(x, 1 / (1 + 25 * x**2), 36).error < 2e-4


@pytest.mark.parametrize(
    ("change", "kind", "message"),
    [
        ({"y": Y * 1j}, TypeError, "y is complex"),
        ({"x": list("abcdefghijk")}, TypeError, "x holds text, such as 'a' in row 0"),
        ({"x": [], "y": []}, ValueError, "x is empty"),
        ({"y": Y[:-1]}, ValueError, "y has 10 rows but x has 11"),
        ({"y": np.ones((11, 2, 2))}, ValueError, r"y must be one column .* for each output, got shape"),
        ({"y": np.ones((2, 11))}, ValueError, "give a row for each x, and a column for each output"),
        ({"p": 0.5}, ValueError, "p must be from 1 to inf"),
        ({"p": np.nan}, ValueError, "p must be a number"),
        ({"degree": 1.5}, ValueError, "degree must be a whole number"),
        ({"degree": -1}, ValueError, "degree must be at least 0"),
        ({"degree": 10**9}, ValueError, "above the limit of 2,000"),
        ({"p": 2, "quantile": 0.5}, ValueError, "goes with p=1"),
        ({"p": 1, "quantile": 1}, ValueError, "strictly between"),
        ({"sample_weight": 5 - X}, ValueError, "sample_weight is -1.0 in row 6"),
        ({"sample_weight": 0}, ValueError, "no row is left"),
        ({"sigma": X}, ValueError, "sigma is 0.0 in row 0"),
        ({"domain": (0, 5)}, ValueError, "outside domain"),
        ({"nan_policy": "ignore"}, ValueError, "nan_policy must be one of"),
        ({"method": "fast"}, ValueError, "method must be one of"),
    ],
)
def test_bad_input_is_refused_by_name(change, kind, message):
    with pytest.raises(kind, match=message):
        pq.fit_data(**({"x": X, "y": Y, "degree": 1} | change))
