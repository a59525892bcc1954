import itertools
import math
import pickle

import numpy as np
import pytest
from numpy.polynomial import Legendre, legendre
from scipy import stats

import polyquery as pq


def information(points, degree):
    """A run's mean information about orthonormal polynomials on [-1, 1]."""
    rows = legendre.legvander(points, degree) * np.sqrt(2 * np.arange(degree + 1) + 1)
    return rows.T @ rows / len(rows)


LOSSES = {"D": lambda m: -np.linalg.slogdet(m)[1], "I": lambda m: np.trace(np.linalg.inv(m))}


@pytest.mark.parametrize("degree", [2, 3, 4, 5, 6])
def test_a_d_optimal_design_repeats_the_gauss_lobatto_points(degree):
    design = pq.plan(degree, 2 * degree + 2, criterion="D")
    lobatto = [-1, *Legendre.basis(degree).deriv().roots(), 1]
    assert design.points == pytest.approx(np.repeat(lobatto, 2), abs=1e-6)
    assert len(set(design.points)) == degree + 1
    assert (design.d_efficiency, design.g_efficiency) == pytest.approx((1, 1))


def test_an_i_optimal_parabola_has_half_its_runs_in_the_middle():
    assert pq.plan(2, 8, criterion="I", rng=0).points == pytest.approx([-1, -1, 0, 0, 0, 0, 1, 1], abs=1e-6)


@pytest.mark.parametrize("criterion", ["D", "I"])
@pytest.mark.parametrize("budget", [5, 7])
def test_no_choice_among_the_candidates_is_better(criterion, budget):
    candidates, loss = [-1, -0.7, -0.2, 0.1, 0.3, 0.8, 0.9], LOSSES[criterion]
    choices = (c for c in itertools.combinations_with_replacement(candidates, budget) if len(set(c)) > 3)
    design = pq.plan(3, budget, criterion=criterion, candidates=candidates, rng=0)
    assert set(design.points) <= set(candidates)
    assert loss(information(design.points, 3)) == pytest.approx(min(loss(information(c, 3)) for c in choices))


def test_the_efficiencies_are_as_defined():
    design, best = pq.plan(4, 15, rng=0), information(pq.plan(4, 5, criterion="D", rng=0).points, 4)
    matrix = information(design.points, 4)
    peak = max(np.trace(np.linalg.solve(matrix, information([x], 4))) for x in np.linspace(-1, 1, 401))
    assert design.d_efficiency == pytest.approx((np.linalg.det(matrix) / np.linalg.det(best)) ** (1 / 5))
    assert design.g_efficiency == pytest.approx(5 / peak, rel=1e-3)


def test_a_lewis_design_guards_against_a_wrong_model():
    def excess(design):
        return np.std(design.fit(f(design.points))(x) - f(x)) / pq.fit_data(x, f(x), 4).error - 1

    x, f = np.linspace(-1, 1, 4001), lambda x: np.abs(x - 0.1)
    assert np.median([excess(pq.plan(4, 20, rng=seed)) for seed in range(9)]) < 0.03
    assert excess(pq.plan(4, 20, criterion="D", rng=0)) > 0.2


@pytest.mark.parametrize("criterion", ["lewis", "D", "I"])
@pytest.mark.parametrize("domain", [(20, 80), stats.norm(5, 2), {"a": (0, 1), "b": stats.norm(3)}])
def test_a_design_extends_saves_and_fits(criterion, domain, tmp_path):
    first = pq.plan(2, domain=domain, criterion=criterion, rng=0)
    assert "recommended" in str(first)
    first.save(tmp_path / "plan.json")
    design = pq.load(tmp_path / "plan.json").extend(3)
    np.testing.assert_array_equal(design.points[:-3], first.points)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(first)).extend(3).points, design.points)
    assert design.weights.mean() == pytest.approx(1) and not design.points.flags.writeable
    y = design.points.reshape(len(design.points), -1).sum(axis=1) ** 2
    assert design.fit(y)(design.points) == pytest.approx(y)


def test_added_runs_complete_the_optimal_design():
    assert sorted(pq.plan(2, 4, criterion="D", rng=0).extend(2).points) == pytest.approx([-1, -1, 0, 0, 1, 1])


def test_a_lewis_design_keeps_to_its_candidates_and_uses_enough_of_them():
    design = pq.plan(5, 14, domain=(0, 10), candidates=range(11), rng=0).extend(4)
    assert set(design.points) == set(range(11))


def test_a_first_order_design_in_a_cube_is_orthogonal():
    rows = np.column_stack([np.ones(8), pq.plan(1, 8, domain=[(-1, 1)] * 5, criterion="D", rng=0).points])
    assert rows.T @ rows == pytest.approx(8 * np.eye(6), abs=1e-6)


def test_weights_follow_the_runs_that_came_back():
    design, x = pq.plan(2, 30, rng=0), np.linspace(-1, 1, 4001)
    crowded = np.append(design.points[::-1], np.linspace(0.5, 0.6, 200))
    with pytest.warns(pq.FitWarning, match="left out 2 of 230"):
        fit = design.fit([*np.abs(crowded[:-2]), None, math.nan], x=crowded)
    assert fit.coefficients() == pytest.approx(pq.fit_data(x, np.abs(x), 2).coefficients(), abs=0.01)
    assert [failure.x for failure in fit.failures] == crowded[-2:].tolist()


@pytest.mark.parametrize("criterion", ["lewis", "D"])
def test_bands_cover_the_truth(criterion):
    design, rng, x = pq.plan(3, 12, criterion=criterion, rng=0), np.random.default_rng(0), np.array([-1, 0.3])
    bands = (design.fit(design.points**3 + rng.normal(size=12)).band(x, 0.9) for _ in range(400))
    assert np.mean([(low < x**3) & (x**3 < high) for low, high in bands]) == pytest.approx(0.9, abs=0.04)


@pytest.mark.parametrize("domain", [(0, 1), [(0, 1)] * 2, [(0, 1)] * 4])
def test_a_design_is_plotted(domain):
    figure = pytest.importorskip("matplotlib.figure").Figure()
    assert pq.plan(2, 20, domain=domain, rng=0).plot(figure.subplots()).has_data()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pq.plan(None, criterion="D"), "degree is needed"),
        (lambda: pq.plan(4, 4), "at least 5 runs"),
        (lambda: pq.plan(2, criterion="A"), "criterion"),
        (lambda: pq.plan(2, candidates=[0, 1, 1]), "only 2 of the 3 terms"),
        (lambda: pq.plan(1, candidates=[0, 1, 2]), "candidates has x = 2.0 in row 2, outside the domain"),
        (lambda: pq.plan(1, candidates=[0, 1, math.nan]), "candidates"),
        (lambda: pq.plan(10, domain=[(0, 1)] * 20), "30,045,015 terms"),
        (lambda: pq.plan(1, 4).fit([1, 2, 3]), "there are 4 runs"),
        (lambda: pq.plan(2, 4).fit([1, 2, None, None]), "results at 2 distinct points"),
        (lambda: pq.plan(1, 4).extend(-1), "k"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_failures_at_one_end_are_warned_of_and_do_not_shrink_the_error():
    design, rng = pq.plan(2, 15, domain=(0, 1), rng=0), np.random.default_rng(0)
    x = design.points[design.points < 0.5]
    with pytest.warns(pq.FitWarning, match="do not cover the domain: at 1 "):
        errors = [design.fit(rng.normal(size=len(x)), x=x).error for _ in range(300)]
    assert np.mean(np.square(errors)) == pytest.approx(1, abs=0.15)
