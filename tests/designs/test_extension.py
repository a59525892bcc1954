"""Results, responses and further rounds of a plan."""

import math
import pickle

import numpy as np
import pytest

import polyquery as pq


def test_with_a_degree_results_tell_which_runs_failed():
    design = pq.plan(2, 6, criterion="D", rng=0)
    assert design.extend(2, [1, 1, None, math.nan, 5, 5]).points[6:].tolist() == [0, 0]


def test_a_wider_range_gets_the_new_runs():
    design = pq.plan(1, 4, domain=(20, 80), criterion="D", rng=0).extend(2, domain=(20, 200))
    assert (design.points.tolist(), design.domain) == ([20, 20, 80, 80, 200, 200], (20, 200))


def test_steps_that_start_elsewhere_are_warned_of():
    design = pq.plan(1, 4, domain=(20, 80), step=5, rng=0)
    assert not (design.extend(2, domain=(10, 80)).points % 5).any()
    with pytest.warns(pq.FitWarning, match="now count from x = 12"):
        design.extend(2, domain=(12, 80))


def test_runs_that_were_made_without_a_plan_are_continued():
    start = pq.plan(2, domain=(20, 80), criterion="D", runs=[19.8, 80, 80])
    assert (start.points.tolist(), start.d_efficiency, start.g_efficiency) == ([19.8, 80, 80], 0, 0)
    design = pickle.loads(pickle.dumps(start)).extend(1)
    assert design.points == pytest.approx([19.8, 80, 80, 49.9], abs=0.11) and design.d_efficiency > 0.9


def test_a_round_that_leaves_terms_open_says_so():
    with pytest.warns(pq.FitWarning, match="singular: its runs determine only 3 of the 4 terms"):
        pq.plan(3, criterion="D", runs=[-1, -1, 1, 1]).extend(1)


def test_without_a_degree_the_results_decide_where_runs_go():
    design = pq.plan(budget=16, domain=(0, 10), rng=0)
    assert (design.degree, design.criterion, design.to_dict()["d_efficiency"]) == (None, "adaptive", None)
    assert math.isnan(design.g_efficiency)
    left, right = (design.extend(4, np.abs(design.points - knee)).points for knee in (2, 8))
    assert left.tolist() != right.tolist()
    assert left[:16].tolist() == design.points.tolist() and len(left) == 20


def test_without_a_degree_the_fit_chooses_one_unless_it_is_given():
    design = pickle.loads(pickle.dumps(pq.plan(budget=14, rng=0)))
    y = design.points**3 + np.random.default_rng(0).normal(scale=1e-3, size=14)
    assert design.fit(y)([-0.5, 0.9]) == pytest.approx([-0.125, 0.729], abs=5e-3)
    assert design.fit(y, degree=1).degree == 1


@pytest.mark.parametrize(
    "options",
    [
        {"domain": (0, 10), "step": 1},
        {"domain": (0, 10), "candidates": range(11)},
        {"domain": {"a": (0, 10), "b": (0, 10)}, "step": 1, "where": "a + b <= 10"},
    ],
)
def test_without_a_degree_the_runs_keep_to_the_settings(options):
    design = pickle.loads(pickle.dumps(pq.plan(budget=8, **options, rng=0)))
    points = design.extend(4, np.sin(design.points.reshape(8, -1)[:, 0] / 2)).points.reshape(12, -1)
    assert not (points % 1).any() and points.sum(axis=1).max() <= 10


def test_a_plan_takes_a_degree_on_and_drops_it():
    design = pq.plan(budget=8, rng=0)
    fixed = design.extend(2, degree=2)
    assert (fixed.degree, fixed.criterion) == (2, "lewis")
    assert fixed.extend(2, fixed.points**2, criterion="adaptive").degree is None
    with pytest.warns(pq.FitWarning, match="no result to go by"):
        design.extend(2)


def test_weights_are_shown_wherever_the_fit_uses_them():
    design, even = pq.plan(2, 9, rng=0), pq.plan(2, 9, criterion="D", rng=0)
    extent = f"from {design.weights.min():.3g} to {design.weights.max():.3g}"
    assert extent in design.summary() and extent in design.fit(design.points**3).message
    assert [float(line.split()[-1]) for line in str(design).splitlines()[-9:]] == pytest.approx(
        design.weights, rel=5e-3
    )
    assert "weight" not in str(even) + even.fit(even.points**3).message


def test_a_fit_knows_its_response():
    y, both = [1, 2, 3, 5], pq.plan(1, 4, responses=["yield", "purity"], rng=0)
    assert pq.plan(1, 4, responses="yield", rng=0).fit(y).response == "yield"
    assert (both.fit(y).response, both.fit({"purity": y, "note": "abcd"}).response) == (None, "purity")
    assert both.fit({"purity": y, "yield": y}).outputs == ("purity", "yield")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pq.plan(2, criterion="adaptive"), "leave out degree"),
        (lambda: pq.plan(budget=1), "too small for a first round"),
        (lambda: pq.plan(1, 3, runs=[0, 1]), "budget has no meaning with runs"),
        (lambda: pq.plan(1, responses=["a", "a"]), "responses has 'a'"),
        (lambda: pq.plan(budget=8).extend(2, [1, 2]), "there are 8 runs"),
        (lambda: pq.plan(1, 4).extend(2, pending=[0]), "pending is for a plan without a degree"),
        (lambda: pq.plan(1, 4, criterion="D").extend(2, domain=(0, 2)), "leaves out the run at x = -1"),
        (lambda: pq.plan(1, candidates=[0, 1]).extend(2, domain=(-1, 2)), "keeps to its candidates"),
        (lambda: pq.plan(1, domain={"a": (0, 1)}).extend(2, domain={"b": (0, 2)}), "plan's variables"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()
