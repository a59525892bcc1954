"""Published answers, from Python and from the command line. shared/reference/README.md credits the data."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import polyquery as pq


def printed(text):
    """A published number, to its last digit."""
    return pytest.approx(float(text), abs=0.5 * 10.0 ** -len(text.partition(".")[2]))


def numbers(outcome):
    assert outcome.status == 0, outcome.err
    return list(map(float, outcome.out.split()))


@pytest.fixture
def both(shared, run):
    """The results of `fit_data`, which must be those of the command. That leaves model.json."""

    def both(name, flags, from_frame):
        path = shared / "reference" / "bench" / f"{name}.csv"
        fit, said = from_frame(pd.read_csv(path)), run("fit", path, f"{flags} --json --out model.json").json
        for key in ("coefficients", "standard_errors", "covariance", "statistics", "maximum", "response"):
            assert said[key] == fit.to_dict()[key] == pq.load("model.json").to_dict()[key]
        return fit

    return both


def test_a_response_surface_in_blocks_is_that_of_rsm(both, run):
    fit = both(
        "chemreact",
        "--x Time --x Temp --y Yield --degree 2 --blocks Block",
        lambda rows: pq.fit_data(rows[["Time", "Temp"]], rows.Yield, 2, blocks=rows.Block),
    )
    found, best = fit.statistics(), {"Time": printed("86.86148"), "Temp": printed("176.67190")}
    assert found.effects[-1][:2] == ("block B2 - B1", printed("-4.45753"))
    assert (found.residual_sd, found.r_squared) == (printed("0.163"), printed("0.9981"))
    assert found.lack_of_fit[:2] == (printed("0.5307"), printed("0.6851"))
    assert fit.maximum().x == best and fit.to_dict()["stationary_point"]["kind"] == "peak"
    point, value = run("predict model.json --maximum").out.split()
    assert {name: float(x) for name, x in (part.split("=") for part in point.split(","))} == best
    assert numbers(run(f"predict model.json {point}")) == [float(value)]


def test_a_mixture_has_scheffes_coefficients(both):
    names = ["x1", "x2", "x3"]
    fit = both(
        "cornell_yarn",
        "--mixture x1,x2,x3 --degree 2",
        lambda rows: pq.fit_data(rows[names], rows.y, 2, mixture=names),
    )
    assert fit.coefficients() == pytest.approx([11.7, 9.4, 16.4, 19.0, 11.4, -9.6])


def test_a_calibration_is_that_of_investr(both, run):
    found = both("arsenic", "--degree 1", lambda rows: pq.fit_data(rows.actual, rows.measured, 1)).invert(
        3, 0.9
    )
    expected = [printed("2.9314"), printed("2.6035"), printed("3.2587")]
    assert [found.x, found.low, found.high] == expected
    assert numbers(run("predict model.json --invert 3 --band 0.9"))[:3] == expected


def test_the_thermometer_of_the_gum(both, run):
    fit = both("gum_h3", "--degree 1", lambda rows: pq.fit_data(rows.t, rows.b, 1))
    assert (fit.coefficients()[1], fit.standard_errors()[1]) == (printed("0.00218"), printed("0.00067"))
    assert fit.statistics().residual_sd == printed("0.0035")
    assert np.sqrt([1, 30] @ fit.covariance() @ [1, 30]) == printed("0.0041")
    value, _, high = numbers(run("predict model.json 30 --band 0.95"))
    assert (value, (high - value) / stats.t.ppf(0.975, 9)) == (printed("-0.1494"), printed("0.0041"))


def test_the_line_of_iso_28037(both, run):
    fit = both(
        "iso28037",
        "--degree 1 --sigma u --absolute-sigma",
        lambda rows: pq.fit_data(rows.x, rows.y, 1, sigma=rows.u, absolute_sigma=True),
    )
    assert list(fit.coefficients()) == [printed("1.867"), printed("1.757")]
    assert list(fit.standard_errors()) == [printed("0.465"), printed("0.120")]
    assert (fit.covariance()[0, 1], fit.statistics().chi_squared) == (printed("-0.050"), printed("1.665"))
    expected = [printed("4.913"), printed("0.322")]
    assert list(fit.invert(10.5, sigma=0.5)[:2]) == expected
    assert numbers(run("predict model.json --invert 10.5 --sigma 0.5"))[::3] == expected


def test_a_column_of_words_is_a_category(run):
    rows = [f"{t};{name};{t + 10 * (name == 'Pd')},5" for t in (1, 2, 3) for name in ("Pt", "Pd")]
    Path("t.csv").write_text("\n".join(["t;catalyst;yield", *rows, "4;;9"]))
    outcome = run("fit t.csv --x t --x catalyst --y yield --degree 1 --out model.json")
    assert "2 categories: 'Pd', 'Pt'" in outcome.err and "left out 1 of 7 rows" in outcome.err
    assert numbers(run("predict model.json 2,Pt catalyst=Pd,t=2")) == pytest.approx([2.5, 12.5])
    assert numbers(run("predict model.json t.csv"))[-2:] == pytest.approx([13.5, np.nan], nan_ok=True)
    assert "left out 1 of 7 rows" in pq.load("model.json").to_dict()["warnings"][0]
    assert "unknown level 'Au'" in run("predict model.json 2,Au").err
    assert "line 3, column 2" in run("fit t.csv --x t --x catalyst --y yield --var catalyst=Pt,Ni").err


def test_readings_in_a_table_and_one_that_has_no_x(run):
    Path("t.csv").write_text("dose,signal\n0,0.1\n1,1.9\n2,4.1\n3,5.9\n")
    Path("new.csv").write_text("tube,signal\n1,3\n2,99\n3,\n4,1\n")
    run("fit t.csv --degree 1 --out model.json")
    outcome = run("predict model.json new.csv --invert")
    assert numbers(outcome)[::4] == pytest.approx([1.5, np.nan, np.nan, 0.4796], abs=1e-4, nan_ok=True)
    assert "number 2: no x from 0 to 3 gives 99" in outcome.err
    assert run("predict model.json --invert 99").status == 2
    assert numbers(run("predict model.json 1 --new"))[1:] == list(pq.load("model.json").band(1, new=True))
    for line in ("1 --sigma 2", "1 --maximum", ""):
        assert run(f"predict model.json {line}").status == 2
