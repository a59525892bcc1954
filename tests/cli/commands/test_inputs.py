"""Dependent, sampled, discrete and constant inputs on the command line."""

import csv
from pathlib import Path

import numpy as np
import pytest

import polyquery as pq
from polyquery.cli.dependence import parse_correlation

NORMALS = "--var a=normal:0:1 --var b=normal:0:2 --var c=normal:0:1 --degree 2 --seed 0"
MATRIX = ",c,a,b\nc,1,-0.25,0\na,-0.25,1,0.5\nb,0,0.5,1\n"


@pytest.fixture
def weather(run):
    rng = np.random.default_rng(0)
    wind = (8 * rng.weibull(2, 120)).round(1)
    gust = (1.4 * wind + rng.normal(size=120)).round(1)
    rows = (f"{w},{g},{'sea' if w > 7 else 'land'}\n" for w, g in zip(wind, gust, strict=True))
    Path("weather.csv").write_text("wind,gust,site\n" + "".join(rows))
    return wind, gust


def rows_of(name):
    with Path(name).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    "flags",
    [
        "--correlation a,b=0.5 --correlation c,a=-1/4",
        "--correlation matrix.csv",
        "--correlation [[1,0.5,-0.25],[0.5,1,0],[-0.25,0,1]]",
    ],
)
def test_each_spelling_of_a_correlation(run, flags):
    Path("matrix.csv").write_text(MATRIX)
    found = run(f"approx (a+b)^2+(a+c)^2+c^2 {NORMALS} {flags} --json").json
    assert found["mean"] == pytest.approx((1 + 2 + 4) + (1 - 0.5 + 1) + 1) and found["sobol"] is None


@pytest.mark.parametrize(
    "text",
    [
        ",a,b,c\na,1,,\nb,0.5,1,\nc,-0.25,0,1\n",
        "c,b,a,name\n-0.25,0.5,1,a\n0,1,0.5,b\n1,0,-0.25,c\n",
        "c,1,-0.25,0\na,-0.25,1,0.5\nb,0,0.5,1\n",
    ],
    ids=["triangle", "names last", "no header"],
)
def test_layouts_of_a_matrix(text, tmp_path):
    (tmp_path / "matrix.csv").write_text(text)
    found = parse_correlation([str(tmp_path / "matrix.csv")])
    assert [[found[i][j] for j in "abc"] for i in "abc"] == [[1, 0.5, -0.25], [0.5, 1, 0], [-0.25, 0, 1]]


def test_a_table_is_the_joint_distribution_and_its_model_predicts(run, weather):
    wind, gust = weather
    found = run("approx wind*gust --samples weather.csv --degree 2 --seed 0 --json --out m.json").json
    assert (found["mean"], found["variance"]) == pytest.approx(((wind * gust).mean(), (wind * gust).var()))
    outcome = run("predict m.json weather.csv")
    assert np.loadtxt(outcome.out.splitlines()) == pytest.approx(wind * gust) and outcome.err == ""
    assert "near the rows of its samples" in run("predict m.json 2,20,land").err


def test_columns_by_themselves_are_independent_and_say_so(run, weather):
    outcome = run(
        "approx wind*g --var wind=samples:weather.csv --var g=samples:weather.csv:gust --degree 2 --json"
    )
    assert outcome.json["mean"] == pytest.approx(weather[0].mean() * weather[1].mean())
    assert "--samples keeps the rows together" in outcome.err


def test_a_region_a_count_and_a_constant(run):
    flags = "--var a=0:0.3 --var b=0:0.3 --var n=poisson:3 --var g=2 --where a+b<=0.3 --degree 2 --seed 0"
    assert run(f"approx a+n*g {flags} --json --out m.json").json["mean"] == pytest.approx(6.1, rel=1e-3)
    assert run("predict m.json 0.1,0.2,1,2").err == ""  # on the boundary, but for rounding
    for point, limit in [
        ("0.2,0.2,1,2", "where a+b<=0.3"),
        ("0.1,0.1,1.5,2", "for n only at 0, 1, 2"),
        ("0.1,0.1,1,3", "for g only at 2"),
    ]:
        outcome = run(f"predict m.json 0,0,0,2 {point}")
        assert f"the first being number 2: the model was fitted {limit}" in outcome.err
        assert len(outcome.out.splitlines()) == 2


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (f"{NORMALS} --correlation a,z=0.5", "--correlation names 'z'"),
        (f"{NORMALS} --correlation a,b=0.5 --correlation a,b=0.4", "twice"),
        (f"{NORMALS} --correlation absent.csv", "neither a pair nor a file"),
        (f"{NORMALS} --correlation weather.csv", "give a square"),
        ("--var a=0:1 --samples weather.csv", "whole domain"),
        ("--var a=samples:weather.csv:wind,gust", "one column"),
        ("--var a=binom:5", "binom:N:P[:LOC]"),
        ("--var a=category:1,1", "none twice"),
    ],
)
def test_mistakes_are_named(run, weather, flags, message):
    outcome = run(f"approx a {flags}")
    assert outcome.status == 2 and message in outcome.err


def test_components_without_a_range_go_from_0_to_1(run):
    assert (
        run("plan --mixture a,b,c --var t=5:9 --var b=0.1:0.5 --degree 1 --budget 6 --out s.csv").status == 0
    )
    ranges = pq.load("s.plan.json").ranges
    assert list(ranges.items()) == [("a", (0, 1)), ("b", (0.1, 0.5)), ("c", (0, 1)), ("t", (5, 9))]
    assert [sum(float(row[name]) for name in "abc") for row in rows_of("s.csv")] == pytest.approx([1] * 6)


def test_numbered_machines_are_categories_from_the_plan_to_the_prediction(run):
    planned = run("plan --var machine=category:1,2,3 --var t=0:1 --degree 1 --budget 8 --seed 0 --out s.csv")
    assert "taken as a number" not in planned.err
    offsets, lines = {"1": 0, "2": 5, "3": 1}, ["run,machine,t,y"]
    for row in rows_of("s.csv"):
        y = offsets[row["machine"].lstrip("'")] + float(row["t"])
        lines.append(f"{row['run']},{row['machine']},{row['t']},{y}")
    Path("s.csv").write_text("\n".join(lines))
    assert run("fit s.csv --out m.json").status == 0
    assert np.loadtxt(run("predict m.json 2,0.5 3,0").out.splitlines()) == pytest.approx([5.5, 1])


@pytest.mark.parametrize(("levels", "is_noted"), [("3,1,2", True), ("1,2", False), ("10,20,30", False)])
def test_a_note_where_numbers_may_be_labels(run, levels, is_noted):
    outcome = run(f"approx m --var m={levels} --degree 1")
    assert outcome.status == 0 and ("--var m=category:1,2,3" in outcome.err) == is_noted


def test_a_constant_of_0_in_a_table(run):
    Path("t.csv").write_text("t,g,y\n0,0,1\n1,0,3\n2,0,5\n3,0,7\n")
    assert run("fit t.csv --var t=0:3 --var g=0 --y y --degree 1 --json").json["formula"] == "1 + 2 t"


def test_a_point_by_names_needs_no_constants(run):
    assert run("approx g*t --var t=0:3 --var g=9.81 --degree 1 --out m.json").status == 0
    assert float(run("predict m.json t=2").out) == pytest.approx(19.62)
    assert run("predict m.json g=9.81").status == 2


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        ("b,a\n3,1\n4,0.5\n", ""),
        ("a,g,b\n1,2,3\n0.5,2,4\n", ""),
        ("1,3\n0.5,4\n", ""),
        ("u,v,w\n1,3,7\n0.5,4,7\n", "--x u,v"),
        ("u,v,w\n1,3,2\n0.5,4,2\n", "--x u --x w --x v"),
    ],
)
def test_a_table_of_points_may_lack_a_constant(run, tmp_path, text, flags):
    run("approx a*g+b --var a=0:1 --var g=2 --var b=0:5 --degree 1 --out model.json")
    (tmp_path / "points.csv").write_text(text)
    outcome = run(f"predict model.json points.csv {flags}")
    assert list(map(float, outcome.out.split())) == pytest.approx([5, 5])
