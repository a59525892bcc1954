import math
import re
import shutil
import subprocess

import numpy as np
import pytest

import polyquery as pq
from tests.compiled import STRICT, TRAPPING, compiled, stated_error, stated_rounding
from tests.fits import WAVE, U, fit_of

LEAST, MOST = -(2**31), 2**31 - 1


def minimax(f, degree, low, high):
    x = low + (high - low) * np.sin(np.linspace(0, np.pi / 2, 401)) ** 2
    return pq.fit_data(x, f(x), degree, p=math.inf)


def arguments(fit, bits):
    first, last = (round(end * 2**bits) for end in fit.domain)
    return np.unique(np.linspace(first, last, 100_001).round())


def test_sin_exp2_and_log2_are_within_one_last_bit_in_q15_as_stated(tmp_path):
    cases = [(np.sin, 7, 0, math.pi / 2), (np.exp2, 4, 0, 1), (np.log2, 6, 1, 2), (np.tanh, 17, -2, 2)]
    fits = [minimax(*case) for case in cases]
    sources = [fit.to_code("c", name=f"f{k}", precision="q15") for k, fit in enumerate(fits)]
    for (f, *_), fit, source, code in zip(cases, fits, sources, compiled(tmp_path, sources, []), strict=True):
        x = arguments(fit, 15)
        error = np.abs(code(x) / 2**15 - f(x / 2**15)).max()
        assert 0.9 * stated_error(source) < error <= stated_error(source) < 2**-15
        assert np.abs(code(x) / 2**15 - fit(x / 2**15)).max() == pytest.approx(
            stated_rounding(source), rel=0.01
        )


def test_no_argument_overflows_and_those_outside_count_as_the_ends(tmp_path):
    cases = [
        (fit_of("minimax"), 15, 15),
        (fit_of("constant"), 3, 20),
        (fit_of("unix 24"), 0, 12),
        (fit_of("chosen degree"), 30, 30),
        (minimax(lambda x: 1 / (1 + 25 * x**2), 20, -1, 1), 15, 15),
        (minimax(lambda x: x, 1, LEAST, MOST), 0, 0),
        (minimax(lambda x: MOST * np.cos(x / 7e8) * 0.999, 9, LEAST, MOST), 0, 0),
        (minimax(lambda x: 1e-6 * np.exp(x * 1e3), 6, 0, 1e-3), 40, 48),
        (minimax(np.exp, 6, 0, 1), 0, 8),
        (pq.fit_data(U, WAVE, 3, pieces=7), 12, 15),
        (pq.fit_data(U, WAVE, 2, pieces=[0.25, 0.3, 0.31, 0.7], continuity=-1), 4, 29),
        (pq.fit_data(U, WAVE, 0, pieces=3), 8, 8),
    ]
    sources = [fit.to_code("c", name=f"f{k}", precision=f"q{a}:{b}") for k, (fit, a, b) in enumerate(cases)]
    assert {"int64_t y" in source for source in sources} == {True, False}
    for (fit, a, b), source, code in zip(cases, sources, compiled(tmp_path, sources, TRAPPING), strict=True):
        x = arguments(fit, a)
        values = code(x)
        assert np.abs(values / 2**b - fit(x / 2**a)).max() <= stated_rounding(source) < 0.63 / 2**b
        outside = np.clip([LEAST, x[0] - 1, x[-1] + 1, MOST], LEAST, MOST)
        np.testing.assert_array_equal(code(outside), values[[0, 0, -1, -1]])


def test_terms_below_the_last_bit_are_not_computed():
    assert minimax(np.exp, 12, 0, 1).to_code("c", precision="q8").count("* u") == 5


@pytest.mark.parametrize(
    ("case", "precision", "reason", "instead"),
    [
        ((np.exp, 9, 0, 12), "q15", "the values run from", "q15:13"),
        ((np.sqrt, 3, 1e3, 1e6), "q15", "the arguments run from 1000 to 1000000", "q11:15"),
        ((lambda x: x, 1, 0, 1), "q8:31", "to just below 1", "q8:30"),
        ((lambda x: 1e-7 * x, 1, 0, 1), "q15", "it moves values", "q15:54"),
        ((lambda x: 1e9 * x, 1, 0, 1e-9), "q15", "only one argument", "q60:15"),
        ((lambda x: 1e12 * x, 1, 0, 1), "q0", "the values run from", "float32"),
        ((lambda x: 1e50 * x, 1, 0, 1), "q0", "the values run from", "float64"),
        ((np.abs, 60, -1, 1), "q15", "powers of degree 60 cancel", "float32"),
    ],
)
def test_a_narrow_format_is_refused_naming_one_that_fits(case, precision, reason, instead):
    fit = minimax(*case)
    with pytest.raises(pq.InputError, match=f"^precision='{precision}' is too narrow: .*{reason}") as caught:
        fit.to_code("c", precision=precision)
    assert re.search("'(.*)'", caught.value.remedy)[1] == instead
    assert fit.to_code("c", precision=instead)


def test_few_last_bits_draw_a_warning():
    with pytest.warns(pq.FitWarning, match="q8:2 is coarse"):
        minimax(np.sin, 5, 0, 1).to_code("c", precision="q8:2")


@pytest.mark.parametrize("scale", ["xscale", "yscale"])
def test_logarithms_and_several_variables_are_refused_by_name(scale):
    with pytest.raises(pq.InputError, match=f"precision='q15' .* {scale}='log'; use precision='float32'"):
        pq.fit_data(1 + U, 3 + WAVE, 3, **{scale: "log"}).to_code("c", precision="q15")
    with pytest.raises(pq.InputError, match="has 3 variables"):
        fit_of("unnamed").to_code("c", precision="q15")


@pytest.mark.parametrize("precision", ["float16", "q", "q-1", "q15:", "q63", "q1.15", "q15\n", 32, None])
def test_an_unknown_precision_is_refused(precision):
    with pytest.raises(pq.InputError, match=r"^precision must be 'float64', 'float32', or fixed point"):
        fit_of("line").to_code("c", precision=precision)


@pytest.mark.parametrize("language", ["python", "excel", "latex"])
def test_only_c_has_narrow_types(language):
    assert fit_of("line").to_code(language, precision="float64") == fit_of("line").to_code(language)
    for fit in (fit_of("line"), pq.fit_data(U, {"a": U, "b": WAVE}, 2)):
        with pytest.raises(pq.InputError, match=f"precision='q15' is for c, not {language}"):
            fit.to_code(language, precision="q15")


@pytest.mark.parametrize("name", ["out", "f0_1", "INT32_MAX"])
def test_several_outputs_fill_an_array_whatever_the_variable_is_called(tmp_path, name):
    fits = pq.fit_data({name: U}, {"*/ a": U**2, "b": WAVE}, 3)
    sources = [fits.to_code("c", name=f"f{k}", precision=it) for k, it in enumerate(["q8:16", "float32"])]
    (fixed, single), x = compiled(tmp_path, sources, []), np.arange(257)
    assert np.abs(fixed(x) - 2**16 * fits(x / 256)).max() < 0.51
    assert np.abs(single(x / 256) - fits(x / 256)).max() < 1e-6


@pytest.mark.parametrize(
    ("processor", "precisions", "needed"),
    [
        ("-mcpu=cortex-m0", ["q15", "q30"], {"lmul", "lasr", "llsl", "llsr"}),
        ("-mcpu=cortex-m4 -mfpu=fpv4-sp-d16 -mfloat-abi=hard", ["q15", "q30", "float32"], set()),
    ],
)
def test_a_cortex_m_needs_no_division_and_no_emulated_floats(tmp_path, processor, precisions, needed):
    if not (compiler := shutil.which("arm-none-eabi-gcc")):
        pytest.skip("there is no compiler for ARM")
    fits = [fit_of("chosen degree"), pq.fit_data(U, WAVE, 3, pieces=4)]
    sources = [
        fit.to_code("c", name=f"{it}_{k}", precision=it) for k, fit in enumerate(fits) for it in precisions
    ]
    (tmp_path / "fit.c").write_text("".join(sources))
    flags = [*STRICT, *processor.split(), "-mthumb", "-ffreestanding", "-O2"]
    subprocess.run([compiler, *flags, "-S", "fit.c"], cwd=tmp_path, check=True)
    assembly = (tmp_path / "fit.s").read_text()
    assert "q30_1:" in assembly and set(re.findall(r"__aeabi_(\w+)", assembly)) <= needed
