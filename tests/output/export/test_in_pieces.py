"""A fit in pieces in every language, also at its breaks and just before them."""

import bisect
import json
import math
import re
from functools import cache

import mpmath
import numpy as np
import pytest
import sympy

import polyquery as pq
from tests.output.export.test_programs import assert_close, python_function, run_c  # noqa: F401

T = np.linspace(0, 1, 200)
Y = 2 + np.sin(9 * T) + (T > 0.6)
KINDS = {
    "cubic": lambda: pq.fit_data(T, Y, 3, pieces=7),
    "steps": lambda: pq.fit_data(T, Y, 0, pieces=[0.25, 0.6]),
    "jumps in unix time": lambda: pq.fit_data(1.7e9 + 64 * T, Y, 4, pieces=[1.7e9 + 16], continuity=-1),
    "tiny": lambda: pq.fit_data(1e-90 * T, Y, 5, pieces=3),
    "logarithms": lambda: pq.fit_data(10 ** (6 * T), -Y, 2, pieces=4, xscale="log", yscale="log"),
    "named as a table": lambda: pq.fit_data({"c0": T}, Y, 1, pieces=3, domain={"c0": (0, 1)}),
}


@cache
def case(kind):
    """The fit, some points, and its values there."""
    fit = KINDS[kind]()
    ends = fit.breaks
    x = np.concatenate([ends, np.nextafter(ends[1:], -np.inf), ends[:-1] + np.diff(ends) / 3])
    return fit, x, fit(x[:, None] if fit.names else x)


def test_c_compiles_strictly_and_agrees(run_c):  # noqa: F811
    names = dict(zip(KINDS, ["table", "breaks", "piece", "mid", "c1", "f"], strict=True))
    calls = [(name, x[None]) for kind, name in names.items() for x in case(kind)[1]]
    values = run_c([case(kind)[0].to_code("c", name=name) for kind, name in names.items()], calls)
    for kind, name in names.items():
        assert_close(values[[called == name for called, _ in calls]], case(kind)[2])


def test_c_for_several_outputs(run_c):  # noqa: F811
    fits = pq.fit_data(T, np.outer(Y, np.arange(1, 11)), 2, pieces=3)
    last = "double last(double x) { double out[10]; f(x, out); return out[9]; }\n"
    assert_close(run_c([fits.to_code("c"), last], [("last", x[None]) for x in T[::40]]), fits(T[::40])[:, 9])


@pytest.mark.parametrize("kind", KINDS)
def test_python_and_sympy_agree(kind):
    fit, x, values = case(kind)
    f, expression = python_function(fit), fit.to_sympy()
    assert_close(f(x[None]), values[None])
    assert isinstance(f(x[0]), float)
    assert math.isnan(f(math.nan))
    evaluated = sympy.lambdify(list(expression.free_symbols), expression, "mpmath")
    assert_close(np.array([evaluated(mpmath.mpf(it)) for it in x.tolist()], float), values)


@pytest.mark.parametrize("kind", KINDS)
def test_excel_agrees(kind):
    (fit, x, values), functions = case(kind), {"LN": math.log, "EXP": math.exp}
    functions |= {"CHOOSE": lambda k, *cases: cases[k - 1], "MATCH": lambda x, at, _: bisect.bisect(at, x)}
    formula = fit.to_code("excel")[1:].replace("{", "[").replace("}", "]")
    assert_close(np.array([eval(formula, functions | {"A1": it}) for it in x.tolist()]), values)


def test_excel_refuses_too_many_pieces():
    with pytest.raises(ValueError, match=r"a cell holds 8,192; lower the degree or use fewer pieces"):
        pq.fit_data(T, Y, 3, pieces=120).to_code("excel")


def test_formulas_read_as_a_person_would_write_them():
    x = np.arange(9.0)
    fit = pq.fit_data(x, np.where(x < 3, 1 + 2 * x, 7), 1, pieces=[3])
    assert fit.formula() == "1 + 2x for x < 3; 7 for x ≥ 3"
    assert fit.to_code("latex").splitlines() == [
        r"f(x) = \left\{\begin{array}{ll}",
        r"1 + 2\,x & x < 3 \\",
        r"7 & 3 \le x",
        r"\end{array}\right.",
    ]


def test_shifted_pieces_have_the_digits_to_be_used_as_written():
    fit, x = case("jumps in unix time")[0], 1.7e9 + 40
    text = fit.formula().split("; ")[1].split(" for ")[0]
    assert eval(re.sub(r"(\d) ?\(", r"\1*(", text).replace("^", "**"), {"x": x}) == pytest.approx(
        fit(x), 1e-6
    )
    text = re.sub(r"\\left|\\right|[{}]", "", fit.to_code("latex").splitlines()[2].split(" & ")[0])
    text = text.replace(r" \times 10^", "e").replace(r"\,", "*").replace("^", "**")
    assert eval(text, {"x": x}) == pytest.approx(fit(x), 1e-6)


@pytest.mark.parametrize(
    ("field", "value"), [("edges", [0, 0.6, 0.25, 1]), ("continuity", [0, -1]), ("coefficients", [1.0, 2.0])]
)
def test_a_damaged_file_is_refused(field, value, tmp_path):
    case("steps")[0].save(path := tmp_path / "model.json")
    document = json.loads(path.read_text())
    document["polynomial"][field] = value
    path.write_text(json.dumps(document))
    with pytest.raises(ValueError, match=f"polynomial.{field} must"):
        pq.load(path)


def test_the_plot_marks_the_breaks_and_draws_a_jump_upright():
    figure = pytest.importorskip("matplotlib.figure").Figure()
    lines = {line.get_label(): line for line in case("steps")[0].plot(figure.subplots()).lines}
    assert lines["breaks"].get_xdata().tolist() == [0.25, 0.6]
    assert {0.6, np.nextafter(0.6, 0)} <= set(lines["fit"].get_xdata())


@pytest.mark.parametrize(("at", "start"), [(np.nextafter(0.5, 1), "0.500000000000001"), (0.1, "0.1")])
def test_excel_keeps_a_round_number_on_its_side_of_a_jump(at, start):
    assert f",{start}}}" in pq.fit_data(T, Y, 0, pieces=[at]).to_code("excel")
