"""D and I plans with blocks, levels, mixtures and regions, judged by plain monomials."""

import itertools

import numpy as np
import pytest

import polyquery as pq
from polyquery.designs.criteria.blocking import block_sizes
from polyquery.designs.criteria.choosing import chosen_runs

SQUARE = {"a": (0, 1), "b": (0, 1)}


def quadratic(x):
    columns = [np.ones(len(x)), *np.asarray(x, float).T]
    return np.column_stack([a * b for a, b in itertools.combinations_with_replacement(columns, 2)])


def left_after(rows, blocks):
    """The information about the terms of the average block, as a Schur complement."""
    dummies = (np.asarray(blocks)[:, None] == np.unique(blocks)).astype(float)
    wide = np.hstack([rows, dummies[:, 1:] - dummies[:, :1]])
    if np.linalg.matrix_rank(wide) < wide.shape[1]:
        return None
    return np.linalg.inv(np.linalg.inv(wide.T @ wide)[: rows.shape[1], : rows.shape[1]])


def lattice_of(corners):
    return np.array([(a + b) / 2 for a, b in itertools.combinations_with_replacement(np.array(corners), 2)])


def assert_repeats(design, lattice, times):
    is_there = np.abs(design.points[:, None] - lattice).max(axis=2) < 1e-9
    assert is_there.sum(axis=0).tolist() == [times] * len(lattice)
    assert (design.d_efficiency, design.g_efficiency) == pytest.approx((1, 1), abs=1e-8)


@pytest.mark.parametrize(("components", "times"), [(3, 2), (4, 1)])
def test_a_quadratic_mixture_gets_the_simplex_lattice(components, times):
    lattice = lattice_of(np.eye(components))
    design = pq.plan(2, times * len(lattice), mixture=list("abcd"[:components]), criterion="D", rng=0)
    assert_repeats(design, lattice, times)


@pytest.mark.parametrize(
    "corners", [[(0, 0), (1, 0), (0, 1)], np.sqrt([(0.02, 0.01), (0.9, 0.1), (0.3, 0.8)])]
)
def test_a_triangle_gets_the_simplex_lattice(corners):
    back = np.linalg.inv(np.column_stack([corners, np.ones(3)]))
    design = pq.plan(2, 6, domain=SQUARE, where=lambda a, b: min((a, b, 1) @ back) >= 0, criterion="D", rng=0)
    assert_repeats(design, lattice_of(corners), 1)


def test_a_disc_gets_its_centre_and_a_pentagon():
    design = pq.plan(2, 6, domain=dict.fromkeys("ab", (-1, 1)), where="a*a + b*b <= 1", criterion="D", rng=0)
    angles = 2 * np.pi * np.arange(5) / 5
    best = np.vstack([[0, 0], np.column_stack([np.cos(angles), np.sin(angles)])])
    efficiency = abs(np.linalg.det(quadratic(design.points)) / np.linalg.det(quadratic(best))) ** (1 / 3)
    assert (design.points**2).sum(axis=1).max() <= 1 and efficiency > 0.99
    assert design.d_efficiency == pytest.approx(efficiency, abs=0.003)


def test_runs_reach_the_corners_of_a_region_that_is_not_convex():
    design = pq.plan(1, 4, domain=SQUARE, where="a <= 0.3137 or b <= 0.2719", criterion="D", rng=0)
    corners = [(0, 0), (1, 0), (1, 0.2719), (0.3137, 1), (0, 1)]
    choices = (np.column_stack([np.ones(4), c]) for c in itertools.combinations_with_replacement(corners, 4))
    own = np.column_stack([np.ones(4), design.points])
    assert all(a <= 0.3137 or b <= 0.2719 for a, b in design.points)
    assert np.linalg.det(own.T @ own) >= 0.995**3 * max(np.linalg.det(x.T @ x) for x in choices)


@pytest.mark.parametrize("criterion", ["D", "I"])
def test_no_choice_of_candidates_and_blocks_is_better(criterion):
    candidates, blocks = [-1, -0.4, 0.1, 0.7, 1], [0, 0, 0, 1, 1]
    moments = np.array([[1, 0, 1 / 3], [0, 1 / 3, 0], [1 / 3, 0, 1 / 5]])

    def loss(x, blocks):
        if (matrix := left_after(quadratic(np.array(x)[:, None]), blocks)) is None:
            return np.inf
        return 1 / np.linalg.det(matrix) if criterion == "D" else np.trace(np.linalg.solve(matrix, moments))

    design = pq.plan(2, 5, candidates=candidates, blocks=2, criterion=criterion, rng=0)
    each = (itertools.combinations_with_replacement(candidates, size) for size in (3, 2))
    best = min(loss(first + second, blocks) for first, second in itertools.product(*each))
    assert loss(design.points, design.blocks) == pytest.approx(best)


def test_a_category_in_blocks_is_as_efficient_as_in_pyoptex():
    domain = {"a": (-1, 1), "b": (-1, 1), "kind": pq.Levels(["x", "y", "z"])}
    design = pq.plan(2, 18, domain=domain, blocks=3, criterion="D", rng=0)
    x, dummies = design.points[:, :2].astype(float), design.points[:, 2:] == ["y", "z"]
    rows = np.hstack([quadratic(x), dummies, dummies * x[:, :1], dummies * x[:, 1:]])
    slopes = np.linalg.inv(left_after(rows, design.blocks))[1:, 1:]
    assert np.linalg.det(slopes) ** (-1 / 11) > 0.99 * 4.2378  # pyoptex's, from benchmarks/designs.py


def test_efficiencies_count_what_the_blocks_leave():
    design = pq.plan(2, 7, blocks=3, rng=0)
    own, best = left_after(quadratic(design.points[:, None]), design.blocks) / 7, quadratic([[-1], [0], [1]])
    grid = quadratic(np.linspace(-1, 1, 401)[:, None])
    assert design.d_efficiency == pytest.approx(
        (np.linalg.det(own) / np.linalg.det(best.T @ best / 3)) ** (1 / 3)
    )
    assert design.g_efficiency == pytest.approx(
        3 / (grid @ np.linalg.inv(own) * grid).sum(axis=1).max(), 1e-3
    )


@pytest.mark.parametrize(
    "options", [{"candidates": [1, 2, 3]}, {"step": 4}, {"domain": pq.Levels([0, 1, 10])}], ids=str
)
def test_efficiencies_refer_to_the_settings_that_can_be_used(options):
    design = pq.plan(2, 6, **{"domain": (0, 10)} | options, criterion="D", rng=0)
    assert (design.d_efficiency, design.g_efficiency) == pytest.approx((1, 1))


def test_lewis_runs_go_to_blocks_that_take_little_from_the_terms():
    design, rng = pq.plan(2, 24, domain=SQUARE, blocks=4, rng=0), np.random.default_rng(0)
    rows = quadratic(design.points)
    shuffled = (np.linalg.det(left_after(rows, rng.permutation(design.blocks))) for _ in range(200))
    assert np.linalg.det(left_after(rows, design.blocks)) > max(shuffled)


def test_new_runs_fill_old_blocks_in_the_order_asked_for():
    record, known = pq.plan(2, 3)._record, np.array([[-1.0], [0], [1], [1]])
    old, new, rng = np.array([0, 0, 5, 0]), np.array([5, 7, 7, 5, 7]), np.random.default_rng(0)
    runs = chosen_runs(record.spec, record.settings, "D", known, 5, rng, old, new)
    assert runs.ravel() == pytest.approx([-1, -1, 0, 0, 1], abs=1e-6)
    assert block_sizes(11, 4).tolist() == [3, 3, 3, 2]


def test_a_mixture_in_steps_adds_up():
    design = pq.plan(2, 8, mixture=list("abc"), step=0.2, where="a <= 0.7", criterion="I", rng=0)
    assert set(design.points.ravel()) <= {0, 0.2, 0.4, 0.6, 0.8, 1} and design.points[:, 0].max() == 0.6
    assert design.points.sum(axis=1) == pytest.approx(1, abs=1e-15)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"budget": 7, "domain": SQUARE, "blocks": 3}, "blocks"),
        ({"mixture": list("abc"), "step": 0.3}, r"a \+ b \+ c cannot add up to 1 with a step of 0.3"),
        (
            {"mixture": list("abc"), "domain": {"a": (0.15, 0.6)}, "step": 0.1},
            "lower ends, which leave 0.85 to share.* divides 0.85",
        ),
        ({"mixture": list("abc"), "step": 0.25, "where": "0.3 < a < 0.4"}, "step leaves no setting"),
        (
            {"mixture": list("abc"), "step": 0.5, "where": "a < 0.9"},
            r"singular: its 12 runs cannot determine \w",
        ),
        ({"domain": {"a": pq.Levels([1, 2]), "b": (0, 1)}, "step": {"a": 1}}, "step has no meaning for a"),
        ({"domain": SQUARE, "where": "a < b", "candidates": [(1, 0)]}, "where allows none of the 1 points"),
        ({"mixture": list("ab"), "candidates": [(0, 1), (1, 0), (0.5, 0.4)]}, "must add up to 1"),
    ],
)
def test_what_cannot_be_planned_is_refused_by_name(options, message):
    with pytest.raises(pq.InputError, match=message):
        pq.plan(2, criterion="D", rng=0, **options)
