import itertools
import math

import numpy as np
import pytest

import polyquery as pq
from polyquery.inputs.interval import Interval
from polyquery.models.schemes.expressions import Scheme, product, total
from polyquery.output.export.narrow.float_arithmetic import may_overflow, nearest, results
from polyquery.output.export.narrow.float_coefficients import roundings
from tests.compiled import FUSED, PLAIN, compiled, stated_error, stated_rounding
from tests.fits import TABLE, WAVE, U, fit_of, numbers_for, values_at

SHARES = np.random.default_rng(5).uniform(size=200_000)


def each_way(folder, fits):
    """Each source, with a function that gives a row of results without fused multiply-adds, and one with."""
    sources = [fit.to_code("c", name=f"f{k}", precision="float32") for k, fit in enumerate(fits)]
    ways = zip(compiled(folder, sources, PLAIN), compiled(folder, sources, FUSED), strict=True)
    return zip(sources, [lambda x, it=it: np.array([code(x) for code in it]) for it in ways], strict=True)


def across(low, high):
    return nearest(np.append(low + (high - low) * SHARES, [low, high]))


def test_the_compiled_error_is_the_stated_one_and_near_that_of_sollyas_coefficients(tmp_path):
    # Last, the error of `fpminimax` about its best centre, from benchmarks/precision.py.
    cases = [
        (np.sin, 7, (0, math.pi / 2), {}, 1.04e-7),
        (np.sin, 9, (0, math.pi / 2), {"powers": "odd"}, 1.51e-7),
        (np.exp2, 5, (0, 1), {}, 2.25e-7),
        (np.log2, 8, (1, 2), {}, 1.06e-7),
    ]
    fits = [pq.fit(f, degree, domain=ends, p=math.inf, **options) for f, degree, ends, options, _ in cases]
    for (f, _, ends, _, sollyas), (source, code) in zip(cases, each_way(tmp_path, fits), strict=True):
        error = np.abs(code(x := across(*ends)) - f(x)).max()
        assert 0.7 * stated_error(source) < error <= stated_error(source)
        assert error < 1.2 * sollyas


def test_relative_errors_hold_next_to_a_zero_and_on_log_scales(tmp_path):
    x = np.geomspace(1e-3, 1e4, 200)
    fits = [
        pq.fit(math.log2, 7, domain=(1, 2), p=math.inf, weight="relative"),
        fit_of("relative"),
        pq.fit_data(x, -np.sqrt(x) / (1 + x), 8, xscale="log", yscale="log"),
    ]
    points = [1 + np.geomspace(2**-23, 1, 50_000), across(-8, 8), np.geomspace(1e-3, 1e4, 50_000)]
    for fit, x, (source, code) in zip(fits, map(nearest, points), each_way(tmp_path, fits), strict=True):
        assert "of the value" in source.replace("\n * ", " ")
        assert 0.5 < np.abs(code(x) / fit(x) - 1).max() / stated_rounding(source) <= 1
        assert stated_rounding(source) < 2e-6


def test_pieces_and_high_degrees_lose_only_a_few_last_bits(tmp_path):
    fits = [
        pq.fit_data(U, WAVE, 3, pieces=6),
        pq.fit_data(100 + U, WAVE, 2, pieces=[100.1, 100.3, 100.7], continuity=-1),
        pq.fit_data(np.cos(np.pi * U), WAVE, 90),
        pq.fit_data(U * 1e-12, WAVE * 1e20, 9),
    ]
    for fit, (source, code) in zip(fits, each_way(tmp_path, fits), strict=True):
        breaks = np.float32(fit.breaks[1:-1])
        x = np.concatenate([across(*fit.domain), breaks, *(np.nextafter(breaks, end) for end in (0, np.inf))])
        assert 0.5 < np.abs(code(x) - fit(x)).max() / stated_rounding(source) <= 1
        assert stated_rounding(source) < 4e-6 * np.abs(fit(x)).max()
        assert np.isnan(code([np.nan])).all()


def test_several_variables_dates_and_distributions(tmp_path):
    kinds = ["constant", "zero", "days", "sparse powers", "unnamed", "unused variable", "heavy tails"]
    fits = list(map(fit_of, kinds))
    for fit, (source, code) in zip(fits, each_way(tmp_path, fits), strict=True):
        expected = values_at(fit, rows := nearest(numbers_for(fit)))
        assert np.abs(code(rows) - expected).max() <= stated_rounding(source) <= 2e-6 * np.abs(expected).max()


def test_a_category_is_the_place_of_its_level(tmp_path):
    levels = np.array(["a", "b", "c"])[np.arange(len(U)) % 3]
    fit = pq.fit_data({"expf": TABLE[:, 0], "kind": levels}, 3 + WAVE, 2, yscale="log")
    ((_, code),) = each_way(tmp_path, [fit])
    expected = fit({"expf": [0.5, 0.25], "kind": ["a", "c"]})
    np.testing.assert_allclose(code([[0.5, 0], [0.25, 2], [0.5, 3]]), [[*expected, np.nan]] * 2, rtol=1e-6)


@pytest.mark.parametrize(
    ("kind", "reason"),
    [("tiny", "it moves values"), ("huge", "beyond its range"), ("unix cubic", "tell apart")],
)
def test_what_float32_cannot_hold_is_refused(kind, reason):
    with pytest.raises(
        pq.InputError, match=f"'float32' is too narrow: .*{reason}.*; use precision='float64'"
    ):
        fit_of(kind).to_code("c", precision="float32")


def test_few_arguments_draw_a_warning():
    with pytest.warns(pq.FitWarning, match="float32 has only about 48 values for x"):
        pq.fit_data(1.7e9 + 6000 * U, WAVE, 3).to_code("c", precision="float32")


def test_rounding_is_not_added_to_an_error_in_other_units():
    source = pq.fit_data(U, WAVE, 3, sigma=0.1 + U).to_code("c", precision="float32")
    assert "before rounding" in source and "sum of" not in source


def test_coefficients_make_up_for_each_others_rounding_as_well_as_any_nearby():
    matrix = np.vander(np.linspace(1, 2, 20), 5)
    exact = np.linalg.lstsq(matrix, np.log2(matrix[:, -2]))[0]
    steps = np.array(list(itertools.product(range(-4, 5), repeat=5)))
    nearby = nearest(exact) + steps * np.spacing(np.float32(exact))
    found = np.array(list(roundings(matrix, exact, is_searching=True)))
    ours, best, plain = (
        np.linalg.norm((it - exact) @ matrix.T, axis=-1).min() for it in (found, nearby, nearest(exact))
    )
    assert (nearest(found) == found).all() and ours <= best * (1 + 1e-9) and ours < plain


def test_fusing_either_product_of_a_sum_is_foreseen():
    a, b = 1 + 2.0**-12, 1 + 2.0**-12 + 2.0**-20
    scheme = Scheme(["a", "b"], [], total(product("a", "a"), product(-b, "b")))
    expected = [
        nearest(x - y) for y, x in itertools.product([nearest(b * b), b * b], [nearest(a * a), a * a])
    ]
    assert results(scheme, np.array([[a, b]]))[:, 0].tolist() == expected[:3] and len(set(expected[:3])) == 3


def test_an_overflow_on_the_way_is_found():
    scheme = Scheme(["x"], [], product("x", "x", 1e-30))
    assert may_overflow(scheme, [Interval(-2e19, 1)]) and not may_overflow(scheme, [Interval(-1e19, 1e19)])
