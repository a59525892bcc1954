"""Samples, levels, constants, and SciPy's discrete and newer distributions, as inputs of a function."""

import pickle

import numpy as np
import pytest
from scipy import stats

import polyquery as pq

DRAWS = np.random.default_rng(0).gamma(2, size=300).round(2)
DISTRIBUTIONS = {
    "poisson": stats.poisson(3.5),
    "shifted binomial": stats.binom(8, 0.3, loc=-2),
    "table": stats.rv_discrete(values=([1, 4, 9, 10], [0.1, 0.2, 0.3, 0.4])),
    "Normal": stats.Normal(mu=3, sigma=2),
    "truncate": stats.truncate(stats.Normal(), 0, 2),
    "Mixture": stats.Mixture([stats.Normal(mu=-2), stats.Normal(mu=2)], weights=[0.3, 0.7]),
}


def copies(fit, folder):
    fit.save(folder / "model.json")
    return fit, pq.load(folder / "model.json"), pickle.loads(pickle.dumps(fit))


@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_moments_are_scipys_also_once_stored(name, tmp_path):
    law, log = DISTRIBUTIONS[name], tmp_path / "calls.jsonl"
    second, fourth = float(law.moment(2)), float(law.moment(4))
    for fit in copies(pq.fit(lambda x: x * x, 2, domain=law, log=log, rng=0), tmp_path):
        assert (fit.mean(), fit.variance()) == pytest.approx((second, fourth - second**2), rel=1e-4)
    assert pq.fit(pytest.fail, 2, domain=law, log=log, rng=0).mean() == pytest.approx(fit.mean())


def test_one_column_of_samples_keeps_its_sobol_index(tmp_path):
    made = pq.fit(lambda a, b: a**2 + 10 * b, 2, domain={"a": pq.Samples(DRAWS), "b": (0, 1)}, rng=0)
    part = (DRAWS**2).var()
    for fit in copies(made, tmp_path):
        assert fit.mean() == pytest.approx((DRAWS**2).mean() + 5)
        assert fit.sobol().total["a"] == pytest.approx(part / (part + 100 / 12))


def test_f_gets_each_value_as_it_was_given_and_the_export_agrees(tmp_path):
    seen = set()

    def f(metal, count, g, t):
        seen.add((type(metal), type(count), g))
        return g * count * t + (metal == "Pd")

    domain = {"metal": pq.Levels(["Pt", "Pd"]), "count": pq.Levels([1, 2, 6]), "g": 9.81, "t": (0, 1)}
    made = pq.fit(f, 2, domain=domain, log=tmp_path / "calls.jsonl", rng=0)
    assert seen == {(str, int, 9.81)}
    resumed = pq.fit(pytest.fail, 2, domain=domain, log=tmp_path / "calls.jsonl", rng=0)
    for fit in (*copies(made, tmp_path), resumed):
        assert fit.mean() == pytest.approx(9.81 * 3 / 2 + 0.5) and fit.sobol().total["g"] == 0
        assert fit.levels == {"metal": ("Pt", "Pd"), "count": (1, 2, 6), "g": (9.81,)}
        exec(fit.to_code("python"), names := {})
        assert names["f"]("Pd", 6, 9.81, 0.5) == pytest.approx(f("Pd", 6, 9.81, 0.5))


def test_each_combination_of_levels_is_called_once_and_then_met():
    domain = {"m": pq.Levels([1, 2, 3]), "n": stats.randint(0, 4)}
    fit = pq.fit(lambda m, n: m**3 * np.sin(n), domain=domain, budget=50, rng=0)
    assert fit.n_queries == len(np.unique(fit.x, axis=0)) == 12
    assert fit.mean() == pytest.approx(12 * np.sin(range(4)).mean()) and fit.converged
    assert fit(fit.x) == pytest.approx(fit.y, abs=1e-12)


def test_a_study_refuses_a_value_that_is_no_level():
    study = pq.Study(1, domain={"n": pq.Levels([1, 2, 6]), "t": (0, 1)})
    with pytest.raises(pq.InputError, match=r"n = 3\.0, which is an unknown level"):
        study.tell({"n": 3, "t": 0.5}, 1.0)


def test_samples_warn_of_gaps_and_of_few_rows():
    with pytest.warns(pq.FitWarning, match="2 of the 302 rows"):
        assert len(pq.Samples([*DRAWS, None, np.inf])) == 300
    with pytest.warns(pq.FitWarning, match="only 5 rows"):
        pq.Samples(DRAWS[:5])


@pytest.mark.parametrize(
    "data",
    [
        "1,2,3",
        4.0,
        [],
        [1.0],
        [np.nan] * 2,
        [1, "a"],
        [[1, 2], [3]],
        {"a": [1, 2], "b": [1, 2, 3]},
        np.ones((2, 2, 2)),
    ],
    ids=lambda data: repr(data)[:20],
)
def test_bad_samples(data):
    with pytest.raises(pq.InputError, match="Samples"):
        pq.Samples(data)


@pytest.mark.parametrize(
    ("part", "cause"),
    [
        (stats.poisson, "lacks its parameters"),
        (stats.Normal, "lacks its parameters"),
        (stats.zipf(1.5), "more than the limit"),
        (np.nan, "finite"),
        (2.0, "only constants"),
        ((2, 2), "bare number 2"),
        ([1, 2, 5], "Levels"),
        (pq.Samples({"u": DRAWS, "v": DRAWS}), "2 columns"),
    ],
)
def test_bad_variables(part, cause):
    with pytest.raises(pq.InputError, match=cause):
        pq.fit(pytest.fail, domain={"a": part})
