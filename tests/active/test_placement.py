import numpy as np
import pytest

import polyquery as pq
from polyquery.active.placement.in_space import LewisDensity, draw
from polyquery.fitting.specification import Specification
from polyquery.inputs.space import Space
from polyquery.regression.norm import Norm

SPACES = {
    "levels": ({"a": pq.Levels([1, 2, 10]), "b": pq.Levels(["x", "y", "z"]), "c": (0, 1)},),
    "mixture": (None, None, ["a", "b", "c"]),
    "ring": ({"a": (-1, 1), "b": (-1, 1)}, "0.3 < a*a + b*b and a*a + b*b < 1"),
}


@pytest.fixture(params=SPACES)
def spec(request):
    return Specification.checked(Space.checked(*SPACES[request.param]), Norm(2.0), 2)


@pytest.mark.parametrize("p", [1, 2, 4])
def test_drawn_points_are_allowed_and_their_weights_stand_for_the_space(spec, p):
    density = LewisDensity(spec.space, spec.terms, p, np.random.default_rng(0))
    points = density.drawn(4000, True)
    rows, weights = spec.matrix(points), 1 / density(points)
    assert spec.space.allows(points).all()
    assert (rows.T * weights) @ rows / weights.sum() == pytest.approx(np.eye(len(spec.terms)), abs=0.1)


def test_as_many_picked_points_as_terms_determine_them(spec):
    rng, none = np.random.default_rng(0), np.empty((0, len(spec.space)))
    points = LewisDensity(spec.space, spec.terms, 2, rng).picked(len(spec.terms), none, none)
    assert spec.space.allows(points).all() and np.linalg.cond(spec.matrix(points)) < 30


def test_drawn_points_seldom_repeat(spec):
    assert len(np.unique(draw(spec.space, spec.terms, 5000, np.random.default_rng(0)), axis=0)) > 4900


@pytest.mark.parametrize("criterion", ["lewis", "D"])
def test_a_stored_region_is_extended_on_its_listed_points(criterion, tmp_path):
    options = {"domain": {"a": (0, 1), "b": (0, 1)}, "where": lambda a, b: a + b <= 1, "criterion": criterion}
    pq.plan(1, 3, rng=0, **options).save(tmp_path / "plan.json")
    design = pq.load(tmp_path / "plan.json").extend(9, bench=True)
    assert design._record.spec.space.allows(design.points).all() and len(design.points) == 12
    assert 0 < design.d_efficiency <= 1 and design.points.sum(axis=1).max() <= 1
