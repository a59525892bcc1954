import dataclasses
import datetime
import math
import shutil
import subprocess

import numpy as np
import pytest

import polyquery as pq
from polyquery.models.newton import NewtonModel
from tests.fits import KINDS, NOISE, TABLE, WAVE, U, fit_of, numbers_for, points_for, values_at

STRICT = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic"]
AWKWARD = [
    *["double", "lambda", "f", "f_", "u1", "y", "z2", "p1_1", "log", "np", "float", "NAN", "M_PI", "_Bool"],
    *[
        "a b",
        "a-b",
        "a_b",
        "µ",
        "μ",
        "温度",
        "2nd",
        "x" * 99,
        "x" * 98,
        "*/ oops /*",
        '"""\nraise',
        "??/",
        "a\\",
    ],
]


@pytest.fixture
def run_c(tmp_path):
    """Compile sources, and print each of some calls."""
    if not (compiler := shutil.which("cc") or shutil.which("gcc")):
        pytest.skip("there is no C compiler")

    def run(sources, calls):
        prints = "".join(
            f'printf("%.17g\\n", {name}({", ".join(map(repr, row.tolist()))}));\n' for name, row in calls
        )
        program = "".join(sources) + f"#include <stdio.h>\nint main(void) {{\n{prints}return 0;\n}}\n"
        (tmp_path / "fit.c").write_text(program, "ascii")
        subprocess.run([compiler, *STRICT, "fit.c", "-o", "fit", "-lm"], cwd=tmp_path, check=True)
        return np.array(subprocess.check_output([tmp_path / "fit"]).split(), float)

    return run


def python_function(fit, name="f"):
    namespace = {}
    exec(fit.to_code("python", name=name), namespace)
    return namespace[name]


def assert_close(values, expected, tolerance=1e-12):
    assert np.shape(values) == np.shape(expected)
    assert np.abs(values - expected).max() <= tolerance * np.abs(expected).max()


def test_c_compiles_strictly_and_agrees_for_every_kind(run_c):
    fits = {f"fit{index}": fit_of(kind) for index, kind in enumerate(KINDS)}
    calls = [(name, row) for name, fit in fits.items() for row in numbers_for(fit)]
    values = run_c([fit.to_code("c", name=name) for name, fit in fits.items()], calls)
    for name, fit in fits.items():
        assert_close(values[[called == name for called, _ in calls]], values_at(fit, numbers_for(fit)))


@pytest.mark.parametrize("degree", [24, 200])
@pytest.mark.parametrize("span", [60, 86400 * 365])
def test_high_degrees_in_unix_time_agree_to_1e_8(run_c, degree, span):
    x = 1.7e9 + span * np.sin(np.pi / 2 * U) ** 2
    fit, fresh = pq.fit_data(x, 100 * WAVE, degree), 1.7e9 + span * TABLE[:, :1]
    assert np.abs(run_c([fit.to_code("c")], [("f", row) for row in fresh]) - fit(fresh[:, 0])).max() < 1e-8
    assert np.abs(python_function(fit)(fresh) - fit(fresh)).max() < 1e-8


@pytest.mark.parametrize("kind", KINDS)
def test_python_agrees_on_arrays_and_on_floats(kind):
    fit, rows = fit_of(kind), numbers_for(fit_of(kind))
    function = python_function(fit)
    assert_close(function(*rows.T), values_at(fit, rows))
    assert isinstance(value := function(*rows[2].tolist()), float) and value == function(*rows.T)[2]


def test_python_needs_no_import_and_computes_in_float64():
    fit = pq.fit_data(np.arange(-100, 101), np.arange(-100, 101) ** 4, powers=[4])
    assert "import" not in fit.to_code("python")
    for dtype in (np.int8, np.float32):
        assert_close(python_function(fit)(np.array([99], dtype)), [99.0**4])


@pytest.mark.parametrize("kind", ["days", "hours", "nanoseconds", "durations"])
def test_python_takes_times(kind):
    fit, times = fit_of(kind), points_for(fit_of(kind))
    assert_close(python_function(fit)(times), fit(times))
    moment = datetime.timedelta(hours=1) if kind == "durations" else datetime.datetime(2024, 2, 20, 8)
    assert_close(python_function(fit)(moment), fit(moment))


def test_the_cheapest_accurate_form_is_chosen():
    assert " * x + " in fit_of("failures").to_code("c") and "(x -" not in fit_of("failures").to_code("c")
    assert "u = (x - 1700000030.0) / 30.0;" in fit_of("unix cubic").to_code("c")
    assert fit_of("unix 24").to_code("c").count("(x - 17") == 24
    assert "z = x * x;" in fit_of("sine").to_code("c") and "return y * x;" in fit_of("sine").to_code("c")


@pytest.mark.parametrize("kind", ["sine", "odd 41", "no intercept"])
def test_chosen_powers_keep_their_relative_accuracy_near_zero(kind):
    fit, x = fit_of(kind), np.array([0, 1e-300, -1e-30, 1e-9, 1e-3])
    np.testing.assert_allclose(python_function(fit)(x), fit(x), rtol=1e-13)


def test_a_relative_fit_keeps_its_small_values():
    fit, x = fit_of("relative"), np.linspace(-8, 8, 200)
    np.testing.assert_allclose(python_function(fit)(x), fit(x), rtol=1e-12)


def test_no_name_of_a_variable_breaks_the_code(run_c):
    rows = np.random.default_rng(0).uniform(size=(len(U), len(AWKWARD))) + 1e6
    fit = pq.fit_data(dict(zip(AWKWARD, rows.T, strict=True)), NOISE, 2, interactions=1)
    fit = dataclasses.replace(fit, message='*/ """ oops', method='*/ """ oops')
    assert_close(python_function(fit)(*rows.T), fit(rows))
    assert_close(
        run_c(["#include <math.h>\n", fit.to_code("c")], [("f", row) for row in rows[:5]]), fit(rows[:5])
    )


def test_a_variable_does_not_hide_a_function_that_is_called(run_c):
    fit = pq.fit_data({"exp": U}, np.exp(U), 1, yscale="log")
    assert_close(run_c([fit.to_code("c")], [("f", np.array([0.5]))]), np.exp([0.5]))


def test_sound_names_are_kept_and_can_be_keywords_of_the_call():
    function = python_function(fit_of("named"), "u1")
    assert_close(function(angle=0.2, speed=1e6 + 0.5), fit_of("named")([1e6 + 0.5, 0.2]))
    assert_close(python_function(fit_of("line"), "x")(2), 7)


@pytest.mark.parametrize(
    ("language", "name"),
    [
        *(
            ("c", name)
            for name in ["sin", "expf", "main", "int", "printf", "y1", "_f", "f()", "", "f\n", "é"]
        ),
        *(("python", name) for name in ["def", "None", "np", "abs", "f(x): pass\ndef g"]),
        ("latex", "}"),
    ],
)
def test_a_function_name_that_cannot_work_is_refused(language, name):
    with pytest.raises(ValueError, match=r"^name "):
        fit_of("line").to_code(language, name=name)


def test_an_unknown_language_is_refused():
    with pytest.raises(ValueError, match="language must be one of 'c', 'python'"):
        fit_of("line").to_code("cobol")


def test_a_wrong_scheme_is_never_written(monkeypatch):
    def spoil(name):
        method = getattr(NewtonModel, name)
        monkeypatch.setattr(NewtonModel, name, lambda model, *rest: method(model.times(1.01), *rest))

    spoil("monomials")
    assert math.isclose(python_function(fit_of("line"))(1.0), 5)
    spoil("_own_schemes")
    with pytest.raises(ValueError, match="cannot be written accurately for C"):
        fit_of("line").to_code("c")
