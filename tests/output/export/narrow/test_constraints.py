import math

import numpy as np
import pytest

import polyquery as pq
from tests.compiled import FUSED, PLAIN, compiled, stated_rounding
from tests.fits import TABLE, WAVE, U

# These constraints are at odds with the rows on purpose, so that the code has to impose them.
pytestmark = pytest.mark.filterwarnings("ignore:.*the data contradict:polyquery.FitWarning")


def exported(fits, precision):
    return [fit.to_code("c", name=f"f{k}", precision=precision) for k, fit in enumerate(fits)]


def pinned_fits():
    """With pins that the types hold, and that they do not: at the ends, inside, at a break and outside."""
    cases = [
        (1 + U, np.log2(1 + U), 7, {1: 0, 2: 1}, {"p": math.inf}),
        (np.pi * U, 9 * np.sin(np.pi * U), 8, {0: 0, math.pi / 2: 9, math.pi: 0}, {}),
        (U, WAVE, 3, {0.1: 0.7, 0.5: (-1, 0), 0.9: 1 / 3}, {"pieces": [0.25, 0.5, 0.75]}),
        (1 + U, 2 + WAVE, 3, {0: 0.3}, {}),
    ]
    fits = [pq.fit_data(x, y, degree, through=pins, **options) for x, y, degree, pins, options in cases]
    return fits, [np.array([(x, np.ravel(y)[0]) for x, y in case[3].items()]).T for case in cases]


def test_pinned_values_are_exact_in_float32(tmp_path):
    fits, pins = pinned_fits()
    fits += [pq.fit_data(1 + U, 3 + WAVE, 4, xscale="log", yscale="log", through={1.3: 2.1})]
    fits += [pq.fit_data(TABLE[:, :2], WAVE, 3, through={(0.3, 0.6): 0.1})]
    pins += [([1.3], [2.1]), ([[0.3, 0.6]], [0.1])]
    sources = exported(fits, "float32")
    for flags in (PLAIN, FUSED):
        for (x, y), code in zip(pins, compiled(tmp_path, sources, flags), strict=True):
            np.testing.assert_array_equal(code(x), np.float32(y))


def test_pinned_values_are_exact_in_fixed_point_and_count_in_the_stated_error(tmp_path):
    fits, pins = pinned_fits()
    sources = exported(fits, "q15")
    assert "==" not in sources[0] and "==" in sources[1]
    for fit, (x, y), source, code in zip(fits, pins, sources, compiled(tmp_path, sources, []), strict=True):
        x = np.round(x * 2**15)
        np.testing.assert_array_equal(code(x), np.round(y * 2**15))
        assert np.abs(code(x) / 2**15 - fit(x / 2**15)).max() <= stated_rounding(source)


def test_pins_that_the_type_cannot_tell_apart_are_refused():
    with pytest.raises(pq.InputError, match="two pinned points fall on one argument; use precision='q30:15'"):
        pq.fit_data(U, WAVE, 3, through={0.5: 0, 0.51: 0.1}).to_code("c", precision="q4:15")


def test_bounds_hold_after_rounding_and_a_monotone_result_is_said_to_be_so(tmp_path):
    fit = pq.fit_data(U, np.tanh(9 * U - 4), 3, pieces=4, bounds=(-0.7, 0.1), shape="increasing")
    sources = [fit.to_code("c", name=f"{it}_code", precision=it) for it in ("q15", "float32")]
    (fixed, single), x = compiled(tmp_path, sources, []), np.arange(2**15 + 1)
    for values, source in zip([fixed(x) / 2**15, single(x / 2**15)], sources, strict=True):
        assert values.min() >= -0.7 and values.max() <= 0.1
        assert np.abs(values - fit(x / 2**15)).max() <= stated_rounding(source)
    assert (np.diff(fixed(x)) >= 0).all() and "increasing, which was checked" in sources[0]
    assert "increasing but for the rounding" in sources[1]
