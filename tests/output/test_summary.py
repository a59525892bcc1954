import math
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st

import polyquery as pq
from polyquery.output import facts
from polyquery.output.digits import with_error
from tests.output import experiments


def row(text, term, table=0):
    """The cells after a term's name, in the first or a later table that has it."""
    return re.findall(rf"^    {re.escape(term)}  +(.*)$", text, re.MULTILINE)[table].split()


@given(st.floats(-1e6, 1e6), st.floats(1e-6, 1e6), st.integers(-290, 290))
def test_a_value_is_rounded_to_the_second_digit_of_its_error(value, error, power):
    value, error = value * 10.0**power, error * 10.0**power
    texts = with_error(value, error)
    assert float(texts[1]) == float(f"{error:.1e}") and not re.match(r"-[0.]*(e|$)", texts[0])
    step = 10.0 ** (int(f"{error:.1e}".partition("e")[2]) - 1)
    assert abs(float(texts[0]) - value) <= 0.5001 * step + 1e-15 * abs(value)
    assert len({len(text.partition(".")[2]) for text in texts}) == 1


def test_the_published_analysis_of_a_reaction_can_be_read_off(shared):
    """The answers are those of R's rsm, for the data of Myers, Montgomery and Anderson-Cook."""
    data = pd.read_csv(shared / "reference/bench/chemreact.csv")
    text = str(pq.fit_data(data[["Time", "Temp"]], data.Yield, 2, blocks=data.Block))
    assert text.startswith("Yield = -1401.47") and "Sobol" not in text
    assert row(text, "block B2 - B1")[:2] == ["-4.458", "0.087"]
    assert "residual standard deviation 0.1632 on 7 degrees" in text and "R² 0.9981," in text
    assert "lack of fit: F 0.5307 on 3 and 4 degrees of freedom, p 0.6851" in text
    assert re.search(r"a peak of \S+ at Time = 86.86148, Temp = 176.6719, which is the maximum", text)


def test_the_published_calibration_line_can_be_read_off(shared):
    """ISO/TS 28037:2010 has 1.867(465) + 1.757(120) x."""
    data = pd.read_csv(shared / "reference/bench/iso28037.csv")
    text = str(pq.fit_data(data.x, data.y, 1, sigma=data.u, absolute_sigma=True))
    assert (row(text, "1"), row(text, "x")) == (["1.87", "0.47"], ["1.76", "0.12"])
    assert "χ² 1.665 on 4 degrees" in text and "covariance is -0.050" in text and "0.6451 sigma" in text


def test_the_tables_agree_with_statsmodels():
    x, y = experiments.hill()
    text = str(pq.fit_data(x, y, 2))
    coded = [(values - values.mean()) / (np.ptp(values) / 2) for values in x.values()]
    for table, (a, b) in enumerate([x.values(), coded]):
        result = sm.OLS(y, np.column_stack([a**0, a, b, a * a, a * b, b * b])).fit()
        for i, term in enumerate(["1", "time", "temp", "time^2", "time*temp", "temp^2"]):
            value, error, *test = row(text, term, table)
            assert float(error) == float(f"{result.bse.iloc[i]:.2g}")
            assert abs(float(value) - result.params.iloc[i]) <= 0.05 * float(error)
            assert test[:1] == [f"{result.tvalues.iloc[i]:.2f}"] * table


def test_the_first_line_gives_the_fits_values_in_the_columns_names():
    x, y = experiments.hill()
    fit = pq.fit_data(pd.Series(x["temp"], name="temp"), y, 2)
    name, expression = str(fit).splitlines()[0].split(" = ")
    value = eval(expression.replace(" temp", "*temp").replace("^", "**"), {"temp": 171.0})
    assert name == "strength" and value == pytest.approx(fit(171), abs=1e-3 * fit.error)


def test_the_coefficients_are_those_of_a_shifted_formula():
    x = 1.7e9 + np.arange(61)
    text = str(pq.fit_data(x, (x - x[30]) ** 3 / 30**3 + 0.01 * np.sin(x), 3))
    assert "u = (x - 1700000030)/30" in text and float(row(text, "u^3")[0]) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(
    ("f", "expected"),
    [
        (lambda a, b: 2 - (a - 0.5) ** 2 - b * b, "a peak of 2 at a = 0.5, b = 0"),
        (lambda a, b: 1 + (a - 3) ** 2 + b * b, "a trough of 1 at a = 3, b = 0, outside the domain"),
        (lambda a, b: 4 + a * a - b * b, "a saddle of 4 at a = 0, b = 0"),
        (lambda a, b: 3 - (a - b) ** 2, "a ridge through 3 at"),
    ],
)
def test_a_quadratics_stationary_point_is_named(f, expected):
    assert expected in str(pq.fit(f, 2, domain={"a": (-1, 1), "b": (-1, 1)}, rng=0))


def test_runs_are_called_runs():
    design = pq.plan(1, 6, domain=(0, 1), rng=0)
    fit = design.fit(np.sin(design.points))
    assert "6 runs" in str(fit) and "6 runs" in repr(fit) and "call" not in str(fit)


def test_other_norms_say_what_has_no_meaning():
    text = str(pq.fit_data(*experiments.hill(), 2, p=math.inf))
    assert "maximum residual of the rows" in text and "no meaning at p = inf" in text
    assert not re.search(r"R² \d|standard error", text)


def test_a_lack_of_fit_is_said_once():
    x = np.repeat(np.arange(7.0), 3)
    fit = pq.fit_data(x, np.sin(x / 2) + 0.001 * np.sin(np.arange(21) ** 2), 2)
    assert str(fit).count("significant lack of fit") == 1


def test_simple_fits_and_functions_stay_short():
    assert len(str(pq.fit_data([0, 1, 2], [3, 5, 7], 1)).splitlines()) == 3
    assert len(str(pq.fit(math.exp, 5)).splitlines()) == 3


def test_a_large_fit_is_printed_without_a_search_or_its_effects(monkeypatch):
    for name in ("optima_of", "statistics_of"):
        monkeypatch.setattr(facts, name, None)
    x = np.random.default_rng(0).random((500, 8))
    text = str(pq.fit_data(x, np.sin(x.sum(axis=1)), 3))
    assert "R² 0.9" in text and "statistics() has the effects" in text and "to_code()" in text


@pytest.mark.parametrize("scale", [0.0, 1e-300, 1e300])
def test_any_size_of_y_is_printed_without_a_warning(scale):
    x, y = experiments.hill()
    for points in (x, x["time"]):
        text = str(pq.fit_data(points, scale * y, 2))
        assert not re.search(r"\b(nan|inf)\b", text) and ("peak" in text) == bool(scale)


def test_names_cannot_break_a_line_or_steer_the_terminal():
    x, y = experiments.hill()
    text = str(pq.fit_data({"a\nb": x["time"], "\x1b[2J": x["temp"]}, y, 2))
    assert "\x1b" not in text and row(text, "a b")


def test_a_peak_between_levels_is_not_called_the_maximum():
    x = np.repeat([1, 2, 4, 8], 2)
    text = str(pq.fit_data(x, x * (7.0 - x), 2, domain=pq.Levels([1, 2, 4, 8])))
    assert "a peak of 12.25 at x = 3.5\n" in text and "maximum: 12 at x = 4" in text
