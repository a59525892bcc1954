import datetime
import math
import re

import numpy as np
import pytest
import sympy

import polyquery as pq
from tests.fits import KINDS, NOISE, TABLE, WAVE, U, fit_of, numbers_for, points_for, values_at

EPOCH = np.datetime64("1899-12-30")
SPREADSHEET = {
    "LN": math.log,
    "ASINH": math.asinh,
    "DATE": lambda *date: (datetime.date(*date) - EPOCH.item()).days,
}


def gap(values, fit, rows):
    expected = values_at(fit, rows)
    return np.abs(np.array(values, float) - expected).max() / (np.abs(expected).max() or 1)


def in_cells(formula, row):
    """With neither ^ nor % in it, a formula means the same to Python."""
    assert re.fullmatch(r"=[-+*/(),.0-9A-Z]+", formula) and "**" not in formula
    return eval(formula[1:], SPREADSHEET | dict(zip(["A1", "B1", "C1"], row, strict=False)))


@pytest.mark.parametrize("kind", sorted({*KINDS} - {"far outlier", "high surface"}))
def test_excel_agrees_with_numbers_of_15_digits(kind):
    fit, rows = fit_of(kind), numbers_for(fit_of(kind))
    formula, cells = fit.to_code("excel"), rows
    if fit.origin is not None:
        cells = (points_for(fit) - (np.timedelta64(0, "D") if kind == "durations" else EPOCH))[
            :, None
        ] / np.timedelta64(1, "D")
    assert max(len(digits.replace(".", "").strip("0")) for digits in re.findall(r"[\d.]+", formula)) <= 15
    # A cell's date is known to about a microsecond.
    assert gap([in_cells(formula, row) for row in cells.tolist()], fit, rows) < (
        1e-9 if fit.origin is not None else 1e-12
    )


def test_excel_keeps_a_shifted_variable_and_reads_the_cells_it_is_given():
    assert fit_of("line").to_code("excel", cells="$b$2") == "=2*$B$2+3"
    assert "(A1-1700000030)/30" in fit_of("unix cubic").to_code("excel")
    moved = fit_of("named").to_code("excel", cells=["D4", "C4"])
    assert moved == fit_of("named").to_code("excel").replace("A1", "D4").replace("B1", "C4")


@pytest.mark.parametrize(
    "cells", ["A1", "A1,$A$1", "A1,B0", "A1,XFE1", "A1,B1048577", "A1,B1)+CMD(", "A1,B1:B2"]
)
def test_cells_that_are_not_one_for_each_variable_are_refused(cells):
    with pytest.raises(ValueError, match=r"^cells must"):
        fit_of("named").to_code("excel", cells=cells)


def test_what_excel_cannot_hold_is_refused_or_warned_of():
    with pytest.raises(ValueError, match=r"Excel: it takes \d+ nested levels"):
        pq.fit_data(np.cos(np.pi * U), WAVE, 70).to_code("excel")
    with pytest.raises(ValueError, match=r"Excel: it takes [\d,]+ characters"):
        pq.fit_data(np.random.default_rng(0).uniform(size=(723, 8)), np.tile(NOISE, 3), 4).to_code("excel")
    with pytest.raises(ValueError, match="Excel: its numbers need more digits"):
        fit_of("far outlier").to_code("excel")
    with pytest.raises(ValueError, match="Excel's dates run from 1900-03-01"):
        pq.fit_data(np.datetime64("1900-01-01") + np.arange(len(U)), WAVE, 1).to_code("excel")
    with pytest.warns(pq.FitWarning, match="written for Excel, this fit loses accuracy"):
        fit_of("high surface").to_code("excel")


def as_python(latex):
    """The formula's equations, with definitions first."""
    for pattern, replacement in [
        (r"\\left|\\right", ""),
        (r" \\times 10\^\{(-?\d+)\}", r"e\1"),
        (r"_\{(\d+),?(\d*)\}", r"_\1_\2"),
        (r"\\mathrm\{(\w+)\}", r"\1"),
        (r"\\frac\{(.*?)\}\{(.*?)\}", r"((\1)/\2)"),
        (r"\^\{(\d+)\}", r"**\1"),
        (r"\\,", "*"),
        (r"\\ln", "log"),
    ]:
        latex = re.sub(pattern, replacement, latex)
    first, *definitions = (part for part in latex.split(",\n\\quad ") if " = " in part)
    call, result = first.split(" = ")
    return "\n    ".join([f"def {call}:", *definitions, f"return {result}"])


@pytest.mark.parametrize("kind", KINDS)
def test_latex_has_the_digits_to_be_used_as_written(kind):
    fit, rows, namespace = fit_of(kind), numbers_for(fit_of(kind)), {"log": math.log, "arsinh": math.asinh}
    exec(as_python(fit.to_code("latex")), namespace)
    assert gap([namespace["f"](*row) for row in rows.tolist()], fit, rows) < 2e-6


def test_latex_reads_as_a_person_would_write_it():
    assert fit_of("line").to_code("latex", name="sigma") == r"\sigma(x) = 3 + 2\,x"
    assert fit_of("unix cubic").to_code("latex").endswith(r"\quad u = \frac{x - 1700000030}{30}")
    assert pq.fit_data(U, U**2 - U, 2).to_code("latex") == "f(x) = -x + x^{2}"


def test_latex_parses_whatever_the_names():
    parser = pytest.importorskip("matplotlib.mathtext").MathTextParser("path")
    odd = pq.fit_data(dict(zip([r"}\input{a}$%", "θ", "a_b^c"], TABLE.T, strict=True)), WAVE, 1).to_code(
        "latex"
    )
    assert odd.startswith(r"f(\mathrm{input\_a}, \theta, \mathrm{a\_b\_c}) = ")
    for latex in [odd, *(fit_of(kind).to_code("latex") for kind in ("nanoseconds", "heavy tails"))]:
        assert parser.parse("$" + latex.replace("\n", " ") + "$").width > 100


@pytest.mark.parametrize("kind", sorted({*KINDS} - {"high surface", "odd 41", "relative"}))
def test_sympy_agrees_when_substituted_and_when_compiled(kind):
    fit, rows = fit_of(kind), numbers_for(fit_of(kind))
    symbols = sympy.symbols(
        fit.names or ([f"x{j + 1}" for j in range(rows.shape[1])] if rows.shape[1] > 1 else ["x"])
    )
    expression = fit.to_sympy()
    function = sympy.lambdify(symbols, expression, "math")
    assert gap([function(*row) for row in rows.tolist()], fit, rows) < 1e-12
    value = float(expression.subs(dict(zip(symbols, rows[2].tolist(), strict=True))))
    assert abs(value - values_at(fit, rows)[2]) <= 1e-12 * np.abs(values_at(fit, rows)).max()


def test_sympy_is_plain_where_it_can_be_and_keeps_the_users_names():
    x = sympy.Symbol("x")
    assert fit_of("line").to_sympy() == 2 * x + 3
    assert fit_of("unix cubic").to_sympy().has(x - 1700000030)
    named = pq.fit_data({"a, b": TABLE[:, 0], "E": TABLE[:, 1]}, WAVE, 1).to_sympy()
    assert named.free_symbols == {sympy.Symbol("a, b"), sympy.Symbol("E")}


def test_a_surface_whose_powers_cancel_is_written_through_roots():
    rows = np.column_stack([np.cos(np.pi * U), TABLE[:, 0]])
    fit = pq.fit_data(rows, NOISE, [14, 0])
    assert fit.to_code("excel").count("A1") > 14 * 15 / 2 - 1
    assert gap([in_cells(fit.to_code("excel"), row) for row in rows[:9].tolist()], fit, rows[:9]) < 1e-12
    assert gap(sympy.lambdify(sympy.Symbol("x1"), fit.to_sympy())(rows[:, 0]), fit, rows) < 1e-12
