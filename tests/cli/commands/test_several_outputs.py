"""`fit`, `predict`, `export` and `plan --extend` with several outputs."""

from pathlib import Path

import numpy as np
import pytest

import polyquery as pq

TABLE = """x,drag,lift,sd,sl
0,1.1,30,1,5
1,2.0,,2,4
2,5.2,51,1,3
3,NA,NA,2,2
4,16.9,69,1,1
5,26.3,80,2,
6,36.8,92,1,7
7,50.1,99,2,2
"""
BOTH = "fit t.csv --x x --y drag --y lift --degree 2"


@pytest.fixture(autouse=True)
def _table(run):
    Path("t.csv").write_text(TABLE)


@pytest.fixture
def fits(run):
    assert run(f"{BOTH} --out m.json").status == 0
    return pq.load("m.json")


def numbers(outcome):
    assert outcome.status == 0, outcome.err
    return np.array([line.split("\t") for line in outcome.out.splitlines()], float)


@pytest.mark.parametrize(
    ("flags", "each"),
    [
        ("--y drag --y lift --norm 1", ["--y drag --norm 1", "--y lift --norm 1"]),
        ("--y lift --y drag --sigma sl --sigma sd", ["--y lift --sigma sl", "--y drag --sigma sd"]),
        ("--y drag --y lift --weight sl", ["--y drag --weight sl", "--y lift --weight sl"]),
        (
            "--y drag --y lift --quantile 0.2 --quantile 0.8",
            [f"--y {y} --quantile {q}" for y in ("drag", "lift") for q in (0.2, 0.8)],
        ),
    ],
)
def test_the_json_lists_each_output_as_it_is_alone(run, flags, each):
    outputs = run(f"fit t.csv --x x --degree 1 --json {flags}").json["outputs"]
    for output, own in zip(outputs, each, strict=True):
        alone = run(f"fit t.csv --x x --degree 1 --json {own}").json
        assert output["response"].split()[0] == alone["response"]
        for key in ("coefficients", "error", "quantile", "n_rows", "incomplete_lines"):
            assert output[key] == pytest.approx(alone[key])


def test_gaps_are_told_by_their_column_and_line_and_stay_with_the_model(run):
    outcome = run(f"{BOTH} --json --out m.json")
    assert outcome.err.splitlines()[:2] == [
        "warning: left out 1 of 8 rows for missing or failed cells (line 5)",
        "warning: for column 3 ('lift'), left out 1 of 8 rows for missing or failed cells (line 3)",
    ]
    assert (outcome.json["n_rows"], outcome.json["incomplete_lines"]) == (7, [5])
    assert "(line 3)" in pq.load("m.json").to_dict()["warnings"][1]


def test_a_lack_of_fit_names_its_output(run):
    rows = [f"{x},{x + noise},{x * x + noise}" for x in range(5) for noise in (-0.1, 0.1)]
    Path("t.csv").write_text("\n".join(["x,line,bend", *rows]))
    (warning,) = run("fit t.csv --y line --y bend --degree 1").err.splitlines()[1:]
    assert warning.startswith("warning: output 'bend': ") and "lack of fit" in warning


def test_they_are_drawn_and_reported(run):
    assert "Fits of 2 outputs" in run(f"{BOTH} --plot m.svg --report m.html").out
    assert "lift" in Path("m.svg").read_text() and BOTH in Path("m.html").read_text(encoding="utf-8")


def test_the_second_of_two_arrays_holds_the_outputs(run):
    x = np.arange(6.0)
    np.save("x.npy", x)
    np.save("y.npy", np.outer(x, [1, 2, 3, 4]))
    assert "y is column 2 to 5" in run("fit x.npy y.npy --degree 1 --out m.json").err
    outcome = run("predict m.json 2 --y y[3] --y 1")
    assert "'y[3]', 'y[0]'" in outcome.err and numbers(outcome)[0] == pytest.approx([8, 2])


def test_predict_gives_each_output_its_columns(run, fits):
    np.testing.assert_array_equal(numbers(run("predict m.json t.csv")), fits(np.arange(8)))
    expected = [value for fit in fits for value in (fit(2.5), *fit.band(2.5, 0.9, new=True))]
    assert numbers(run("predict m.json 2.5 --band 0.9 --new"))[0] == pytest.approx(expected)
    assert numbers(run("predict m.json --maximum")) == pytest.approx(np.c_[[7, 7], fits(7)])
    assert numbers(run("predict m.json --y lift --invert 60"))[0, 0] == fits["lift"].invert(60).x


def test_export_writes_all_outputs_or_those_chosen(run, fits):
    assert run("export m.json --to c").out == fits.to_code("c")
    assert run("export m.json --to python --y 2").out == fits["lift"].to_code("python")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit t.csv --x x --y drag --y 2", "--y names column 2 twice"),
        (f"{BOTH} --y sd --sigma sd --sigma sl", "2 columns of --sigma and 3 of y"),
        ("predict m.json --invert 3", "choose --y from 'drag', 'lift'"),
        ("predict m.json 3 --new --sigma 1", "--sigma is for one output at a time"),
        ("predict m.json 3 --y yaw", "has no output 'yaw'; choose --y from 'drag', 'lift'"),
        ("export m.json --to c --y lift --y 2", "names an output twice"),
    ],
)
def test_what_has_no_meaning_is_refused(run, fits, line, message):
    outcome = run(line)
    assert (outcome.status, outcome.out) == (2, "") and message in outcome.err


def test_a_sheet_without_a_degree_is_extended_and_fitted_by_all_its_responses(run):
    run("plan --domain 0 1 --budget 3 --y a --y b --out runs.csv")
    assert "is empty; fill it in, or choose the others with --y" in run("fit runs.csv").err
    Path("runs.csv").write_text(
        "run,x,a,b,c\n1,0,1,5,0\n2,0.5,2,failed,1\n3,1,3,7,2\n4,0.2,failed,,\n5,0.75,2.5,6.5,1.5\n"
    )
    assert "runs 6 to 7, allowing for 1 that failed" in run("plan runs.csv --extend 2").out
    for flags, names in [("", ["a", "b"]), ("--y c --y a", ["c", "a"]), ("--yscale linear", ["a", "b"])]:
        outputs = run(f"fit runs.csv --degree 1 --json {flags}").json["outputs"]
        assert [own["response"] for own in outputs] == names
        assert outputs[names.index("a")]["coefficients"] == pytest.approx([1, 2])
        assert [3 in own["incomplete_lines"] for own in outputs] == [name == "b" for name in names]
