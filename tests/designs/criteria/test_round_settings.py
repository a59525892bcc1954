import numpy as np
import pytest

import polyquery as pq
from polyquery.designs.criteria import round_settings
from polyquery.designs.reachable.rounding import rounded


def loss(points, criterion):
    """The inverse of the efficiency for a quadratic on (20, 80) by (0.1, 0.7), up to a factor."""
    a, b = ((points - (50, 0.4)) / (30, 0.3)).T
    curves = [5**0.5 * (1.5 * t * t - 0.5) for t in (a, b)]
    rows = np.column_stack([a**0, 3**0.5 * a, 3**0.5 * b, 3 * a * b, *curves])
    inverse = np.linalg.inv(rows.T @ rows)
    return np.linalg.det(inverse) ** (1 / 6) if criterion == "D" else inverse.trace()


@pytest.mark.parametrize("bench", [False, True])
@pytest.mark.parametrize(("criterion", "budget"), [("D", 6), ("D", 8), ("I", 7)])
def test_round_settings_cost_under_half_a_percent(criterion, budget, bench, monkeypatch):
    options = {"domain": [(20, 80), (0.1, 0.7)], "criterion": criterion, "rng": 0}
    points = pq.plan(2, budget, bench=bench, **options).points
    monkeypatch.setattr(round_settings, "KEPT_EFFICIENCY", 1.0)
    exact = pq.plan(2, budget, **options).points
    assert 0.995 < loss(exact, criterion) / loss(points, criterion) < 1
    assert all(a == round(a) and b == round(b, 2) for a, b in points.tolist())
    assert len(np.unique(points, axis=0)) <= len(np.unique(exact, axis=0))


def test_one_variable_gets_round_settings_for_the_bench():
    design = pq.plan(3, 8, domain=(20, 80), criterion="D", bench=True, rng=0)
    assert sorted(design.points) == [20, 20, 37, 37, 63, 63, 80, 80]


def test_a_mixture_keeps_its_thirds():
    design = pq.plan(2, 7, mixture=list("abc"), criterion="I", bench=True, rng=0)
    assert [1 / 3] * 3 in design.points.tolist() and set(design.points.ravel()) == {0, 1 / 3, 0.5, 1}


def test_rounding_keeps_sums_levels_and_the_region():
    domain = {"a": (0.0013, 0.0051), "b": (0, 1), "c": (0, 1), "dose": pq.Levels([0.123456, 1])}
    record = pq.plan(
        1, 300, domain=domain, mixture=list("abc"), where="b < 2 * c * c + dose / 7", rng=0
    )._record
    points = rounded(record.spec, record.settings, record.rows)
    a, b, c, dose = points.T
    assert a + b + c == pytest.approx(1, abs=1e-14) and (b < 2 * c * c + dose / 7).all()
    assert (dose == record.rows[:, 3]).all() and 0.0013 <= a.min() < a.max() <= 0.0051
    assert np.abs(points - record.rows).max() < 0.003 and (points[:, :3] == points[:, :3].round(7)).all()
