"""Tables of other libraries are taken by name, and their rows stay together."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import polyquery as pq
from polyquery.sklearn import LpPolynomialRegressor

dd, pa, pl, xr = map(pytest.importorskip, ["dask.dataframe", "pyarrow", "polars", "xarray"])

RNG = np.random.default_rng(0)
A, B = RNG.random((2, 200))
Y = 1 + 2 * A - 3 * B
FRAME = pd.DataFrame({"key": np.arange(200), "group": np.arange(200) % 7, "a": A, "b": B, "y": Y})
SQUARE = {"a": (0, 1), "b": (0, 1)}

TABLES = {
    "pandas": pd.DataFrame,
    "polars": pl.DataFrame,
    "lazy polars": pl.LazyFrame,
    "pyarrow": pa.table,
    "record batch": pa.record_batch,
    "xarray": lambda columns: xr.Dataset({name: ("row", it) for name, it in columns.items()}),
    "labelled array": lambda columns: xr.DataArray(pd.DataFrame(columns)),
    "dask": lambda columns: dd.from_pandas(pd.DataFrame(columns), 2),
    "records": lambda columns: pd.DataFrame(columns).to_records(index=False),
}


def merged():
    other = FRAME[["key", "b", "y"]].sample(frac=1, random_state=0)
    return dd.from_pandas(FRAME[["key", "a"]], 2).merge(dd.from_pandas(other, 2, sort=False), on="key")


SHUFFLED = {
    "merge": merged,
    "shuffle": lambda: dd.from_pandas(FRAME, 2).shuffle("group"),
    "set_index": lambda: dd.from_pandas(FRAME, 2).set_index("group"),
    "sort_values": lambda: dd.from_pandas(FRAME, 2).sort_values("group"),
}


@pytest.mark.parametrize("table", TABLES.values(), ids=TABLES)
def test_every_entry_point_matches_columns_by_name(table):
    swapped, arrays = table({"b": B, "a": A}), np.column_stack([A, B])
    fit = pq.fit_data(swapped, Y, 1, domain=SQUARE)
    assert_allclose(fit.coefficients(), [1, 2, -3])
    assert pq.fit_data(swapped, Y, 1).names == ("b", "a")
    assert_allclose(fit(swapped), Y)
    curved = pq.fit_data({"a": A, "b": B}, np.exp(A) * B, 2)
    assert_allclose(curved.gradient(swapped), curved.gradient(arrays))
    assert_allclose(curved.band(swapped), curved.band(arrays))
    study = pq.Study(1, domain=SQUARE)
    study.tell(swapped, Y)
    assert_allclose(study.fit().coefficients(), [1, 2, -3])
    design = pq.plan(1, 4, domain=SQUARE, candidates=swapped, rng=0)
    assert np.isin(design.points[:, 0], A).all()
    assert_allclose(design.fit(Y, x=swapped).coefficients(), [1, 2, -3])


@pytest.mark.parametrize("make", SHUFFLED.values(), ids=SHUFFLED)
def test_columns_of_a_shuffled_dask_frame_keep_their_rows(make):
    frame = make()
    assert_allclose(pq.fit_data(frame.a, frame.y + 3 * frame.b, 1).coefficients(), [1, 2])


def test_several_columns_of_a_shuffled_frame_keep_their_rows():
    frame = merged()
    x, y = frame[["a", "b"]], frame.y - 1
    fit = pq.fit_data(x, frame.y, 1, sigma=1 + frame.b)
    assert_allclose(fit.coefficients(), [1, 2, -3])
    assert_allclose(np.sort(fit(frame)), np.sort(Y))
    assert_allclose(pq.lp_regression(x, y).x, [2, -3])
    assert_allclose(LpPolynomialRegressor(1).fit(x, frame.y).fit_.coefficients(), [1, 2, -3])


def test_results_from_a_shuffled_frame_keep_their_rows_or_are_refused():
    frame, design = merged(), pq.plan(1, 4, domain=SQUARE, rng=0)
    assert_allclose(design.fit(frame.y, x=frame).coefficients(), [1, 2, -3])
    with pytest.raises(ValueError, match="no fixed order"):
        design.fit(frame.y)


def test_a_study_keeps_the_rows_of_a_shuffled_frame_together():
    frame, study = merged(), pq.Study(1, domain=SQUARE, rng=0)
    study.tell(frame, frame.y)
    assert_allclose(study.fit().coefficients(), [1, 2, -3])
    with pytest.warns(pq.FitWarning, match="same shuffle"):
        pq.Study(1, domain=(0, 1)).tell(A, frame.y)


def test_columns_of_different_shuffles_draw_a_warning():
    frame = merged()
    for x, y in [(frame.a, Y), (frame.a.to_dask_array(), frame.y.to_dask_array())]:
        with pytest.warns(pq.FitWarning, match="same shuffle"):
            pq.fit_data(x, y, 1)


def test_a_dict_of_nullable_and_boolean_dask_columns():
    local = pd.DataFrame({"n": pd.array(np.arange(200), "Int64"), "on": A > 0.5, "ok": pd.array(B > 0.5)})
    local["y"] = 1 + 2 * np.arange(200) + 3 * (A > 0.5) + 4 * (B > 0.5)
    local.loc[5, ["n", "ok"]] = pd.NA
    frame, names = dd.from_pandas(local, 2), ["n", "on", "ok"]
    for x in ({name: frame[name] for name in names}, frame[names]):
        fit = pq.fit_data(x, frame.y, 1, nan_policy="omit")
        assert fit.n_rows == 199
        assert_allclose(fit.coefficients(), [1, 2, 3, 4])


@pytest.mark.parametrize("column", [pl.Series, pa.array], ids=["polars", "pyarrow"])
def test_a_null_is_a_missing_value(column):
    x, y = column([0, 1, 2, 3]), column([1, None, 5, 7])
    with pytest.raises(ValueError, match="y is nan in row 1"):
        pq.fit_data(x, y, 1)
    assert_allclose(pq.fit_data(x, y, 1, nan_policy="omit").coefficients(), [1, 2])


def test_indexes_that_differ_draw_a_warning():
    a, y, fit = FRAME.a.sort_values(), FRAME.y, pq.fit_data(FRAME[["a", "b"]], FRAME.y, 1)
    for call in [
        lambda: pq.fit_data(a, y, 1),
        lambda: pq.fit_data(FRAME.a, y, 1, sigma=1 + a),
        lambda: pq.fit_data(a.to_xarray(), y.to_xarray(), 1),
        lambda: pq.fit_data(xr.DataArray(A, dims="time"), xr.DataArray(Y, dims="station"), 1),
        lambda: pq.fit_data(dd.from_pandas(a, 2, sort=False), dd.from_pandas(y, 2), 1),
        lambda: pq.fit_data(dd.from_pandas(FRAME.a[::-1], 2), y[::-1], 1),  # Dask sorts by the index
        lambda: fit({"a": a, "b": FRAME.b}),
        lambda: pq.plan(1, 4, domain=(0, 1), rng=0).fit(y, x=a),
    ]:
        with pytest.warns(pq.FitWarning, match="indexes of .* differ"):
            call()


def test_equal_indexes_pass_however_they_are_partitioned():
    fit = pq.fit_data(dd.from_pandas(FRAME.a, 2), dd.from_pandas(2 * FRAME.a, 3), 1, sigma=1 + FRAME.b)
    assert fit(3) == pytest.approx(6)


def test_a_labelled_row_of_xarray_is_matched_by_name():
    row = xr.DataArray([1, 2], coords={"variable": ["b", "a"]})
    assert pq.fit_data({"a": A, "b": B}, Y, 1)(row) == pytest.approx(2)


def test_the_axes_of_a_dataset_are_matched_by_name():
    grid = xr.Dataset(coords={"a": A[:3], "b": B[:3]})
    assert_allclose(pq.fit_data({"a": A, "b": B}, Y, 1)(grid), 1 + 2 * A[:3, None] - 3 * B[:3])


def test_a_lone_variable_is_found_by_its_name():
    fit = pq.fit_data(FRAME[["a"]], 2 * A, 1)
    assert_allclose(fit(FRAME), 2 * A)
    assert_allclose(fit(FRAME[["a"]]), 2 * A[:, None])


def test_a_name_that_occurs_twice_is_refused():
    with pytest.raises(ValueError, match="several columns named 'a'"):
        pq.fit_data({"a": A, "b": B}, Y, 1)(FRAME[["a", "b", "a"]])


@pytest.mark.parametrize("kind", ["text", "declared", "categorical", "numbered"])
def test_categories_in_a_shuffled_dask_frame_keep_their_rows(kind):
    is_odd = FRAME.key % 2
    metal = is_odd * 10 if kind == "numbered" else is_odd.map({0: "Pd", 1: "Pt"})
    metal = metal.astype("category") if kind in ("categorical", "numbered") else metal
    frame = dd.from_pandas(FRAME.assign(metal=metal, y=1 + 2 * A + 3 * is_odd), 2).shuffle("group")
    domain = {"a": None, "metal": pq.Levels(["Pd", "Pt"])} if kind == "declared" else None
    fit = pq.fit_data(frame[["a", "metal"]], frame.y, 1, domain=domain)
    assert_allclose(fit.coefficients(), [1, 2, 3])
