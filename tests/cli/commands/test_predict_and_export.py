import io
import sys
from pathlib import Path

import numpy as np
import pytest

import polyquery as pq
from tests.fits import fit_of


@pytest.fixture
def predict(run):
    def predict(kind, line, table=None):
        fit_of(kind).save("model.json")
        if table is not None:
            Path("t.csv").write_text(table)
        return run(f"predict model.json {line}")

    return predict


def printed(outcome):
    assert outcome.status == 0, outcome.err
    return [float(line) for line in outcome.out.splitlines()]


def test_values_are_printed_in_full_precision(predict):
    outcome = predict("minimax", "-2.5 -.29e1 −2 nan")
    np.testing.assert_equal(printed(outcome), fit_of("minimax")([-2.5, -2.9, -2, np.nan]))
    assert outcome.err == ""


def test_points_of_several_variables_go_by_order_or_by_name(predict):
    values = printed(predict("named", "1000000.5,0.25 angle=0.25,speed=1000000.5"))
    assert values == [fit_of("named")([1000000.5, 0.25])] * 2
    assert printed(predict("normal", "x=1000.5")) == [fit_of("normal")(1000.5)]


def test_dates_and_durations(predict):
    expected = fit_of("days")(np.array(["2024-03-01T00", "2024-03-01T12"], "M8[h]")).tolist()
    assert printed(predict("days", "2024-03-01 2024-03-01T12:00")) == expected
    assert printed(predict("days", "2024-03-01T13:00+01:00")) == expected[1:]
    assert printed(predict("days", "t.csv --date-order dmy", "day\n01/03/2024\n")) == expected[:1]
    outcome = predict("durations", "90")
    assert printed(outcome) == [fit_of("durations")(np.timedelta64(90, "s"))] and "seconds" in outcome.err


@pytest.mark.parametrize(
    ("kind", "line", "warning"),
    [
        ("line", "0 10 11 -1 1e300", "3 of 5 points outside the domain, the first being number 3"),
        ("days", "2024-02-19", "on [2024-02-20"),
        ("named", "1000000.5,7", "for angle on ["),
        ("heavy tails", "1,1e9,1 -1,0,1", "1 of 2 points"),
    ],
)
def test_one_warning_outside_the_domain(predict, kind, line, warning):
    outcome = predict(kind, line)
    assert len(printed(outcome)) == len(line.split())
    assert outcome.err.count("warning:") == 1 and warning in outcome.err


def test_a_band_adds_two_columns(predict):
    fit = fit_of("quantile")
    assert list(map(float, predict("quantile", "0.5 --band 0.9").out.split("\t"))) == [
        fit(0.5),
        *fit.band(0.5, 0.9),
    ]


@pytest.mark.parametrize(
    ("table", "flags", "x"),
    [
        ("1\n2\n", "", [1, 2]),
        ("y,x\n9,1\n9,\n9,#N/A\n9,2\n", "", [1, None, None, 2]),
        ("id;load\n7;1,5\n8;2\n", "--x load", [1.5, 2]),
        ("note,load\nfirst,1\nsecond,2\n", "", [1, 2]),
        ('title\n\nload\n\n1\n\n# comment\n-\n2\n""\n\n', "", [None, 1, None, None, 2, None]),
        ("x,y\n,\n1,9\n\n,\n2,9\n", "", [None, 1, None, 2]),
        ("x,y\n-,-\n1,9\n-,-\n2,9\n,\n,\n", "", [1, None, 2]),
        ('x,note\n1,"a\n,\nb"\n2,c\n', "", [1, 2]),
        ("| x | y |\n|---|---|\n| 1 | 9 |\n", "", [1]),
    ],
)
def test_a_table_gives_a_line_for_every_row(predict, table, flags, x):
    outcome = predict("line", f"t.csv {flags}", table)
    np.testing.assert_equal(printed(outcome), fit_of("line")(x))
    assert ("nan stands for" in outcome.err) == (None in x)


def test_columns_are_matched_by_name(predict):
    expected = [fit_of("named")([1000000.5, 0.25])]
    assert printed(predict("named", "t.csv", "run,Angle (rad),speed\n1,0.25,1000000.5\n")) == expected
    assert printed(predict("named", "t.csv", "1000000.5,0.25\n")) == expected
    for flags in ("--x b --x a", "--x 2,1"):
        assert printed(predict("named", f"t.csv {flags}", "a,b\n0.25,1000000.5\n")) == expected


def test_standard_input(predict, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"1\n\n2\n")))
    np.testing.assert_equal(printed(predict("line", "-")), fit_of("line")([1, None, 2]))


def test_a_value_is_never_taken_for_a_file(predict):
    Path("1").write_text("5\n")
    assert printed(predict("line", "1")) == [fit_of("line")(1)]


@pytest.mark.parametrize(
    ("kind", "line", "table", "message"),
    [
        ("line", "1,5", None, "write decimals with a point"),
        ("line", "2024-10-11", None, "'2024-10-11' is not a finite number"),
        ("line", "inf", None, "not a finite number"),
        ("line", "absent.csv", None, "absent.csv: No such file"),
        ("line", "1 t.csv", "1\n", "either values or one table"),
        ("line", "1 2 --x a", None, "--x chooses the columns of a table"),
        ("line", "t.csv", "a,b\n1,2\n", "choose 1 of them with --x"),
        ("line", "t.csv", "x\n2024-01-01\n", "takes numbers"),
        ("line", "t.csv", "x\n1\n2 kg\n3\n", "t.csv: line 3"),
        ("line", "t.csv", "", "t.csv: the file is empty"),
        ("line", "1 --band 95", None, "--band must lie"),
        ("minimax", "-2.5 --band 0.9", None, "no meaning at p=inf"),
        ("days", "5", None, "takes dates"),
        ("days", "t.csv", "45000\n", "takes dates"),
        ("named", "1", None, "as in speed=1,angle=2"),
        ("named", "speed=1,speed=2", None, "each variable once"),
        ("named", "t.csv", "angle,v\n1,2\n", "the model takes speed, angle"),
        ("named", "t.csv --x 1 --x 1", "1,2\n", "a different column"),
    ],
)
def test_bad_points_are_refused(predict, kind, line, table, message):
    outcome = predict(kind, line, table)
    assert (outcome.status, outcome.out) == (2, "") and message in outcome.err


@pytest.mark.parametrize("command", ["predict {} 1", "export {} --to c"])
def test_what_is_not_a_model_is_refused(run, command):
    pq.plan(1, 4, rng=0).save("plan.json")
    Path("t.csv").write_text("1,2\n")
    for name, message in [
        ("plan.json", "is a plan"),
        ("none.json", "No such"),
        ("t.csv", "is not a"),
        (".", ""),
    ]:
        outcome = run(command.format(name))
        assert outcome.status == 2 and name in outcome.err and message in outcome.err
    assert f"polyquery {command.split()[0]} model.json" in run(command.split()[0] + " --help").out


@pytest.mark.parametrize("language", ["c", "python", "excel", "latex"])
def test_export_prints_what_the_library_gives(run, language):
    fit_of("named").save("model.json")
    expected = fit_of("named").to_code(language, name="drag")
    assert run(f"export model.json --to {language} --name drag").out == expected.removesuffix("\n") + "\n"


@pytest.mark.parametrize("precision", ["float32", "q0:8"])
def test_export_takes_a_precision(run, precision):
    fit_of("line").save("model.json")
    expected = fit_of("line").to_code("c", precision=precision)
    assert run(f"export model.json --to c --precision {precision}").out == expected
    refusal = run("export model.json --to c --precision q28")
    assert refusal.status == 2 and "use --precision 'q27:26'" in refusal.err


def test_export_overwrites_only_when_forced_and_never_the_model(run):
    fit_of("line").save("model.json")
    assert run("export model.json --to excel --cells B2 --out f.txt").out == ""
    assert run("export model.json --to c --out f.txt").status == 2
    assert Path("f.txt").read_text() == "=2*B2+3\n"
    assert run("export model.json --to c --out f.txt --force").status == 0
    assert "double f(double x)" in Path("f.txt").read_text()
    assert run("export model.json --to c --out model.json --force").status == 2 and pq.load("model.json")


@pytest.mark.parametrize(
    ("flags", "flag"),
    [("--to rust", "--to"), ("--to c --name exp", "--name"), ("--to c --cells A1", "--cells")],
)
def test_exports_refusals_name_the_flag(run, flags, flag):
    fit_of("line").save("model.json")
    outcome = run(f"export model.json {flags}")
    assert outcome.status == 2 and outcome.err.startswith(f"error: {flag} ")


def test_a_model_remembers_the_column_that_it_was_fitted_on(run):
    Path("t.csv").write_text("x,load,y\n7,0,3\n8,1,5\n")
    Path("other.csv").write_text("temp\n1\n")
    run("fit t.csv --x load --degree 1 --out t.json")
    assert run("predict t.json t.csv").out.split() == ["3.0", "5.0"]
    assert "load is column 1 ('temp')" in run("predict t.json other.csv").err


def test_quantiles_and_chances_of_the_output(run):
    pq.fit(lambda a, b: a - b, 1, domain={"a": (0, 1), "b": (0, 1)}, rng=0).save("model.json")
    found = printed(run("predict model.json --below -0.9 --quantile 0.125 --above 0.5 --quantile 1"))
    assert found == pytest.approx([-0.5, 1, 0.125, 0.005], rel=0.01)
    for line, problem in [("--quantile 95", "from 0 to 1"), ("0,1 --above 0", "take no values")]:
        assert problem in run(f"predict model.json {line}").err
