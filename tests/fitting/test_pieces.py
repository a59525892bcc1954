"""Splines on data, against SciPy's B-splines and solvers that know nothing of pieces."""

import math
import warnings
from pathlib import Path

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_array_equal
from scipy.interpolate import BSpline, make_lsq_spline
from scipy.optimize import linprog

import polyquery as pq
from polyquery.analysis.validation.prediction import validation_of
from polyquery.fitting.dataset import Dataset
from polyquery.fitting.driver import fit_rows
from polyquery.fitting.specification import Specification
from polyquery.inputs.space import Space
from polyquery.regression.norm import Norm


def design(x, breaks, degree, continuity):
    inner = np.repeat(breaks, degree - np.broadcast_to(continuity, len(breaks)))
    knots = np.concatenate([[x.min()] * (degree + 1), inner, [x.max()] * (degree + 1)])
    return BSpline.design_matrix(x, knots, degree).toarray()


def noisy(count, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.uniform(0, 10, count)
    return x, np.sin(x) + (x >= 5) + 0.1 * rng.standard_normal(count)


@pytest.mark.parametrize("p", [1, 1.5, 2, 4, math.inf])
@pytest.mark.parametrize("count", [200, 40_000])
def test_the_loss_is_that_of_scipys_basis(p, count):
    (x, y), breaks, continuity = noisy(count), np.arange(1.0, 10), [2, 2, 1, 0, -1, 2, 2, 2, 1]
    spec = Specification.checked(Space.checked((0, 10)), Norm(p), 3, pieces=breaks, continuity=continuity)
    record = fit_rows(spec, Dataset.of_scaled(x, y, np.ones(count), p))
    best = pq.lp_regression(matrix := design(x, breaks, 3, continuity), y, p=p).x
    loss = np.linalg.norm(y - record.model(x[:, None]), p)
    assert loss == pytest.approx(np.linalg.norm(y - matrix @ best, p), rel=1e-8)
    assert record.converged
    assert record.gap < 1e-7


@pytest.mark.parametrize("degree", [1, 5, 30])
def test_a_piece_may_be_tiny(degree):
    edges = np.array([0, 0.5, 0.5 + 1e-9, 1])
    x = (edges[:-1, None] + np.diff(edges)[:, None] * np.sin(np.linspace(0.01, 1.56, 80)) ** 2).ravel()
    y = np.interp(x, edges, [0, 1, -1, 3])
    spec = Specification.checked(Space.checked((0, 1)), Norm(2), degree, pieces=edges[1:-1], continuity=0)
    model = fit_rows(spec, Dataset.of_quadrature(x, y, np.repeat(np.diff(edges), 80), 2)).model
    assert np.abs(model(x[:, None]) - y).max() < 1e-10
    assert model.mean() == pytest.approx(0.25 + (0.5 - 1e-9), rel=1e-11)


@pytest.mark.parametrize("options", [{"p": 1}, {"quantile": 0.9}, {"p": math.inf}])
def test_many_pieces_reach_the_optimum_of_highs(options):
    (x, y), breaks = noisy(600), np.linspace(0, 10, 61)[1:-1]
    fit, matrix = pq.fit_data(x, y, 2, pieces=breaks, **options), design(x, breaks, 2, 1)
    columns, level = matrix.shape[1], options.get("quantile", 0.5)
    if fit.p == 1:
        best = -linprog(-y, A_eq=matrix.T, b_eq=np.zeros(columns), bounds=(level - 1, level)).fun
        loss = np.sum((y - fit(x)) * (level - (y < fit(x))))
    else:
        sides = np.column_stack([np.vstack([matrix, -matrix]), -np.ones(2 * len(x))])
        best = linprog(np.eye(columns + 1)[-1], sides, np.append(y, -y), bounds=(None, None)).fun
        loss = np.abs(y - fit(x)).max()
    assert loss == pytest.approx(best, rel=1e-7)
    assert fit.gap < 1e-8


@pytest.mark.parametrize("layout", ["even", "decades", "clusters"])
def test_many_weighted_rows_give_scipys_spline(layout):
    rng, count = np.random.default_rng(1), 70_000
    x = np.sort(
        {
            "even": rng.uniform(0, 1, count),
            "decades": 10 ** rng.uniform(-9, 0, count),
            "clusters": rng.integers(0, 13, count) / 12 + 1e-7 * rng.random(count),
        }[layout]
    )
    sigma = 10 ** (3 * x)
    y, order = np.cos(5 * x) + sigma * rng.standard_normal(count), rng.permutation(count)
    fit = pq.fit_data(x[order], y[order], 3, pieces=6, sigma=sigma[order])
    theirs = make_lsq_spline(x, y, np.r_[[x[0]] * 3, fit.breaks, [x[-1]] * 3], w=1 / sigma)
    assert np.abs((fit(x) - theirs(x)) / sigma).max() < 1e-8
    assert fit.gap < 1e-9


def test_the_compiled_search_agrees_with_numpy_at_and_beside_each_break():
    from polyquery.kernels import piecewise

    for breaks in ([0.3], [0.0, 5e-324], np.geomspace(1e-12, 1e3, 99), 1.7e9 + np.arange(50) / 7):
        breaks = np.array(breaks)
        x = np.concatenate(
            [breaks, np.nextafter(breaks, -np.inf), np.nextafter(breaks, np.inf), [-1e300, 1e300]]
        )
        piecewise.locate(x, breaks, *piecewise.cells_of(breaks), found := np.empty(len(x), np.intp))
        assert_array_equal(found, np.searchsorted(breaks, x, side="right"))


def test_a_count_shares_out_the_distinct_x():
    x = np.concatenate([np.zeros(500), np.arange(12.0)])
    assert pq.fit_data(x, x**2, 1, pieces=3, continuity=-1).breaks.tolist() == [0, 3.5, 7.5, 11]
    with warnings.catch_warnings(action="ignore", category=pq.FitWarning):  # that no row is to spare
        assert pq.fit_data(x[-9:], np.sin(x[-9:]), 3, pieces=6).error < 1e-14


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"pieces": [11]}, r"pieces has a break at 11, outside the domain \(0, 10\)"),
        ({"pieces": [0, 4, 10]}, "list only the inner breaks"),
        ({"pieces": [5, 4]}, "must ascend"),
        ({"pieces": [math.nan]}, "finite breaks"),
        ({"pieces": 2.5}, "a lone break needs a list"),
        ({"pieces": "many"}, 'or "auto"'),
        ({"pieces": 50}, "pieces=50 of degree 3 need 53 distinct x values, but the data has 41"),
        ({"pieces": 3999}, "above the limit"),
        (
            {"pieces": [4, 4.1], "continuity": -1},
            "the piece from 4 to 4.1 has 1 distinct x, but degree 3 needs 4",
        ),
        ({"pieces": [12], "domain": (0, 20)}, "the piece from 12 to 20 has 0 distinct x"),
        ({"pieces": 3, "continuity": 3}, "continuity=3 would join pieces of degree 3"),
        ({"pieces": 3, "continuity": [1]}, "there are 2 breaks"),
        ({"continuity": 1}, "continuity is for the breaks"),
        ({"pieces": 3, "powers": [1, 3]}, "powers cannot go with pieces"),
        ({"pieces": 2, "continuity": -1, "blocks": np.arange(41) > 20}, "let the blocks overlap"),
    ],
)
def test_what_cannot_be_fitted_is_refused_by_name(options, complaint):
    x = np.linspace(0, 10, 41)
    with pytest.raises(pq.InputError, match=complaint):
        pq.fit_data(x, np.sin(x), 3, **options)


def test_pieces_need_one_number():
    with pytest.raises(ValueError, match="pieces is for one variable, but there are 2"):
        pq.fit_data(np.eye(2), [1, 2], 1, pieces=2)
    with pytest.raises(ValueError, match="pieces has no meaning for categories"):
        pq.fit_data(["a", "b"] * 5, np.arange(10), pieces=2)


# The choice


def test_a_corner_is_found():
    x = np.linspace(0, 10, 120)
    fit = pq.fit_data(x, np.abs(x - math.pi), 1, pieces="auto")
    assert fit.breaks == pytest.approx([0, math.pi, 10], abs=1e-6)


def test_a_jump_is_found_and_put_in_the_middle_of_its_gap():
    x = np.arange(120.0)
    y = 1 + (x > 70) + 0.05 * np.random.default_rng(0).standard_normal(120)
    assert pq.fit_data(x, y, 0, pieces="auto").breaks.tolist() == [0, 70.5, 119]


def test_a_polynomial_needs_no_break():
    x = np.linspace(0, 1, 50)
    fit = pq.fit_data(x, x**3 - x, pieces="auto")
    assert (fit.degree, len(fit.breaks), fit.error < 1e-14) == (3, 2, True)
    assert pq.fit_data(x, np.abs(x - 0.5), pieces=[0.5]).degree == 1


def test_outliers_earn_no_breaks_at_p_1():
    rng, x = np.random.default_rng(0), np.linspace(0, 1, 200)
    y = np.sin(7 * x) + 0.02 * rng.standard_normal(200) + 30 * (rng.random(200) < 0.05)
    assert np.abs(pq.fit_data(x, y, 3, pieces="auto", p=1)(x) - np.sin(7 * x)).max() < 0.05


def test_the_predicted_error_pays_for_the_search():
    """Breaks that were placed by y flatter even the rows that are held out afterwards."""
    rng, x = np.random.default_rng(0), np.linspace(0, 1, 100)
    truth = np.sin(30 * x**2) / (1 + 9 * x)
    for _ in range(2):
        fit = pq.fit_data(x, truth + 0.02 * rng.standard_normal(100), 3, pieces="auto")
        assert 0.8 < fit.prediction_error / math.hypot(np.sqrt(np.mean((fit(x) - truth) ** 2)), 0.02) < 1.6
    spec = Specification.checked(Space.checked((0, 1)), Norm(2), 1, pieces="auto")
    data = Dataset.of_scaled(x, np.abs(x - 0.41) + 0.05 * rng.standard_normal(100), np.ones(100), 2)
    record = fit_rows(spec, data)
    as_if_given = fit_rows(spec.with_breaks(record.model.breaks[1:-1], 1), data)
    assert validation_of(record).error > validation_of(as_if_given).error


def test_many_rows_support_more_pieces_than_their_sample():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 1, 200_000)
    truth = 5 * x + 0.04 * np.sin(25 * x)  # a cycle that is lost in the noise of some thousand rows
    fit = pq.fit_data(x, truth + rng.standard_normal(len(x)), 2, pieces="auto")
    assert "all rows support" in fit.message
    assert np.sqrt(np.mean((fit(x) - truth) ** 2)) < 0.015
    assert fit.prediction_error == pytest.approx(1, abs=0.02)


def test_the_command_takes_counts_breaks_and_dates(run):
    days = np.datetime64("2024-01-01") + np.arange(30)
    lines = [f"{day},{k},{abs(k - 12) + 5 * (k >= 20)}\n" for k, day in enumerate(days)]
    Path("t.csv").write_text("day,k,y\n" + "".join(lines))
    found = run("fit t.csv --x k --y y --degree 1 --pieces 12,4*5 --continuity 0,-1 --json").json
    assert (found["breaks"], found["continuity"], found["error"] < 1e-12) == ([0, 12, 20, 29], [0, -1], True)
    assert len(run("fit t.csv --x k --y y --degree 1 --pieces 12 --json").json["breaks"]) == 13
    assert run("fit t.csv --x k --y y --degree 1 --pieces 12.0 --json").json["breaks"] == [0, 12, 29]
    assert "breaks at 2024-01-13" in run("fit t.csv --x day --y y --degree 1 --pieces 2024-01-13").out
    assert "--pieces has a break at 40, outside" in run("fit t.csv --x k --y y --pieces 40,").err
    assert "--pieces must be a count, auto" in run("fit t.csv --x k --y y --pieces some").err


def tariff(x):
    return np.select([x < 200, x < 500], [0.1 * x, 0.15 * x], 0.3 * x - 50)


@pytest.mark.parametrize(("step", "noise"), [(10, 0), (10, 0.5), (30, 0)])
def test_a_small_jump_is_found_beside_a_large_one(step, noise):
    x = np.arange(0, 1001, step)
    y = tariff(x) + noise * np.random.default_rng(0).standard_normal(len(x))
    assert_array_equal(pq.fit_data(x, y, 1, pieces="auto", continuity=-1).breaks[1:-1], [195, 495])


def test_the_rounding_of_an_exact_staircase_draws_no_warning():
    x = np.arange(0, 1001, 10)
    fit = pq.fit_data(x, x // 130 + 0.003 * x, 1, pieces="auto", continuity=-1)
    assert_array_equal(fit.breaks[1:-1], np.arange(125, 1000, 130))


def test_the_predicted_error_allows_for_a_bend_where_a_corner_was_chosen():
    before = [33, 46, 77, 163, 240, 300, 398, 441, 451, 452, 458, 459, 468, 479, 519, 532]
    x = np.array([*before, 613, 613, 689, 718, 741, 743, 767, 767, 783, 839, 854, 857, 898, 988]) / 1000
    fit = pq.fit_data(x, np.tanh(40 * (x - 0.55)).round(2), 1, pieces="auto")
    new = np.linspace(x[0], x[-1], 2000)
    assert fit.prediction_error > np.sqrt(np.mean((fit(new) - np.tanh(40 * (new - 0.55))) ** 2)) / 3


def test_a_jump_that_a_spline_bridges_is_pointed_out():
    x = np.arange(0, 1001, 40)
    assert "y seems to jump" in pq.fit_data(x, tariff(x), 1, pieces="auto").message
    for y in (np.abs(x - 333), x + 100 * (x == 400), np.sqrt(x).round(1)):  # a corner, an outlier, rounding
        with warnings.catch_warnings(action="ignore"):
            assert "jump" not in pq.fit_data(x, y, 1, pieces="auto").message


def days_of_a_ramp():
    rng = np.random.default_rng(0)
    x, day = rng.uniform(0, 10, 90), rng.integers(3, size=90)
    return x, day, np.minimum(1 + 2 * x, 9) + np.array([-1, 4, -3])[day] + rng.normal(0, 0.1, 90)


def test_pieces_in_blocks_are_a_regression_on_hinges_and_dummies():
    x, day, y = days_of_a_ramp()
    peer = sm.OLS(y, np.column_stack([x**0, x, np.maximum(x - 4, 0), day == 1, day == 2])).fit()
    found = pq.fit_data(x, y, 1, pieces=[4], blocks=day).statistics()
    estimates, errors = np.array([effect[1:3] for effect in found.effects]).T
    np.testing.assert_allclose(estimates, [peer.params[0] + peer.params[3:].sum() / 3, *peer.params[1:]])
    np.testing.assert_allclose(errors[1:], peer.bse[1:])
    assert found.factors[0].f == pytest.approx(peer.f_test(np.eye(5)[3:]).fvalue)


def test_the_search_for_breaks_is_not_misled_by_blocks():
    x, day, y = days_of_a_ramp()
    fit = pq.fit_data(x, y, pieces="auto", blocks=day)
    assert fit.degree == 1 and fit.breaks[1:-1] == pytest.approx([4], abs=0.05)
    assert 0.09 < fit.prediction_error < 0.13
