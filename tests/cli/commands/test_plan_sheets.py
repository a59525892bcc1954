"""Sheets with responses, categories and blocks, and `--extend` on any table."""

import csv
from pathlib import Path

import numpy as np
import pytest

import polyquery as pq

SHEET = Path("runs.csv")
BLOCKED = "plan --degree 2 --var temp=20:80 --var catalyst=Pt,Pd,Ni --blocks 2 --criterion D --y yield"
OLD = (
    b"Bench 4\r\n\r\nSample;Temp (C);Yield;Note\r\nA;20;10,5;ok\r\nB;20;10,1;\r\nC;50;failed;x\r\nD;80;33,5;"
)


def rows():
    return list(csv.DictReader(SHEET.read_text(encoding="utf-8-sig").splitlines()))


def save(table):
    with SHEET.open("w", newline="", encoding="utf-8") as stream:
        writer = csv.DictWriter(stream, table[0])
        writer.writeheader()
        writer.writerows(table)


def fill(column, measure):
    save([row | {column: row[column] or measure(row)} for row in rows()])


def reaction(row):
    return (float(row["temp"]) / 10) ** 2 + 5 * (row["catalyst"] == "Pd") + 2 * int(row["block"])


@pytest.fixture
def blocked(run):
    assert run(f"{BLOCKED} --out runs.csv --seed 0").status == 0
    fill("yield", reaction)


def test_a_sheet_with_a_category_and_blocks_needs_no_option(run, blocked):
    assert list(rows()[0]) == ["run", "block", "temp", "catalyst", "yield"]
    save([row | {"catalyst": f" {row['catalyst'].upper()}"} for row in reversed(rows())])
    assert run("fit runs.csv --out model.json").status == 0
    fit = pq.load("model.json")
    assert fit([[30, "Pt"], [30, "Pd"]]) == pytest.approx([12, 17]) and fit.response == "yield"


def test_more_runs_make_a_new_block_with_a_wider_range_and_a_new_level(run, blocked):
    before = SHEET.read_bytes()
    assert "as block 3" in run("plan runs.csv --extend 6 --var temp=20:100 --var catalyst=Pt,Pd,Ni,Rh").out
    added = rows()[-6:]
    assert SHEET.read_bytes().startswith(before) and {row["block"] for row in added} == {"3"}
    assert "100" in [row["temp"] for row in added] and "Rh" in [row["catalyst"] for row in added]
    fill("yield", reaction)
    run("fit runs.csv --out model.json")
    assert pq.load("model.json")([90, "Rh"]) == pytest.approx(85)


@pytest.mark.parametrize("flags", ["--quantile 0.5", "--powers 1,temp^2,catalyst"])
def test_other_fits_of_a_sheet_keep_its_blocks(run, blocked, flags):
    assert run(f"fit runs.csv --out model.json {flags}").status == 0
    assert pq.load("model.json")([30, "Pd"]) == pytest.approx(17)


@pytest.mark.parametrize("command", ["fit runs.csv", "plan runs.csv --extend 2"])
def test_an_unknown_level_is_refused_with_its_line(run, blocked, command):
    save([row | {"catalyst": "Rh"} if row["run"] == "4" else row for row in rows()])
    outcome = run(command)
    assert outcome.status == 2 and "line 5, column 4 ('catalyst'): 'Rh' is an unknown level" in outcome.err


@pytest.mark.parametrize("command", ["fit runs.csv", "plan runs.csv --extend 2"])
@pytest.mark.parametrize(("a", "status"), [("0.51", 0), ("0.52", 2)])
def test_a_mixture_that_does_not_add_up_is_refused_with_its_line(run, command, a, status):
    run("plan --degree 1 --mixture a,b --criterion D --out runs.csv --seed 0")
    save([row | {"a": a, "b": "0.5"} if row["run"] == "2" else row for row in rows()])
    fill("y", lambda row: row["a"])
    outcome = run(f"{command} --json")
    assert (outcome.status, "line 3: a mixture must add up to 1" in outcome.err) == (status, status == 2)


def test_levels_stay_text_and_come_back(run):
    levels = ["@A1", "+", "-", "None", "007", "max", "é", "'q", "#3"]
    run("plan", "--var", f"kind={','.join(levels)}", "--degree 1 --criterion D --out runs.csv")
    assert {row["kind"] for row in rows()} == {"'" * (level not in ("é", "#3")) + level for level in levels}
    fill("y", lambda row: levels.index(row["kind"].removeprefix("'")))
    assert run("fit runs.csv --out model.json").status == 0
    assert pq.load("model.json")([[level] for level in levels]) == pytest.approx(range(9), abs=1e-9)


@pytest.mark.parametrize(
    ("encoding", "flags", "level"),
    [
        ("utf-8-sig", "", "Süd"),
        ("utf-8-sig", "--encoding utf-8-sig", "γ"),
        ("utf-16", "", "γ"),
        ("cp1252", "", "Œuf"),
        ("cp1251", "--encoding cp1251", "Медь"),
    ],
)
def test_levels_are_added_in_the_tables_own_encoding(run, encoding, flags, level):
    text = f"t,kind,y\n1,A,1\n2,A,2\n1,{level},3\n2,{level},failed\n"
    SHEET.write_bytes(text.encode(encoding))
    run(f"plan runs.csv --extend 1 --x t --x kind --degree 1 --criterion D {flags}")
    assert SHEET.read_bytes() == f"{text}2,{level},\n".encode(encoding)


def test_a_level_that_the_encoding_lacks_is_refused(run):
    SHEET.write_bytes("kind,y\nSüd,1\nNord,2\n".encode("cp1252"))
    outcome = run("plan runs.csv --extend 1 --var kind=Süd,Nord,γ --degree 1 --criterion D")
    assert outcome.status == 2 and "cp1252, which has no 'γ'; save it as UTF-8" in outcome.err


def test_no_other_column_stands_in_for_a_named_response(run, blocked):
    SHEET.write_text(SHEET.read_text().replace("yield", "humidity"))
    assert "no columns named 'yield', which is a planned" in run("fit runs.csv").err
    assert run("fit runs.csv --y humidity").status == 0


def test_several_responses_are_fitted_unless_one_is_chosen(run):
    run("plan --degree 1 --budget 4 --y yield --y purity --criterion D --out runs.csv")
    fill("yield", lambda row: row["x"])
    fill("purity", lambda row: "failed" if row["run"] == "1" else 3 * float(row["x"]))
    both = run("fit runs.csv --json").json["outputs"]
    assert [(own["response"], own["n_rows"]) for own in both] == [("yield", 4), ("purity", 3)]
    assert run("fit runs.csv --y purity --json").json["coefficients"] == pytest.approx([0, 3], abs=1e-12)
    assert "1 that failed" in run("plan runs.csv --extend 1").out


def test_a_table_without_a_plan_is_extended_and_gets_one(run):
    SHEET.write_bytes(OLD)
    assert run("plan runs.csv --extend 1 --degree 2 --criterion D").status == 0
    assert SHEET.read_bytes() == OLD + b"\r\n;50;;\r\n"
    run("plan runs.csv --extend 1 --domain 20 120")
    assert SHEET.read_bytes() == OLD + b"\r\n;50;;\r\n;120;;\r\n"
    design = pq.load("runs.plan.json")
    assert (design.ranges, design.responses) == ({"Temp (C)": (20, 120)}, ("Yield",))


def test_a_table_with_texts_and_days_is_extended_and_fitted(run):
    SHEET.write_text("day,x,y,gas,z\nMon,0,0,Ar,1\nMon,1,1,N2,5\nTue,0,1,N2,6\nTue,1,0,Ar,4\n")
    assert run("plan runs.csv --extend 4 --x x --x y --x gas --y z --blocks day --degree 1").status == 0
    assert {row["day"] for row in rows()[4:]} == {"new3"}
    assert {row["gas"] for row in rows()[4:]} <= {"Ar", "N2"}
    fill("z", lambda row: 2 + float(row["x"]) + float(row["y"]) + 2 * (row["gas"] == "N2"))
    outcome = run("fit runs.csv")
    assert outcome.status == 0 and "the blocks are in column" in outcome.err and "day" in outcome.err
    SHEET.write_text(SHEET.read_text().replace("Tue", "Mon", 1))
    assert "name their column with --blocks" in run("fit runs.csv").err


def test_without_a_degree_the_results_so_far_are_read(run):
    run("plan --budget 16 --domain 0 10 --out runs.csv --seed 0")
    first = pq.load("runs.plan.json")
    fill("y", lambda row: abs(float(row["x"]) - 2))
    assert run("plan runs.csv --extend 4 --seed 0 --json").json["d_efficiency"] is None
    expected = first.extend(4, np.abs(first.points - 2), bench=True, rng=0).points
    assert [float(row["x"]) for row in rows()] == expected.tolist()
    outcome = run("plan runs.csv --extend 3")  # those four are awaited, and have not failed
    assert outcome.status == 0 and "failed" not in outcome.out + outcome.err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--x Note --x Sample --y Yield --domain 0 1", "--domain is for one variable"),
        ("--criterion D", "--degree is needed"),
        ("--degree 1 --blocks 2", "one more block"),
        ("--budget 4", "no --budget"),
        ("--x 2 --y Yield --y 2", "--x and --y are both column 2"),
        ("--x 2 --y Yield --blocks Yield", "two parts"),
    ],
)
def test_a_refusal_leaves_the_table_alone(run, flags, message):
    SHEET.write_bytes(OLD)
    outcome = run(f"plan runs.csv --extend 2 {flags}")
    assert (outcome.status, SHEET.read_bytes(), list(Path().iterdir())) == (2, OLD, [SHEET])
    assert message in outcome.err
