import math
import re

import numpy as np
import pytest
from numpy.polynomial import Chebyshev

import polyquery as pq
from benchmarks.pieces import fewest_pieces

INF = math.inf
X = np.linspace(-1, 1, 40_002)[1:-1]


def kinked(x):
    return np.abs(x - 0.3137) * np.exp(x)


def stepped(x):
    return np.sin(2 * x) + (x > 1 / 7)


def true_error(fit, f, x=X, weights=1):
    sizes = np.abs(fit(x) - f(x)) * weights
    return sizes.max() if fit.p == INF else np.mean(sizes**fit.p) ** (1 / fit.p)


def step_at(fit, x):
    return abs(fit(x) - fit(np.nextafter(x, -INF)))


def never(x):
    pytest.fail("f was called")


@pytest.mark.parametrize(("f", "singular"), [(kinked, [0.3137]), (stepped, [1 / 7])])
def test_the_count_is_the_least_that_linear_programs_find(f, singular):
    fit = pq.fit(f, 2, p=INF, tol=5e-3, pieces="auto", continuity=-1)
    assert len(fit.breaks) - 1 == fewest_pieces(f, (-1, 1), 2, 5e-3, singular)
    assert fit.converged
    assert true_error(fit, f) == pytest.approx(fit.error, rel=1e-3)
    assert true_error(fit, f) <= 5e-3


@pytest.mark.parametrize("p", [1, 2, 4, INF])
def test_a_tol_is_met_in_any_norm_and_one_piece_less_misses_it(p):
    fit = pq.fit(np.exp, 1, p=p, tol=0.01, pieces="auto")
    assert true_error(fit, np.exp) == pytest.approx(fit.error, rel=0.01)
    assert fit.error <= 0.01 < pq.fit(np.exp, 1, p=p, pieces=len(fit.breaks) - 2).error
    assert max(step_at(fit, x) for x in fit.breaks[1:-1]) < 1e-14


def test_the_best_lines_for_a_parabola_are_equally_long():
    fit = pq.fit(np.square, 1, p=INF, pieces=4)
    np.testing.assert_allclose(fit.breaks, [-1, -0.5, 0, 0.5, 1], atol=2e-3)
    assert fit.error == pytest.approx(0.5**2 / 8, rel=0.01)


def test_given_breaks_get_each_pieces_own_best_polynomial():
    fit = pq.fit(np.exp, 2, p=INF, pieces=[-0.8], continuity=-1)
    for ends in [(-1, -0.8), (-0.8, 1)]:
        best, x = pq.fit(np.exp, 2, p=INF, domain=ends), np.linspace(*ends, 999)[:-1]
        assert true_error(fit, np.exp, x) == pytest.approx(best.error, rel=0.01)


def test_without_degree_and_tol_the_kink_is_a_break_and_the_fit_is_exact():
    fit = pq.fit(kinked, pieces="auto", budget=50)
    assert np.abs(fit.breaks - 0.3137).min() < 1e-12
    assert true_error(fit, kinked) < 1e-13


def test_the_plainest_pieces_are_found():
    fit = pq.fit(abs, pieces="auto")
    assert (fit.degree, fit.breaks.tolist()) == (1, pytest.approx([-1, 0, 1], abs=1e-14))


@pytest.mark.parametrize(
    ("f", "place"),
    [(np.sign, 0), (lambda x: x + (x >= 0.3), 0.3), (lambda x: x + (x > 0.3), np.nextafter(0.3, 1))],
)
def test_a_jump_at_a_round_number_takes_few_calls(f, place):
    fit = pq.fit(f, 1, p=INF, tol=1e-6, pieces="auto")
    assert fit.breaks.tolist() == pytest.approx([-1, place, 1], abs=2e-16)
    assert (fit.converged, fit.n_queries < 35, "f jumps at" in fit.message) == (True, True, True)


def test_only_the_break_at_a_jump_is_discontinuous():
    fit = pq.fit(stepped, 3, pieces=[-0.5, 1 / 7])
    assert [step_at(fit, x) for x in fit.breaks[1:-1]] == pytest.approx([0, 1], abs=0.01)
    assert step_at(fit, -0.5) < 1e-14


def test_a_jump_that_is_not_located_counts_in_the_largest_error():
    with pytest.warns(pq.FitWarning, match="tol=0.001 is not met; the budget ran out"):
        fit = pq.fit(stepped, 3, p=INF, tol=1e-3, pieces="auto", budget=28)
    assert fit.error > 0.9


def test_continuity_across_a_jump_is_named_as_the_limit():
    with pytest.warns(pq.FitWarning, match="continuous across x = 0.5"):
        fit = pq.fit(lambda x: x >= 0.5, 1, p=INF, tol=0.01, pieces="auto", continuity=0)
    assert fit.error == pytest.approx(0.5, rel=0.05)


def test_smooth_joins_gather_at_a_kink():
    fit = pq.fit(abs, 3, p=INF, tol=1e-3, pieces="auto", continuity=2)
    assert len(fit.breaks) <= 6
    assert true_error(fit, abs) <= 1e-3


def test_a_logarithm_over_nine_decades():
    x = np.geomspace(1e-9, 1, 5000)
    fit = pq.fit(np.log, domain=(1e-9, 1), pieces="auto", budget=60)
    assert np.trapezoid((fit(x) - np.log(x)) ** 2, x) ** 0.5 <= fit.error <= 1e-6


def test_calls_end_where_floats_hide_the_tip_of_a_cusp():
    def f(x):
        return np.abs(x - 1000.3137) ** 0.3

    fit = pq.fit(f, 5, domain=(1000, 1001), p=INF, tol=0.01, pieces="auto")
    assert fit.n_queries < 150
    assert true_error(fit, f, 1000.5 + X / 2) <= 0.01


def test_log_scales_keep_the_users_breaks():
    def f(x):
        return np.where(x < 2, x**2, 7 / x)

    fit = pq.fit(f, 1, domain=(1e-3, 1e3), p=INF, pieces=[2], xscale="log", yscale="log")
    x = np.geomspace(1e-3, 1e3, 500)
    assert fit.breaks.tolist() == [1e-3, 2, 1e3]
    np.testing.assert_allclose(fit(x), f(x), rtol=1e-12)


def test_a_relative_error_holds_beside_a_zero():
    fit = pq.fit(np.expm1, 2, p=INF, tol=1e-3, pieces="auto", weight="relative")
    assert true_error(fit, np.expm1, weights=1 / np.abs(np.expm1(X))) <= 1e-3


def test_noise_is_averaged_out():
    rng = np.random.default_rng(0)
    fit = pq.fit(lambda x: kinked(x) + 0.01 * rng.normal(), 3, pieces="auto", budget=80)
    assert true_error(fit, kinked) < 0.007 < fit.error
    assert "noise" in fit.message


def test_each_output_has_its_own_breaks():
    fits = pq.fit(lambda x: [abs(x - 0.2), abs(x + 0.6)], 1, tol=1e-6, pieces="auto")
    assert [fit.breaks[1:-1].tolist() for fit in fits] == [pytest.approx([0.2]), pytest.approx([-0.6])]


def test_pins_that_the_best_breaks_cannot_meet_get_others():
    through = {x: math.exp(x) for x in (0, 0.1, 0.2, 0.3)}
    fit = pq.fit(np.exp, 1, pieces=4, through=through)
    np.testing.assert_allclose(fit(np.array(list(through))), list(through.values()), rtol=1e-14)


def test_runs_beyond_the_ends_leave_the_domain_as_it_is():
    study, x = pq.Study(1, pieces=2), np.linspace(-1.1, 1.1, 30)
    study.tell(x, np.abs(x))
    assert study.fit().breaks == pytest.approx([-1, 0, 1], abs=1e-12)
    assert study.fit().mean() == pytest.approx(0.5)


def test_a_log_of_one_polynomial_serves_the_pieces(tmp_path):
    first = pq.fit(kinked, 3, budget=40, log=tmp_path / "calls.jsonl")
    fit = pq.fit(never, pieces="auto", budget=40, log=tmp_path / "calls.jsonl")
    assert true_error(fit, kinked) < 1e-3 * first.error


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"pieces": [0.5, 2]}, "outside the domain"),
        ({"pieces": [0.5, 0.5 + 1e-15]}, "too few floating-point numbers"),
        ({"pieces": 2, "domain": pq.Levels(range(50))}, "plain interval"),
        ({"pieces": 2, "where": "x > 0"}, "plain interval"),
        ({"pieces": 2, "domain": [(0, 1), (0, 1)]}, "one variable"),
        ({"pieces": 2, "method": "lewis"}, "method='lewis'"),
        ({"pieces": "auto", "budget": 3}, "budget=3"),
        ({"pieces": 2, "domain": (1, 9), "xscale": "log", "weight": "relative"}, "yscale='log'"),
        ({"pieces": 2, "through": {x: x**4 for x in np.linspace(0, 1, 9)}}, "meets through"),
    ],
)
def test_refusals_cost_no_call(options, words):
    with pytest.raises(pq.InputError, match=words):
        pq.fit(never, 2, **options)


@pytest.mark.filterwarnings("ignore:tol=")
@pytest.mark.parametrize(("f", "degree"), [(lambda x: np.log(1.1 + x), None), (kinked, 8)])
def test_the_hint_names_pieces_that_meet_the_tol(f, degree):
    message = pq.fit(f, degree, p=INF, tol=1e-3, budget=40).message
    count, degree = map(
        int, re.search(r"about (\d+) pieces of degree (\d+) would meet tol", message).groups()
    )
    assert abs(len(pq.fit(f, degree, p=INF, tol=1e-3, pieces="auto").breaks) - 1 - count) <= 1


def test_a_low_degree_gets_no_hint():
    assert pq.fit(Chebyshev.basis(5), tol=1e-6).message == ""


@pytest.mark.parametrize("pieces", ["auto", [0.1]])
@pytest.mark.parametrize("is_beyond", [np.greater, np.greater_equal])
def test_the_place_of_a_jump_is_on_the_side_where_f_has_it(pieces, is_beyond):
    fit = pq.fit(lambda x: x + is_beyond(x, 0.1), 1, domain=(0.01, 0.75), p=INF, pieces=pieces)
    assert fit(0.1) == pytest.approx(0.1 + is_beyond(0.1, 0.1))
    assert fit.error < 1e-12


def test_a_value_that_no_piece_can_take_is_named():
    with pytest.warns(pq.FitWarning, match="at x = 2 itself, f differs from the fit"):
        pq.fit(math.floor, 0, domain=(0, 2), p=INF, pieces="auto")
    assert "at x = 0 itself" in pq.fit(np.sign, 0, domain=(-1, 2), pieces="auto").message


@pytest.mark.parametrize(("width", "domain"), [(37, (1, 400)), (0.125, (0.01, 0.95))])
def test_a_short_staircase_is_not_taken_for_noise_or_rounding(width, domain):
    fit = pq.fit(lambda x: x // width, 0, domain=domain, p=INF, pieces="auto")
    assert fit.breaks[1:-1] == pytest.approx(np.arange(width, domain[1], width))
    assert (fit.converged, fit.error < 1e-12) == (True, True)


def test_a_jump_between_neighbouring_floats_is_one_whatever_the_stand_in_makes_of_it():
    fit = pq.fit(lambda x: 0.1 * x + 30 * (x > 200), 3, domain=(100, 750), pieces=[200], p=INF, yscale="log")
    assert fit([200, 200.001]) == pytest.approx([20, 50], rel=1e-3)


def test_the_band_of_more_pieces_than_calls_keeps_near_their_largest_error():
    fit, x = pq.fit(np.sqrt, 2, domain=(0, 1), p=INF, tol=1e-3, pieces="auto"), np.linspace(0, 1, 2001)
    low, high = fit.band(x)
    assert (high - low).max() / 2 < 2e-3
    assert np.mean((low <= np.sqrt(x)) & (np.sqrt(x) <= high)) > 0.9


@pytest.mark.parametrize("seed", [1, 4], ids=["as noise", "as outliers"])
def test_the_flicker_of_a_coarse_converter_draws_a_warning(seed):
    rng = np.random.default_rng(seed)
    with pytest.warns(pq.FitWarning, match="noise as large as its jumps"):
        fit = pq.fit(lambda x: round(4 * x + 0.15 * rng.normal()), 0, domain=(0, 1), pieces="auto", rng=0)
    assert not fit.converged


@pytest.mark.parametrize("is_before", [np.less, np.less_equal])
@pytest.mark.parametrize(
    ("place", "options"), [(200, {"pieces": "auto", "tol": 1e-6}), (math.pi, {"pieces": [math.pi]})]
)
def test_on_a_log_scale_the_x_at_a_jump_has_its_side_and_is_named(place, options, is_before):
    def f(x):
        return np.log(x) + np.where(is_before(x, place), 0, 3)

    fit = pq.fit(f, 1, domain=(0.01, 1e4), p=INF, xscale="log", rng=0, **options)
    around = np.array([np.nextafter(place, 0), place, np.nextafter(place, INF)])
    assert fit(around) == pytest.approx(f(around), abs=1e-9)
    assert fit.message.startswith(f"f jumps at x = {place:.10g},")


def test_on_a_log_scale_a_stretch_of_failures_is_named_in_x():
    with pytest.warns(pq.FitWarning, match="calls failed"):
        fit = pq.fit(lambda x: math.log(x) if x < 500 else math.nan, 2, domain=(1, 1e4), xscale="log", rng=0)
    low, high = map(float, re.search(r"leaves out \[(.*), (.*)\]", fit.message).groups())
    assert 400 < low < 700
    assert high == 1e4


@pytest.mark.parametrize(
    "options",
    [{"pieces": "auto", "budget": 100}, {"pieces": "auto", "degree": 1, "tol": 0.05, "budget": 160}],
)
def test_slight_flicker_that_bisection_takes_for_steps_draws_a_warning(options):
    rng = np.random.default_rng(0)
    with pytest.warns(pq.FitWarning):
        fit = pq.fit(lambda x: round(4 * x + 0.05 * rng.normal()), domain=(0, 1), rng=0, **options)
    assert not fit.converged
    assert "noise" in fit.message


def test_the_checks_for_flicker_leave_a_true_staircase_in_peace_and_are_made_once(tmp_path):
    def f(x):
        return np.round(4 * x + 0.0123)

    options = {"domain": (0, 1), "pieces": "auto", "tol": 0.01, "log": tmp_path / "log", "rng": 0}
    fit = pq.fit(f, 0, **options)
    assert fit.converged
    assert fit.breaks[1:-1] == pytest.approx((np.arange(4) + 0.4877) / 4, abs=1e-6)
    assert pq.fit(f, 0, **options).n_queries == fit.n_queries


def test_fewer_pieces_than_steps_are_placed():
    fit = pq.fit(lambda x: np.round(4 * np.sin(2.5 * x)), 2, domain=(0, 1), pieces=4, rng=0)
    x = np.linspace(0, 1, 20_001)
    assert fit.error == pytest.approx(true_error(fit, lambda x: np.round(4 * np.sin(2.5 * x)), x), rel=0.05)
