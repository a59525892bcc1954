"""Plans with several responses."""

import numpy as np
import pandas as pd
import pytest

import polyquery as pq

DESIGN = pq.plan(2, 8, domain={"temp": (20, 80)}, responses=["yield", "purity"], blocks=2, rng=0)
T = DESIGN.points[:, 0]
Y = {"yield": np.sin(T / 30) + DESIGN.blocks, "purity": 1e4 / T}


@pytest.mark.parametrize(
    "y",
    [
        Y | {"note": list("abcdefgh")},
        np.column_stack(list(Y.values())).tolist(),
        pd.DataFrame({"run": range(8), "temp": T, **Y}),
    ],
    ids=["dict", "rows", "sheet"],
)
def test_each_response_is_fitted_as_it_is_alone(y):
    fits = DESIGN.fit(y, p=3)
    assert fits.outputs == ("yield", "purity") and fits.n_queries == 8
    for name, values in Y.items():
        np.testing.assert_array_equal(fits[name](DESIGN.points), DESIGN.fit(values, p=3)(DESIGN.points))


def test_a_result_that_was_not_planned_is_fitted_too():
    assert DESIGN.fit({"cost": T, "purity": Y["purity"]}).outputs == ("cost", "purity")


def test_a_run_has_failed_only_if_it_has_no_result():
    design = pq.plan(1, 4, criterion="D", responses=["a", "b"])
    y = [[None, None], [1, 5], [2, 6], [3, None], [4, 8]]
    with pytest.warns(pq.FitWarning) as caught:
        fits = design.fit(y, x=[-1, -1, 0, 0.5, 1])
    assert [str(it.message)[:23] for it in caught] == ["output 'a': left out 1 ", "output 'b': left out 2 "]
    assert [failure.x for failure in fits.failures] == [-1] and len(fits["b"].failures) == 2


def test_a_run_that_lacks_any_result_is_made_up_for():
    design = pq.plan(2, 3, domain=(20, 80), criterion="D")
    assert design.extend(2, {"a": [None, 2, 3], "b": [1, None, 3]}).points[3:].tolist() == [20, 50]


def test_without_a_degree_the_new_runs_serve_every_response_whatever_its_units():
    design, rng = pq.plan(budget=14, domain=(0, 10), rng=0), np.random.default_rng(0)
    peaks = np.exp(-((design.points[:, None] - [2, 8]) ** 2) / 0.5) + rng.normal(0, 0.02, (14, 2))
    new = design.extend(8, np.column_stack([np.ones(14), peaks * [1e-6, 1e6]])).points[14:]
    assert min(np.sum(np.abs(new - 2) < 1.2), np.sum(np.abs(new - 8) < 1.2)) >= 3


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (np.ones((8, 3)), "3 columns, but the plan's responses are yield, purity"),
        ({"yield": T, "purity": T[:5]}, r"a column of y has shape \(5,\), but there are 8 runs"),
        ({"yield": T, "purity": [None] * 8}, "output 'purity': there are results at 0 distinct points"),
        ({"temp": T, "cost": T}, "the variable 'temp', and no planned response"),
    ],
)
def test_results_that_do_not_suit_the_plan_are_refused(y, message):
    with pytest.raises(pq.InputError, match=message):
        DESIGN.fit(y)
