import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from polyquery.files.formula import FUNCTIONS, MAX_DEPTH, evaluate_constant, parse_formula


@pytest.mark.parametrize(
    ("text", "at_three"),
    [
        ("1 + 2*x^2", 19),
        ("-x^2", -9),
        ("2^x^2", 512),
        ("x**-1", 1 / 3),
        ("7", 7),
        (" x % 2 ", 1),
        ("−2·π", -2 * math.pi),
        ("max(x, 1, 5) + log(9, x) + sign(-x)", 6),
        ("sqrt(-x) if x < 0 else x", 3),
        ("(2 < x <= 3) + (0 < x < 1)", 1),
        ("+".join(["x"] * MAX_DEPTH), 3 * MAX_DEPTH),
    ],
    ids=lambda value: str(value)[:30],
)
def test_values(text, at_three):
    value = parse_formula(text)(3.0)
    assert type(value) is float
    assert value == pytest.approx(at_three, rel=1e-15)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_function_can_be_called(name):
    arguments = ", ".join(["1.5" if name == "acosh" else "x"] * FUNCTIONS[name][1][0])
    assert math.isfinite(parse_formula(f"{name}({arguments})")(0.5))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("2x", r"'2x'.*2\*x"),
        ("2 x", r"2\*x"),
        ("2(x + 1)", "write products with"),
        ("x(x + 1)", "write products with"),
        ("t + 1", "unknown name 't'"),
        ("sine(x)", "did you mean sin"),
        ("sin x", "needs parentheses"),
        ("sin(x, 2)", "cannot take 2 arguments"),
        ("np.sin(x)", "write sin on its own"),
        ("y = x", "right-hand side"),
        ("1,5*x", "decimal mark"),
        ("x²", r"x\^2"),
        ("x # + 1", "cannot contain '#'"),
        ("(x", "never closed"),
        ("2j", "not a real number"),
        ("0x2", "write products with"),
        ("1" + "0" * 400, "too large"),
        ("x // 2", "may use only"),
        ("open(1)", "unknown function"),
        ("x.real", "no modules or attributes"),
        ("x+" * 6000, "longer than"),
        ("(" * 300 + "x" + ")" * 300, "levels"),
        ("-" * 9000 + "x", "levels"),
        ("x+" * 4000 + "x", "levels"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(text, message):
    with pytest.raises(ValueError, match=message):
        parse_formula(text)


@pytest.mark.parametrize("text", ["9**9**9", "floor(9)^floor(9)^floor(9)", "(-8)^(1/3)", "1/0"])
def test_a_constant_without_a_real_value(text):
    with pytest.raises(ValueError, match="has no value"):
        evaluate_constant(text)


def test_nan_is_not_hidden():
    assert math.isnan(parse_formula("max(0, x*1e308*9 - x*1e308*9)")(1.0))


@settings(max_examples=300)
@given(st.lists(st.sampled_from([*"x2.+-*/^(),<= e", "sin", "max", " if ", " else ", " not "]), max_size=12))
def test_any_text_gives_a_float_or_a_message(pieces):
    try:
        value = parse_formula("".join(pieces))(0.5)
    except (ValueError, ArithmeticError) as error:
        assert str(error)
    else:
        assert type(value) is float
