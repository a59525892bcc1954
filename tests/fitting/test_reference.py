"""Published answers: NIST's Statistical Reference Datasets, Williams' curve fits and Engel's data."""

import json

import numpy as np
import pytest
from statsmodels.datasets import engel

import polyquery as pq


@pytest.fixture(scope="module")
def answers(shared):
    return json.loads((shared / "reference" / "answers.json").read_text())


def table(shared, name):
    return np.genfromtxt(shared / "reference" / name, delimiter=",", names=True)


@pytest.mark.parametrize("name", ["Norris", "Pontius", "Filip", *(f"Wampler{k}" for k in range(1, 6))])
def test_nist_certified_coefficients(shared, answers, name):
    case = answers["nist"][name]
    data = table(shared, case["file"])
    fit = pq.fit_data(data["x"], data["y"], case["powers"][-1])
    digits = 7 if name.startswith("Wampler") else 11
    np.testing.assert_allclose(fit.coefficients(), np.array(case["coefficients"], float), rtol=10.0**-digits)


@pytest.mark.parametrize("name", ["Norris", "Pontius", "Filip", "NoInt1", "NoInt2", "Wampler3", "Wampler5"])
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
