"""Files as releases wrote them. They are never regenerated: a new version of a format adds its own."""

import json
import math
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import polyquery as pq

FOLDER = Path(__file__).parent
VALUES = json.loads((FOLDER / "values.json").read_text())


def never(*point, **named):
    pytest.fail("a logged call was made again")


@pytest.mark.parametrize("name", sorted(path.name for path in FOLDER.glob("model*")))
def test_a_model_gives_the_values_that_it_gave(name):
    fit, expected = pq.load(FOLDER / name), VALUES[name]
    x = np.array(expected["x"], expected["dtype"])
    # Logarithms differ by an ulp between processors. Sums and products do not.
    has_logarithms = "heavy-tails" in name or "scales" in name
    np.testing.assert_allclose(fit(x), expected["values"], rtol=1e-13 * has_logarithms)
    if "upper" in expected:
        np.testing.assert_allclose(fit.band(x)[1], expected["upper"], rtol=1e-10)


def test_a_stack_of_outputs_with_its_rows():
    x, y = np.arange(6.0), np.arange(1500).reshape(6, 250) ** 2 % 97
    fits = pq.load(FOLDER / "stack-1.json")
    np.testing.assert_allclose(fits.coefficients(), np.polyfit(x, y, 1)[::-1], atol=1e-12)
    np.testing.assert_allclose(fits[-1].band(x), pq.fit_data(x, y[:, -1], 1).band(x), rtol=1e-10)


def test_a_plan_on_an_interval():
    design = pq.load(FOLDER / "plan-1-interval.json")
    assert (design.degree, design.domain, design.p, design.criterion) == (2, (20, 80), math.inf, "D")
    assert design.points.tolist() == [20, 20, 50, 50, 80, 80]
    assert sorted(design.extend(3).points[6:]) == [20, 50, 80]


def test_a_plan_in_a_space():
    design = pq.load(FOLDER / "plan-1-space.json")
    fit = design.fit(design.points[:, 0] + design.points[:, 1] ** 2)
    assert (fit.names, len(fit.terms), fit.mean()) == (("a", "b"), 5, pytest.approx(13.5))


def test_a_plan_with_levels_blocks_and_terms_by_name():
    design = pq.load(FOLDER / "plan-2-factors.json")
    assert (design.blocks.tolist(), design.responses) == ([1] * 5 + [2] * 5, ("yield",))
    y = np.array([temp**2 + speed + 5 * (catalyst == "Pd") for temp, speed, catalyst in design.points])
    fit = design.fit(y + 2 * design.blocks)
    assert (len(fit.terms), fit([30, 2, "Pd"])) == (5, pytest.approx(910))


def test_a_plan_for_a_mixture_in_a_region():
    design = pq.load(FOLDER / "plan-2-mixture.json")
    assert (design.mixture, design.where) == (("a", "b", "c"), "a + b >= 0.2")
    assert design.fit(design.points[:, 2]).maximum().value == pytest.approx(0.8, abs=1e-6)


def test_a_plan_without_a_degree_that_began_with_earlier_runs():
    design = pq.load(FOLDER / "plan-2-adaptive.json")
    assert (design.degree, design.criterion, design.points[:4].tolist()) == (
        None,
        "adaptive",
        [19.5, 40, 60, 80],
    )
    assert len(design.extend(2, np.abs(design.points - 50)).points) == 10


def test_a_log_on_an_interval(tmp_path):
    log = shutil.copy(FOLDER / "log-1-interval.jsonl", tmp_path)
    with pytest.warns(pq.FitWarning, match="failed"):
        fit = pq.fit(never, 3, domain=(0, 1), budget=12, log=log)
    assert [failure.x for failure in fit.failures] == [0]
    assert len(fit.x) == 11 and fit.y == pytest.approx(fit.x * np.log(fit.x))


def test_a_log_in_a_space(tmp_path):
    log = shutil.copy(FOLDER / "log-1-space.jsonl", tmp_path)
    fit = pq.fit(never, 2, domain={"a": (0, 1), "b": stats.norm(3, 2)}, budget=8, log=log)
    assert fit.mean() == pytest.approx(1.5)


def test_a_log_with_several_outputs_and_a_job_that_is_out(tmp_path):
    log = shutil.copy(FOLDER / "log-2-campaign.jsonl", tmp_path)
    with pq.Study(1, domain={"a": (0, 1), "b": (2, 3)}, budget=10, log=log) as study:
        assert (study.n_queries, study.pending.tolist()) == (8, [[0.4036932564359588, 2.124550369816169]])
        with pytest.warns(pq.FitWarning, match="1 of 8 calls failed.*'sum' in 1 of 7"):
            fits = study.fit()
    assert fits.outputs == ("sum", "path[0]", "path[1]")
    np.testing.assert_allclose(fits.mean(), [3, 0.5, 5])
