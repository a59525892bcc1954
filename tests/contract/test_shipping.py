"""A fit is the same once it is saved, pickled or exported."""

import html
import pickle
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal

import polyquery as pq
from tests.compiled import stated_rounding
from tests.contract.kinds import CASES, each_case
from tests.contract.recording import recorded

FIELDS = """degree p quantile method names error gap converged message n_rows n_queries x y failures terms
    unit response"""
EXPORTED = 1e-3  # of the fit's error: an export that moves by more must warn


def behaviour(fit, x):
    """All that a fit says, with its warnings and refusals."""
    methods = {
        "values": lambda: fit(x),
        "gradient": lambda: fit.gradient(x),
        "band": lambda: fit.band(x),
        "standard_errors": fit.standard_errors,
        "prediction_error": lambda: fit.prediction_error,
        "coefficients": fit.coefficients,
        "moments": lambda: (fit.mean(), fit.variance()),
        "sobol": lambda: (fit.sobol().first_order, fit.sobol().total),
        "covariance": fit.covariance,
        "new": lambda: fit.band(x, 0.8, new=True),
        "statistics": lambda: str(fit.statistics()),
        "optimum": lambda: (tuple(fit.maximum()), tuple(fit.minimum())),
        "text": lambda: (str(fit), repr(fit), fit.formula()),
    }
    said = {name: getattr(fit, name) for name in FIELDS.split()} | {"origin": str(fit.origin)}
    for name, method in methods.items():
        try:
            said[name] = recorded(method)
        except ValueError as error:
            is_tied = name == "sobol" and "need independent variables" in str(error)
            assert is_tied or name in ("band", "standard_errors", "covariance", "new", "statistics")
            said[name] = "refused"
    return said


@each_case()
def test_save_and_load(case, tmp_path):
    first, second = tmp_path / "first.json", tmp_path / "second.json"
    case.usual.save(first)
    loaded = pq.load(first)
    assert type(loaded) is type(case.usual)
    assert_equal(behaviour(loaded, case.points()), behaviour(case.usual, case.points()))
    loaded.save(second)
    assert second.read_bytes() == first.read_bytes()


@each_case()
def test_pickle(case):
    copy = pickle.loads(pickle.dumps(case.usual))
    assert type(copy) is type(case.usual)
    assert_equal(behaviour(copy, case.points()), behaviour(case.usual, case.points()))
    with pytest.raises(AttributeError):
        copy.error = 0
    assert copy.x is None or not (copy.x.flags.writeable or copy.y.flags.writeable)


@each_case()
def test_exported_python_gives_the_fits_values(case):
    fit, columns = case.usual, case.kind.argument(case.probes).T
    exec(fit.to_code("python", name="model"), names := {})
    values = names["model"](*columns)
    assert_allclose(values, fit(case.points()), rtol=1e-12, atol=EXPORTED * fit.error, strict=True)
    assert names["model"](*columns[:, 0]) == pytest.approx(values[0], rel=1e-12)


@each_case()
def test_the_other_exports_are_produced(case):
    fit = case.usual
    assert "double model(double " in fit.to_code("c", name="model")
    assert fit.to_code("excel").startswith("=") and "A1" in fit.to_code("excel")
    assert "g(" in fit.to_code("latex", name="g")
    assert len(fit.to_sympy().free_symbols) == np.count_nonzero(fit.terms.any(axis=0))


@pytest.mark.parametrize("case", {str(case).rpartition(",")[0]: case for case in CASES}.values(), ids=str)
def test_narrow_c_loses_only_its_last_bits_or_is_refused_by_name(case):
    fit = case.usual
    size = 1 if case.kind.is_relative else np.abs(fit(case.points())).max()
    assert stated_rounding(fit.to_code("c", precision="float32")) < 1e-5 * size
    try:
        assert stated_rounding(fit.to_code("c", precision="q10")) <= 1.01 * 2**-10
    except pq.InputError as error:
        assert error.parameter == "precision" and "is for polynomials in one number" in error.problem


@each_case()
def test_the_report_and_the_notebooks_table(case, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)  # the pictures would take most of the time
    case.usual.save(tmp_path / "model.json")
    loaded = pq.load(tmp_path / "model.json")
    loaded.report(tmp_path / "fit.html")
    page = html.unescape((tmp_path / "fit.html").read_text(encoding="utf-8"))
    assert case.usual.to_code("c") in page and f"method {case.usual.method}" in page
    assert loaded._repr_html_() == case.usual._repr_html_()
