import importlib.util
import io
import json
import sys
from pathlib import Path

import numpy as np
import pytest

import polyquery as pq
from tests.instruments import COEFFICIENTS, DAMAGED, INSTRUMENTS, LOAD

LINE = "load,signal\n0,3\n1,5\n2,7\n"


@pytest.fixture
def fit(run):
    """Run `polyquery fit` on a file with this text."""

    def fit(text, line):
        Path("data.csv").write_text(text, encoding="utf-8")
        return run(f"fit data.csv {line}")

    return fit


def test_engels_median_line(run):
    statsmodels = importlib.util.find_spec("statsmodels")
    if statsmodels is None:
        pytest.skip("statsmodels, which ships Engel's data, is absent")
    path = Path(statsmodels.origin).parent / "datasets/engel/engel.csv"
    result = run("fit", path, "--norm 1 --degree 1 --json").json
    assert result["coefficients"] == pytest.approx([81.4822474, 0.5601806], abs=5e-8)
    assert result["n_rows"] == 235


@pytest.mark.parametrize("name", INSTRUMENTS)
def test_instrument_files(run, name):
    Path(name).write_bytes(INSTRUMENTS[name])
    result = run("fit", name, "--x load --y signal --degree 2 --json").json
    assert result["coefficients"] == pytest.approx(COEFFICIENTS, rel=1e-10)
    assert result["n_rows"] == len(LOAD)


def test_nists_own_file_gives_the_certified_fit(run, shared):
    certified = json.loads((shared / "reference/answers.json").read_text())["nist"]["Filip"]["coefficients"]
    result = run("fit", shared / "reference/nist/Filip.dat", "--x 2 --y 1 --degree 10 --json").json
    assert result["coefficients"] == pytest.approx([float(value) for value in certified], rel=1e-11, abs=0)


def test_the_summary_from_standard_input(run, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(LINE.encode())))
    outcome = run("fit - --x load --y signal --degree 1")
    assert (outcome.status, outcome.err) == (0, "")
    unnamed = f"{pq.fit_data([0, 1, 2], [3, 5, 7], 1)}\n"
    assert outcome.out == unnamed.replace("y = 3 + 2x", "signal = 3 + 2 load")


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        (LINE, ""),
        ("0 3\n1 5\n", ""),
        ("run,Y,X\n1,3,0\n2,5,1\n", ""),
        ("id,a,b\nA,0,3\nB,1,5\n", ""),
        ("b,a\n3,0\n5,1\n", "--y b"),
        ("w,a,b\n1,0,3\n2,1,5\n", "--weight w"),
    ],
)
def test_default_columns_are_named_on_standard_error(fit, text, flags):
    outcome = fit(text, f"--degree 1 --json {flags}")
    assert outcome.json["coefficients"] == pytest.approx([3, 2])
    assert "x is column" in outcome.err


def test_incomplete_rows_are_left_out_and_reported(fit):
    outcome = fit("Title\n" + LINE + "3,#DIV/0!\n,9\n4,11\n", "--degree 1 --json")
    assert outcome.json["coefficients"] == pytest.approx([3, 2])
    assert (outcome.json["n_rows"], outcome.json["incomplete_lines"]) == (4, [6, 7])
    assert "left out 2 of 6 rows for missing or failed cells (lines 6-7)" in outcome.err
    assert "skipped 1 line above the data" in outcome.err


@pytest.mark.parametrize(("flag", "mean"), [("--sigma", 0.8), ("--weight", 1 / 3)])
def test_weights(fit, flag, mean):
    result = fit("x,y,s\n0,0,1\n1,1,0.5\n", f"--degree 0 {flag} s --json").json
    assert result["coefficients"] == pytest.approx([mean])


def test_a_quantile_implies_the_one_norm(fit):
    result = fit("".join(f"{n},{n}\n" for n in range(1, 10)), "--degree 0 --quantile 0.75 --json").json
    assert (result["p"], result["quantile"]) == (1, 0.75)
    assert result["coefficients"] == pytest.approx([7])


@pytest.mark.parametrize(("name", "value"), [("rows", 60), ("eps", 0.05)])
def test_a_fit_on_a_sample_is_the_librarys(fit, name, value):
    x, y = list(range(2000)), [n + n * n % 17 for n in range(2000)]
    text = "".join(f"{a},{b}\n" for a, b in zip(x, y, strict=True))
    result = fit(text, f"--degree 1 --norm 3 --method sketch --{name} {value} --seed 1 --json").json
    expected = pq.fit_data(x, y, 1, p=3, method="sketch", rng=1, **{name: value})
    assert result["coefficients"] == pytest.approx(expected.coefficients(), rel=1e-12)
    assert (result["method"], result["message"]) == ("sketch", expected.message)
    assert "sample" in result["message"]


def test_dates_and_reader_flags(fit):
    text = "1 2 3\nday:level\n01/03/2024:1,000\n02/03/2024:1,500\n04/03/2024:2,500\n"
    result = fit(text, "--degree 1 --skip 1 --delimiter : --decimal comma --date-order dmy --json").json
    assert result["origin"].startswith("2024-03-01")
    assert result["unit"] in ("D", "days")
    assert result["coefficients"] == pytest.approx([1, 0.5])


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("a,b,c\n1,2,3\n", "", "choose --x and --y"),
        ("a,b\n1,\n2,\n", "", "too few columns hold numbers"),
        (LINE, "--x [/b]", "no column '[/b]'"),
        (LINE, "--x 1 --y load", "both column 1"),
        (LINE + "3,1O\n", "", "data.csv: line 5, column 2 ('signal'): '1O' is not a number"),
        ("x,y\n1,\n2,\n", "", "column 2 ('y') has no values"),
        ("x,y\n1,\n,2\n", "", "no row has values"),
        ("x,y\n1,2024-01-01\n", "", "only --x can take"),
        ("x,y,w\n0,1,1\n1,2,-1\n", "--weight w", "line 3, column 3 ('w'): '-1' must be 0 or more"),
        ("x,y,w\n0,1,1\n1,2,0\n", "--sigma w", "line 3, column 3 ('w'): '0' must be above 0"),
        (LINE, "--rows 2", "--rows is for the sampling methods"),
        (LINE, "--method sketch --eps 0", "--eps"),
        (LINE, "--method best", "--method"),
        (LINE, "--quantile 0.5 --norm 2", "--norm 1"),
        ("x,y\n1,2\n1,3\n", "", "distinct"),
    ],
)
def test_bad_input(fit, text, flags, message):
    outcome = fit(text, f"--degree 1 {flags}")
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err.splitlines()[-1]


def test_a_missing_degree_is_chosen_and_said_to_be(fit):
    outcome = fit("".join(f"{n},{n**3 - 9 * n + n % 2}\n" for n in range(-15, 15)), "")
    assert outcome.status == 0
    assert "degree 3 was chosen by cross-validation" in outcome.out


def test_several_variables_with_their_distributions(fit):
    rows = "".join(f"{a},{b},{a + 2 * b}\n" for a in range(3) for b in range(4))
    flags = "--x a --x b --y y --var a=normal:1:2 --var b=0:6 --degree a=1,b=2 --interactions 1 --json"
    result = fit("a,b,y\n" + rows, flags).json
    assert result["terms"] == [[0, 0], [1, 0], [0, 1], [0, 2]]
    assert (result["mean"], result["variance"]) == pytest.approx((7, 16))
    assert result["sobol"]["total"] == pytest.approx({"a": 0.25, "b": 0.75})


@pytest.mark.parametrize("flags", ["--powers 1,3", "--powers odd --degree 3"])
def test_powers(fit, flags):
    result = fit("".join(f"{n},{n**3 - n}\n" for n in range(6)), f"{flags} --json").json
    assert result["coefficients"] == [0, pytest.approx(-1), 0, pytest.approx(1)]


def test_output_files_are_overwritten_only_by_force(fit):
    pytest.importorskip("matplotlib")
    flags = "--degree 1 --out model.json --plot fit.svg"
    assert fit(LINE, flags).status == 0
    assert "signal" in Path("fit.svg").read_text()
    assert "--force" in fit("0,0\n1,1\n", flags).err and pq.load("model.json")(0) == pytest.approx(3)
    assert fit("0,0\n1,1\n", f"{flags} --force").status == 0 and pq.load("model.json")(0) == pytest.approx(0)


@pytest.mark.parametrize("files", ["x.npy y.npy", "both.npy", "both.npy --x 1 --y 2"])
def test_npy_files(run, files):
    x = np.arange(50_000, dtype=np.int32)
    y = np.where(x == 7, np.nan, 3 + 2.0 * x)
    for name, values in {"x": x, "y": y, "both": np.column_stack([x, y])}.items():
        np.save(name, values)
    outcome = run(f"fit {files} --degree 1 --norm 1 --json")
    assert outcome.json["coefficients"] == pytest.approx([3, 2])
    assert "left out 1 of 50,000 rows" in outcome.err


@pytest.mark.parametrize("values", [[{}, {}], ["a", "b"], [1j, 2j], [1.0, 2.0, 3.0], [[[1.0]], [[2.0]]]])
def test_npy_files_that_are_not_a_matching_column_are_refused_by_name(run, values):
    np.save("x", [1.0, 2.0])
    np.save("odd", values)
    outcome = run("fit x.npy odd.npy --degree 1")
    assert outcome.status == 2 and "odd.npy" in outcome.err


def test_an_unlabelled_row_of_totals_is_left_out_but_a_doubling_series_is_not(fit):
    rows = "".join(f"{n},{3 + 2 * n}\n" for n in range(8))
    outcome = fit(f"x,y\n{rows}28,80\n", "--degree 1 --json")
    assert outcome.json["coefficients"] == pytest.approx([3, 2]) and "totals" in outcome.err
    assert fit("x,y\n1,1\n1,1\n2,2\n4,4\n", "--degree 1 --json").json["n_rows"] == 4


def test_the_file_that_a_spreadsheet_damaged_is_refused(run):
    Path("damaged.csv").write_bytes(DAMAGED)
    outcome = run("fit damaged.csv --x load --y signal --degree 2")
    assert outcome.status == 2 and "'signal'" in outcome.err
