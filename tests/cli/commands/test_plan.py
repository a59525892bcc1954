import csv
from pathlib import Path

import numpy as np
import pytest

import polyquery as pq

SHEET = Path("runs.csv")
NEW = "plan --degree 2 --budget 12 --domain 20 80 --out runs.csv --seed 0"
TRUTH = [1.5, 0.25, -0.002]


def rows_of(path=SHEET, delimiter=","):
    return list(csv.reader(path.read_text(encoding="utf-8-sig").splitlines(), delimiter=delimiter))


def result(x):
    return repr(float(np.polyval(TRUTH[::-1], float(x))))


def save(rows, delimiter=",", decimal=".", encoding="utf-8"):
    lines = (delimiter.join(row).replace(".", decimal) + "\r\n" for row in rows)
    SHEET.write_bytes("".join(lines).encode(encoding))


@pytest.fixture
def filled(run):
    """The rows of a new sheet with their results, not yet saved."""
    assert run(NEW).status == 0
    names, *rows = rows_of()
    return [names, *([number, x, result(x)] for number, x, _ in rows)]


def test_a_sheet_has_short_numbers_in_a_random_order_and_a_plan_beside_it(filled):
    names, *rows = rows_of()
    numbers, x, y = zip(*rows, strict=True)
    points = list(map(float, x))
    assert (names, numbers, set(y)) == (["run", "x", "y"], tuple(map(str, range(1, 13))), {""})
    assert points != sorted(points) and max(map(len, x)) <= 5
    assert pq.load("runs.plan.json").points.tolist() == points


def test_a_sheet_comes_back_reordered_rounded_in_another_dialect_and_with_failures(run, filled):
    rows = [[n, f"{float(x):.1f}", result(f"{float(x):.1f}")] for n, x, _ in reversed(filled[1:])]
    rows[2][2], rows[7][2] = "#DIV/0!", ""
    save([filled[0], *rows], ";", ",")
    outcome = run("fit runs.csv --json")
    assert outcome.json["coefficients"] == pytest.approx(TRUTH, rel=1e-10)
    assert (outcome.json["n_rows"], outcome.json["incomplete_lines"]) == (10, [4, 9])
    assert "left out 2 of 12 rows" in outcome.err


def test_rows_may_be_missing_or_added_and_flags_override_the_plan(run, filled):
    save([*filled[:-3], ["", "50", result(50)], ["extra", "81", result(81)]])
    assert run("fit runs.csv --json").json["coefficients"] == pytest.approx(TRUTH)
    assert run("fit runs.csv --degree 3 --norm 1 --json").json["coefficients"] == pytest.approx([*TRUTH, 0])
    assert run("fit runs.csv --no-plan --degree 2 --json").json["method"] == "exact"
    assert "without the plan's weights" in run("fit runs.csv --quantile 0.9").err


def test_a_setting_far_outside_the_domain_is_reported(run, filled):
    save([*filled, ["13", "500", "1"]])
    assert "the one at 500.0, lie well outside the planned domain" in run("fit runs.csv").err


@pytest.mark.parametrize(
    ("delimiter", "decimal", "encoding"),
    [(",", ".", "utf-8"), (";", ",", "utf-8-sig"), ("\t", ".", "utf-16")],
)
def test_extending_keeps_every_byte_and_the_dialect(run, filled, delimiter, decimal, encoding):
    save(filled, delimiter, decimal, encoding)
    before = SHEET.read_bytes()
    assert "runs 13 to 15" in run("plan runs.csv --extend 3").out
    assert SHEET.read_bytes().startswith(before)
    added = [line.split(delimiter) for line in SHEET.read_text(encoding).splitlines()[13:]]
    assert [float(x.replace(decimal, ".")) for _, x, _ in added] == pq.load("runs.plan.json").points[
        12:
    ].tolist()
    assert run("fit runs.csv --json").json["coefficients"] == pytest.approx(TRUTH)


def test_extending_makes_up_for_failed_runs(run):
    run("plan --degree 2 --budget 6 --criterion D --out runs.csv")
    names, *rows = rows_of()
    save([names, *([n, x, "failed" if x == "0" else "1"] for n, x, _ in rows)])
    run("plan --extend 2 --out runs.csv")
    assert [x for _, x, _ in rows_of()[7:]] == ["0", "0"]


@pytest.mark.parametrize(
    ("result", "flags"), [("-999", ""), ("7", "--missing 7"), ("lost", "--missing lost")]
)
def test_a_code_for_a_missing_value_is_a_failed_run(run, result, flags):
    run("plan --degree 2 --budget 6 --criterion D --out runs.csv")
    names, *rows = rows_of()
    save([names, *([n, x, result if x == "0" else "1"] for n, x, _ in rows)])
    assert "allowing for 2 that failed" in run(f"plan runs.csv --extend 2 {flags}").out
    assert [x for _, x, _ in rows_of()[7:]] == ["0", "0"]


@pytest.mark.parametrize(
    ("results", "failed"),
    [
        (["-999", "pump leaked", "1", "2", "3", "4"], 2),
        (["-999", "12%", "1", "2", "3", "4"], 1),
        (["-999", "", "", "", "", ""], 1),
        (["-999", "-1005", "spilt", "-990", "-980", "-1010"], 1),
    ],
)
def test_a_code_is_found_whatever_else_its_column_holds(run, results, failed):
    run("plan --degree 2 --budget 6 --criterion D --out runs.csv")
    names, *rows = rows_of()
    save([names, *([n, x, y] for (n, x, _), y in zip(rows, results, strict=True))])
    assert f"allowing for {failed} that failed" in run("plan runs.csv --extend 2").out


def test_results_are_overwritten_only_by_force(run, filled):
    assert run(NEW).status == 0  # nothing has been typed in yet
    save(filled)
    before = SHEET.read_bytes(), Path("runs.plan.json").read_bytes()
    for line in (NEW, NEW.replace(".csv", ".tsv"), "fit runs.csv --out runs.csv --force"):
        assert run(line).status == 2
    assert (SHEET.read_bytes(), Path("runs.plan.json").read_bytes()) == before
    assert run(f"{NEW} --force").status == 0 and rows_of()[1][2] == ""


@pytest.mark.parametrize("name", ["=A1+1", "@x", "+t", "2024", "Δt, s"])
def test_names_stay_text_and_come_back(run, name):
    assert run("plan", "--var", f"{name}=0:1", "--var b=2:3 --degree 1 --out runs.csv").status == 0
    names, *rows = rows_of()
    assert names[1] == (name if name[0] == "Δ" else f"'{name}")
    with SHEET.open("w", newline="", encoding="utf-8") as stream:
        csv.writer(stream).writerows([names, *([n, a, b, 2 * float(a) - float(b)] for n, a, b, _ in rows)])
    fitted = run("fit runs.csv --json").json
    assert fitted["names"] == [name, "b"]
    assert fitted["coefficients"] == pytest.approx([0, 2, -1], abs=1e-9)


@pytest.mark.parametrize("criterion", ["lewis", "D", "i"])
def test_steps_limit_the_settings(run, criterion):
    flags = f"--degree 3 --var a=0.2:1.2 --var b=10:50 --step a=0.1 --step 5 --criterion {criterion}"
    _, a, b, _ = zip(*list(csv.reader(run(f"plan {flags}").out.splitlines()))[1:], strict=True)
    assert set(a) <= {f"{k / 10:g}" for k in range(2, 13)} and set(b) <= set(map(str, range(10, 51, 5)))


def test_a_plan_is_plotted_and_printed_as_json(run):
    pytest.importorskip("matplotlib")
    planned = run("plan --degree 2 --budget 3 --criterion D --plot plan.png --json").json
    assert (sorted(planned["points"]), planned["d_efficiency"]) == ([-1, 0, 1], pytest.approx(1))
    assert Path("plan.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("plan --criterion D", "--degree"),
        ("plan --degree 3 --budget 2", "at least 4 runs"),
        ("plan --degree 3 --domain 0 1 --step 0.5", "only 3 of the 4 settings"),
        ("plan --degree 1 --step b=1", "--step b=1"),
        ("plan --degree 1 --var y=0:1", "rename the variable 'y'"),
        ("plan --degree 1 --out runs.xlsx", "written as text"),
        ("plan --degree 1 --out nowhere/runs.csv", "nowhere"),
        ("plan absent.csv --extend 2", "absent.csv is not a file"),
    ],
)
def test_bad_input(run, line, message):
    outcome = run(line)
    assert (outcome.status, outcome.out, list(Path().iterdir())) == (2, "", [])
    assert message in outcome.err


def test_a_damaged_plan_is_named_with_the_way_around_it(run, filled):
    save(filled)
    Path("runs.plan.json").write_text(Path("runs.plan.json").read_text()[:90])
    outcome = run("fit runs.csv")
    assert outcome.status == 2 and "runs.plan.json" in outcome.err and "--no-plan" in outcome.err


@pytest.mark.parametrize("command", ["approx", "fit", "plan", "predict", "export"])
def test_help_has_an_example(run, command):
    assert f"polyquery {command} " in run(f"{command} --help").out.partition("Examples:")[2]


def test_a_corrected_setting_counts_as_typed_in(run, filled):
    SHEET.write_text(SHEET.read_text() + "13,44.4,\n")
    assert run(NEW).status == 2 and rows_of()[-1] == ["13", "44.4", ""]
