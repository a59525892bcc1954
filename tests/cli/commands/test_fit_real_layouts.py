"""`polyquery fit` on files with several tables, missing-value codes, prose, durations and typed cells."""

import datetime
from pathlib import Path

import pytest

from tests.made_up_tables import TABLES

STAMPS = [1_700_000_000_000_000_000 + 10 * step for step in range(200)]


@pytest.fixture
def fit(run):
    """Fit a line to one of the made-up tables, or to a file that the test has written."""

    def fit(name, flags=""):
        if name in TABLES:
            Path(name).write_text(TABLES[name], encoding="utf-8")
        return run(f"fit {name} --degree 1 --json {flags}")

    return fit


@pytest.fixture
def book():
    pytest.importorskip("python_calamine")
    return pytest.importorskip("openpyxl").Workbook()


def fill(sheet, rows):
    for row in rows:
        sheet.append(row)


@pytest.mark.parametrize(
    ("name", "flags", "line", "rows", "said"),
    [
        ("sentinel.txt", "", [-3631, 2], 6, "warning: left out -99.99 in 2 cells"),
        ("sentinel.txt", "--missing none --missing -99.99 --missing 385", [-3631, 2], 5, "as --missing says"),
        ("stars.csv", "", [-201.5, 0.1], 4, "warning: left out 1 of 5 rows"),
        ("added_column.csv", "--x t --y v", [-80 / 33, 464 / 143], 12, "header repeats"),
        ("second_table.csv", "--x 1 --y signal --table 1", [0, 2], 3, "table 1 of 2"),
        ("second_table.csv", "--x 1 --y signal --table 2", [50, -1], 8, "table 2 of 2"),
        ("two_blocks.txt", "--table 1", [0, 1], 3, "table 1 of 2"),
        ("two_blocks.txt", "--table 2", [10, 1], 3, "table 2 of 2"),
        ("repeated_header.txt", "", [-2000, 1], 4, "header repeats"),
        ("y_vs_x.txt", "--x 1 --y 2", [0, 2], 4, "above the data"),
        ("prose_header.txt", "--x 1 --y 2", [0, 2], 4, "above the data"),
        ("comma_names.txt", "--x Year --y Anomaly", [-200, 0.1], 3, ""),
        ("toa5.dat", "--x TIMESTAMP --y BattV", [13.1, 0.1 / 3600], 3, "warning: left out 1 of 4 rows"),
        ("labview.lvm", "--x X_Value --y Force", [1, 10], 4, "warning: left out 5 rows of numbers"),
        ("trend_footer.txt", "--x Year --y Temp", [-200, 0.1], 4, "warning: left out 1 row of numbers"),
        ("flag_word.txt", "", [-192, 0.1], 5, "words after the last column on line 6"),
        ("elapsed.tsv", "", [0.1, 0.02 / 60], 4, "'Time'"),
        ("foam_forces.dat", "--x 1 --y 3", [0, 2], 3, "above the data"),
    ],
)
def test_the_owners_line_is_found(fit, name, flags, line, rows, said):
    outcome = fit(name, flags)
    assert outcome.json["coefficients"] == pytest.approx(line, rel=1e-9, abs=1e-12)
    assert outcome.json["n_rows"] == rows
    assert said in outcome.err


@pytest.mark.parametrize(
    ("name", "flags", "said"),
    [
        ("second_table.csv", "", "1 ('conc, signal', lines 3-5), 2 ('well, signal, dilution', lines 9-16)"),
        ("two_blocks.txt", "", "2 tables"),
        ("two_blocks.txt", "--table 3", "no --table 3"),
        ("stars.csv", "--table 2", "holds one table"),
        ("y_vs_x.txt", "", "from the columns 1, 2, 3\n"),
        ("prose_header.txt", "", "from the columns 1, 2, 3\n"),
        ("prose_header_far.txt", "", "from the columns 1, 2, 3\n"),
        ("toa5.dat", "", "1 ('TIMESTAMP'), 2 ('RECORD'), 3 ('BattV')"),
        ("elapsed.tsv", "--x OD --y Time", "holds durations"),
    ],
)
def test_a_choice_is_asked_for(fit, name, flags, said):
    outcome = fit(name, flags)
    assert outcome.status == 2
    assert said in outcome.err


def test_the_guess_at_codes_can_be_turned_off(fit):
    assert fit("sentinel.txt", "--missing none").json["n_rows"] == 8


def test_predict_takes_durations_tables_and_codes(fit, run):
    fit("elapsed.tsv", "--out model.json")
    assert float(run("predict model.json 0:07:30").out) == pytest.approx(0.25)
    Path("new.csv").write_text("a,b\n1,2\n\nTime,OD,n\n0:05:00,1,1\noff,3,1\n0:10:00,2,1\n")
    values = run("predict model.json new.csv --table 2 --missing off").out.split()
    assert list(map(float, values)) == pytest.approx([0.2, float("nan"), 0.3], nan_ok=True)


def test_cover_sheets_and_hidden_ones_are_passed_over(fit, book):
    book.active.append(["Read me first."])
    fill(book.create_sheet("Version"), [["version", 2], ["edition", 7]])
    fill(book.create_sheet("Old"), [["x", "y"], [0, 9], [1, 9], [2, 9]])
    book["Old"].sheet_state = "hidden"
    fill(book.create_sheet("Data"), [["x", "y"], [0, 1], [1, 3], [2, 5], [3, 7]])
    book.save("book.xlsx")
    outcome = fit("book.xlsx")
    assert outcome.json["coefficients"] == pytest.approx([1, 2])
    assert "note: read the sheet 'Data'" in outcome.err


def test_the_reference_workbook_with_a_cover_sheet(fit, book, shared):
    Path("book.xlsx").write_bytes((shared / "tables/cover_sheet.xlsx").read_bytes())
    outcome = fit("book.xlsx")
    assert outcome.json["coefficients"] == pytest.approx([1, 2]) and "note: read the sheet" in outcome.err


@pytest.mark.parametrize("flags", ["", "--decimal comma"])
def test_numeric_cells_are_never_parsed(fit, book, flags):
    fill(book.active, [["x", "y"], [1.234, 2.468], ["1,5", 3], [2.125, 4.25]])
    book.save("book.xlsx")
    assert fit("book.xlsx", flags).json["coefficients"] == pytest.approx([0, 2], abs=1e-12)


def test_a_workbooks_durations(fit, book):
    fill(book.active, [["t", "y"], *([datetime.timedelta(hours=12 * n), n] for n in range(1, 5))])
    book.save("book.xlsx")
    assert fit("book.xlsx").json["coefficients"] == pytest.approx([0, 2], abs=1e-12)


def test_a_stray_space_in_the_last_row(fit, book):
    fill(book.active, [["x", "y"], [0, 1], [1, 3], [2, 5]])
    book.active["Z1048576"] = " "
    book.save("book.xlsx")
    result = fit("book.xlsx").json
    assert (result["n_rows"], result["coefficients"]) == (3, pytest.approx([1, 2]))


@pytest.mark.parametrize("name", ["stamps.csv", "stamps.parquet"])
def test_nanosecond_stamps_draw_the_librarys_warning(fit, name):
    if name.endswith(".csv"):
        Path(name).write_text("x,y\n" + "".join(f"{stamp},{n}\n" for n, stamp in enumerate(STAMPS)))
    else:
        table = pytest.importorskip("pyarrow").table({"x": STAMPS, "y": range(len(STAMPS))})
        pytest.importorskip("pyarrow.parquet").write_table(table, name)
    assert "warning: x holds integers too large for float64" in fit(name).err
