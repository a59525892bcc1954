"""Plans with categories, blocks, mixtures, regions and terms by name, from the plan to its fit."""

import json
import pickle

import numpy as np
import pytest

import polyquery as pq

REACTION = {"temp": (20, 80), "catalyst": pq.Levels(["Pt", "Pd", "Ni"])}
SQUARE = {"a": (0, 1), "b": (0, 1)}
SHIFTS = np.array([-3.0, 1.0, 2.0])


def response(points):
    return np.array([(t / 40) ** 2 + {"Pt": 0, "Pd": 2, "Ni": t / 20}[name] for t, name in points])


@pytest.fixture(scope="module", params=["lewis", "D"])
def blocked(request):
    return pq.plan(2, 18, domain=REACTION, blocks=3, criterion=request.param, bench=True, rng=0)


def test_a_blocked_plan_is_fitted_for_the_average_block(blocked):
    assert blocked.blocks.tolist() == [1] * 6 + [2] * 6 + [3] * 6
    assert set(blocked.points[:, 1]) == {"Pt", "Pd", "Ni"}
    fit = blocked.fit(response(blocked.points) + SHIFTS[blocked.blocks - 1])
    assert fit(blocked.points) == pytest.approx(response(blocked.points))


def test_runs_are_shuffled_within_their_blocks_only():
    design = pq.plan(3, 24, blocks=2, criterion="D", bench=True, rng=0)
    for points in np.split(design.points, 2):
        assert sorted(points) != list(points) and np.mean(points) == pytest.approx(0, abs=0.02)


def test_runs_as_they_were_made_need_their_blocks(blocked):
    x, days = blocked.points[::-1], np.array(["Mon", "Tue", "Wed"])[blocked.blocks[::-1] - 1]
    y = response(x) + SHIFTS[blocked.blocks[::-1] - 1]
    assert blocked.fit(y, x=x, blocks=days)(x) == pytest.approx(response(x))
    with pytest.raises(ValueError, match="blocks must say which"):
        blocked.fit(y, x=x)


def test_error_bars_are_those_of_equally_noisy_runs_whatever_their_weights():
    design, at = pq.plan(2, 12, domain=(0, 1), blocks=2, rng=0), np.array([0.0, 0.4])
    y = np.random.default_rng(0).normal(size=12)
    matrix = np.column_stack([np.vander(design.points, 3, increasing=True), design.blocks - 1.5])
    solver = np.linalg.solve((matrix.T * design.weights) @ matrix, matrix.T * design.weights)
    variance = np.linalg.lstsq(matrix, y, rcond=None)[1] / (12 - 4)
    fit = design.fit(y)
    assert np.ptp(design.weights) > 0.5
    assert fit(at) == pytest.approx(np.polyval((solver @ y)[2::-1], at))
    assert fit.standard_errors() == pytest.approx(np.sqrt(variance * (solver**2).sum(axis=1))[:3])


@pytest.mark.parametrize("domain", [(1, 2), {"x": (1, 2)}])
def test_error_bars_count_only_the_powers_that_were_planned(domain):
    design = pq.plan(budget=9, domain=domain, powers=["1", "x^3"], criterion="D", rng=0)
    x, y = np.linspace(1, 2, 9), np.random.default_rng(0).normal(size=9)
    fit, plain = design.fit(y, x={"x": x}), pq.fit_data(x, y, powers=[0, 3])
    assert fit.standard_errors() == pytest.approx(plain.standard_errors())
    assert fit.statistics().freedom == 7


def test_the_statistics_of_weighted_runs_take_them_as_equally_noisy():
    design = pq.plan(2, 12, rng=0)
    matrix, y = np.vander(design.points, 3, increasing=True), np.random.default_rng(0).normal(size=12)
    solver = np.linalg.solve((matrix.T * design.weights) @ matrix, matrix.T * design.weights)
    noise = np.sqrt(np.linalg.lstsq(matrix, y, rcond=None)[1][0] / 9)
    found = design.fit(y).statistics()
    assert (found.residual_sd, found.freedom) == (pytest.approx(noise), 9)
    assert [effect.t for effect in found.effects] == pytest.approx(
        solver @ y / noise / np.linalg.norm(solver, axis=1)
    )


def test_more_runs_make_a_new_block(blocked):
    assert blocked.extend(4).blocks[16:].tolist() == [3, 3, 4, 4, 4, 4]
    assert pq.plan(1, 4, rng=0).extend(2, blocks=[1] * 4).blocks.tolist() == [1, 1, 1, 1, 2, 2]
    with pytest.warns(pq.FitWarning, match="block of its own"):
        blocked.extend(1)


def test_a_new_level_gets_runs_and_the_old_runs_keep_theirs():
    design = pq.plan(1, 6, domain=REACTION, criterion="D", rng=0)
    longer = design.extend(2, domain={"catalyst": pq.Levels(["Rh", "Ni", "Pd", "Pt"])})
    assert longer.points[:6].tolist() == design.points.tolist() and set(longer.points[6:, 1]) == {"Rh"}


@pytest.mark.parametrize("criterion", ["lewis", "D"])
@pytest.mark.parametrize(
    ("region", "holds"),
    [
        ({"mixture": ["a", "b", "c"]}, lambda x: np.isclose(x.sum(axis=1), 1)),
        ({"domain": SQUARE, "where": "a + b <= 1"}, lambda x: x.sum(axis=1) <= 1 + 1e-12),
        ({"domain": SQUARE, "where": lambda a, b: a <= b}, lambda x: x[:, 0] <= x[:, 1]),
    ],
)
def test_a_region_outlasts_saving_and_extending(region, holds, criterion, tmp_path):
    first = pq.plan(2, 9, criterion=criterion, bench=True, rng=0, **region)
    first.save(tmp_path / "plan.json")
    design = pq.load(tmp_path / "plan.json").extend(3, bench=True)
    assert holds(design.points).all() and design.points[:9].tolist() == first.points.tolist()
    y = design.points[:, 0] * design.points[:, 1]
    assert pickle.loads(pickle.dumps(design)).fit(y)(design.points) == pytest.approx(y, abs=1e-9)


def test_terms_by_name_are_planned_for_stored_and_fitted():
    design = pq.plan(budget=6, domain=SQUARE, powers=["1", "a", "a*b"], criterion="D", rng=0)
    design, (a, b) = pickle.loads(pickle.dumps(design)), design.points.T
    assert design.powers == ["1", "a", "a*b"] and "terms 1, a, a*b" in str(design)
    assert design.fit(1 + 2 * a + 3 * a * b).coefficients() == pytest.approx([1, 2, 3])
    assert len(design.extend(6, degree=2).fit(np.arange(12.0)).terms) == 6


@pytest.mark.parametrize(
    "options",
    [
        {"degree": 2, "domain": REACTION, "blocks": 2},
        {"degree": 1, "domain": pq.Levels(["$a", "b$"])},
        {"degree": 2, "mixture": ["a", "b"]},
        {"degree": 2, "mixture": ["a", "b", "c"]},
        {"degree": 2, "domain": SQUARE, "runs": [[0, 0], [1, 1]]},
        {"domain": (0, 1)},
        {"domain": SQUARE},
    ],
)
def test_each_kind_of_plan_is_printed_plotted_and_valid_json(options):
    figure = pytest.importorskip("matplotlib.figure").Figure()
    design = pq.plan(**options, rng=None if "runs" in options else 0)
    assert design.plot(figure.subplots()).has_data() and f"{len(design.points)} runs" in str(design)
    assert json.loads(json.dumps(design.to_dict(), allow_nan=False))["points"] == design.points.tolist()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pq.plan(2, 4, blocks=3), "too small for 3 terms in 3 blocks"),
        (lambda: pq.plan(blocks=2), "blocks .* degree is needed"),
        (lambda: pq.plan(1, domain={"a": (0, 0.3), "b": (0, 0.3)}, mixture=["a", "b"]), "empty"),
        (lambda: pq.plan(1, domain=REACTION).fit([1], x=[[20, "Rh"]]), "unknown level 'Rh'"),
        (lambda: pq.plan(1, domain=pq.Levels([1, 2])).fit([1, 2], x=[1, 3]), "unknown level"),
        (lambda: pq.plan(1, mixture=["a", "b"]).fit([1, 2], x=[[1, 0], [0.5, 0.6]]), "add up to 1"),
        (lambda: pq.plan(1, domain=SQUARE).fit([1, 2, 3], x=[[0, 0], [0.5, 0.5], [1, 1]]), "tell b from a"),
        (lambda: pq.plan(1).fit([1, 2, 3, 4], x=[0, 0, 1, 1], blocks=[1, 1, 2, 2]), "cannot tell"),
        (lambda: pq.plan(1, 4).fit([1, 2, 3, 4], blocks=[1, 1, None, 2]), "no label in row 2"),
        (lambda: pq.plan(1, 4, blocks=2).extend(4, blocks=2), "one more block"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()
