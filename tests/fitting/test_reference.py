"""Published answers: NIST's Statistical Reference Datasets, Williams' curve fits and Engel's data."""

import json
from fractions import Fraction

import numpy as np
import pytest
from statsmodels.datasets import engel

import polyquery as pq

# NIST's certified coefficients of the two sets whose y is that very polynomial, at x = 0, 1, ..., 20.
WAMPLER = {"Wampler1": "1 1 1 1 1 1", "Wampler2": "1 0.1 0.01 0.001 0.0001 0.00001"}


@pytest.mark.parametrize("name", WAMPLER)
def test_nist_polynomials_without_noise(name):
    certified = [Fraction(text) for text in WAMPLER[name].split()]
    y = [float(sum(c * x**k for k, c in enumerate(certified))) for x in range(21)]
    fit = pq.fit_data(range(21), y, 5)
    np.testing.assert_allclose(fit.coefficients(), np.array(certified, float), rtol=1e-7)


def test_nist_line_without_an_intercept():
    """NoInt1, whose y is x + 70, with NIST's certified slope and its standard deviation."""
    x = np.arange(60, 71)
    fit = pq.fit_data(x, x + 70, powers=[1])
    np.testing.assert_allclose(fit.coefficients(), [0, 2.07438016528926], rtol=1e-11)
    np.testing.assert_allclose(fit.standard_errors(), [0, 0.0165289256198347], rtol=1e-7)


@pytest.fixture(scope="module")
def answers(shared):
    return json.loads((shared / "reference" / "answers.json").read_text())


def table(shared, name):
    return np.genfromtxt(shared / "reference" / name, delimiter=",", names=True)


@pytest.mark.parametrize("name", ["Norris", "Pontius", "Filip", "Wampler3", "Wampler4", "Wampler5"])
def test_nist_certified_coefficients(shared, answers, name):
    case = answers["nist"][name]
    data = table(shared, case["file"])
    fit = pq.fit_data(data["x"], data["y"], case["powers"][-1])
    digits = 7 if name.startswith("Wampler") else 11
    np.testing.assert_allclose(fit.coefficients(), np.array(case["coefficients"], float), rtol=10.0**-digits)


@pytest.mark.parametrize("name", ["Norris", "Pontius", "Filip", "NoInt2", "Wampler3", "Wampler5"])
def test_nist_certified_standard_deviations(shared, answers, name):
    case = answers["nist"][name]
    data, powers = table(shared, case["file"]), case["powers"]
    fit = pq.fit_data(data["x"], data["y"], powers=powers)
    np.testing.assert_allclose(
        fit.standard_errors()[powers], np.array(case["coefficient_sd"], float), rtol=1e-7
    )
    if powers[0]:
        np.testing.assert_allclose(
            fit.coefficients(), np.array([0, *case["coefficients"]], float), rtol=1e-11
        )
        assert fit.standard_errors()[0] == 0


@pytest.mark.parametrize("index", range(4))
def test_williams(shared, answers, index):
    case, data = answers["williams"][index], table(shared, "williams.csv")
    fit = pq.fit_data(data["x"], data["y"], case["degree"], p=float(case["p"]))
    np.testing.assert_allclose(fit.coefficients(), np.array(case["coefficients"], float), rtol=0, atol=5e-7)
    assert fit.error * len(data) ** (1 / fit.p) == pytest.approx(float(case["objective"]), rel=1e-9)


def test_engel_median_regression():
    data = engel.load_pandas().data
    fit = pq.fit_data(data.income, data.foodexp, 1, p=1)
    np.testing.assert_allclose(fit.coefficients(), [81.4822474, 0.5601806], rtol=0, atol=5e-8)


def test_longley(shared, answers):
    case = answers["nist"]["Longley"]
    data = table(shared, case["file"])
    fit = pq.fit_data({name: data[name] for name in data.dtype.names if name != "y"}, data["y"], 1)
    np.testing.assert_allclose(fit.coefficients(), np.array(case["coefficients"], float), rtol=1e-10)
    np.testing.assert_allclose(fit.standard_errors(), np.array(case["coefficient_sd"], float), rtol=1e-7)
