"""Categories, levels, blocks, mixtures and terms by name, in `fit_data`."""

import itertools
import math
import pickle
import shutil
import subprocess

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import polyquery as pq

CATALYSTS = {"Pt": (1.0, 2.0), "Pd": (3.0, -1.0), "Ni": (0.0, 0.5)}
ROWS = pd.DataFrame(itertools.product([10.0, 15, 20, 30], CATALYSTS, [0, 1]), columns=["t", "c", "on"])
ABC = ["a", "b", "c"]


def truth(rows):
    base, slope = np.transpose([CATALYSTS[name] for name in rows["c"]])
    return np.asarray(base + slope * rows["t"] + 0.1 * rows["t"] ** 2 + rows["on"] * (rows["t"] + base))


def lattice(count, degree):
    points = np.array([p for p in itertools.product(range(degree + 1), repeat=count) if sum(p) == degree])
    return points / degree


@pytest.mark.parametrize(
    "form",
    [
        lambda rows: rows,
        lambda rows: rows.astype({"c": "category"}),
        lambda rows: rows.to_dict("list"),
        lambda rows: rows.to_numpy(),
        lambda rows: rows.to_numpy().tolist(),
        lambda rows: pl.DataFrame(rows.to_dict("list")).cast({"c": pl.Categorical}),
        lambda rows: pa.table(rows.to_dict("list")),
    ],
    ids=["pandas", "categorical", "lists", "objects", "rows", "polars", "pyarrow"],
)
def test_a_quadratic_with_a_category_and_a_two_level_factor(form):
    fit = pq.fit_data(form(ROWS), truth(ROWS), 2)
    between = ROWS.assign(t=ROWS.t * 0.9 + 2)
    assert len(fit.terms) == 11 and "two levels" in fit.message
    assert_allclose(fit(form(between)), truth(between), atol=1e-10)


@pytest.mark.parametrize("p", [1, 3, math.inf])
def test_any_norm_and_no_degree(p):
    fit = pq.fit_data(ROWS, truth(ROWS), p=p)
    assert fit.degree == 2
    assert_allclose(fit(ROWS), truth(ROWS), atol=1e-7)


def test_moments_count_each_level_alike():
    domain = {"t": pq.Levels([10, 15, 20, 30]), "c": pq.Levels(CATALYSTS.keys()), "on": pq.Levels([0, 1])}
    fit = pq.fit_data(ROWS, truth(ROWS), 2, domain=domain)
    assert (fit.mean(), fit.variance()) == pytest.approx((truth(ROWS).mean(), truth(ROWS).var()))
    share = ROWS.assign(y=truth(ROWS)).groupby("c").y.mean().var(ddof=0) / fit.variance()
    assert fit.sobol().first_order["c"] == pytest.approx(share)
    assert pickle.loads(pickle.dumps(fit)).domain == domain


def test_an_unknown_level_is_refused_by_name():
    with pytest.raises(pq.InputError, match=r"'c' of x has the unknown level 'Au'; the levels are 'Ni', "):
        pq.fit_data(ROWS, truth(ROWS), 1)({"t": 1, "c": "Au", "on": 0})
    with pytest.raises(pq.InputError, match="unknown level 'Ni'"):
        pq.fit_data(ROWS, truth(ROWS), 1, domain={"t": (0, 40), "c": pq.Levels(["Pt", "Pd"])})
    with pytest.raises(pq.InputError, match=r"t = 15\.0, which is an unknown level"):
        pq.fit_data(ROWS, truth(ROWS), 1, domain={"t": pq.Levels([10, 20, 30]), "on": (0, 1)})


@pytest.mark.parametrize("texts", [["1.5", "2", "2", "n/a"], [1.5, 2, "oops", 2], list("wxyz")], ids=str)
def test_dirty_numbers_and_names_of_rows_are_no_categories(texts):
    with pytest.raises(TypeError, match="holds text"):
        pq.fit_data({"a": texts, "b": [1, 2, 3, 5]}, [1, 2, 3, 4], 1)


def test_levels_in_rows_that_are_left_out_and_misspelt_ones():
    y = np.where(ROWS.c == "Ni", np.nan, truth(ROWS))
    fit = pq.fit_data(ROWS.assign(c=[None, *ROWS.c[1:]]), y, 2, nan_policy="omit")
    assert fit.domain["c"] == pq.Levels(["Pd", "Pt"]) and fit.n_rows == 15
    with pytest.warns(pq.FitWarning, match="the levels 'Pt', 'pt '"):
        fit = pq.fit_data(ROWS.assign(c=["pt ", *ROWS.c[1:]]), truth(ROWS), 1)
    assert "'pt '" in fit.to_dict()["warnings"][0]


@pytest.mark.parametrize(
    "values", ["Pt", [], [1, 1], ["a", 1], [0, math.nan], ["a", ""], range(10**12)], ids=str
)
def test_bad_levels(values):
    with pytest.raises(pq.InputError, match="Levels"):
        pq.Levels(values)


def test_terms_by_name():
    fit = pq.fit_data(ROWS, truth(ROWS), powers=["1", "t", "c", "on", "c * t", "t**2", "on:t", "on*c"])
    assert_allclose(fit(ROWS), truth(ROWS), atol=1e-10)
    rows = {"T (°C)": ROWS.t, "a*b": ROWS.on + 1}
    bare = pq.fit_data(rows, 2 * ROWS.t * (ROWS.on + 1) - ROWS.t**2, powers=["T (°C)^2", "a*b*T (°C)"])
    assert_allclose(bare.coefficients(), [-1, 2])
    assert bare.mean() == pytest.approx(2 * 20 * 1.5 - 1300 / 3)
    assert pq.fit_data(ROWS.t, 3 * ROWS.t**2, powers=["t^2"]).formula() == "3x^2"
    for name, cause in [
        ("T", "unknown term 'T'"),
        ("t*", "unknown term"),
        ("c^2", "a category has no powers"),
    ]:
        with pytest.raises(pq.InputError, match=cause):
            pq.fit_data(ROWS, truth(ROWS), powers=["1", name])


def test_a_singular_design_is_refused_by_name():
    x = np.array([*itertools.product([-1, 1], repeat=2), (0, 0), (0, 0), (0, 0)])
    with pytest.raises(ValueError, match=r"cannot tell b\^2 from a\^2"):
        pq.fit_data({"a": x[:, 0], "b": x[:, 1]}, range(7), 2)
    with pytest.raises(ValueError, match=r"cannot tell block\[1\] from on"):
        pq.fit_data(ROWS, truth(ROWS), 1, blocks=ROWS.on)


@pytest.mark.parametrize("p", [1, 2, math.inf])
@pytest.mark.parametrize("degree", [2, None])
def test_a_block_only_shifts_y(p, degree):
    x, blocks = np.arange(14.0), np.array(list("aabacbcaabccab"))
    shifts = np.select([blocks == "a", blocks == "b"], [6.0, -3.0], 0.0)
    fit = pq.fit_data(x, 1 + x**2 + shifts, degree, p=p, blocks=blocks)
    assert_allclose(fit.coefficients(), [2, 0, 1], atol=1e-8)  # the average of the blocks, not of the rows
    assert_allclose([effect.estimate for effect in fit.statistics().effects[-2:]], [-9, -6])


def test_blocks_go_with_dates_and_one_block_is_none(tmp_path):
    days, y = np.datetime64("2024-03-01") + np.arange(9), np.arange(9) + np.tile([0, 3, 6], 3)
    pq.fit_data(days, y, 1, blocks=[0, 1, 2] * 3).save(tmp_path / "m.json")
    assert pq.load(tmp_path / "m.json")(days[4]) == pytest.approx(7)
    assert pq.fit_data(days, y, 1, blocks=["a"] * 9).error == pq.fit_data(days, y, 1).error
    with pytest.raises(pq.InputError, match="blocks has 2 rows but y has 9"):
        pq.fit_data(days, y, 1, blocks=[0, 1])


@pytest.mark.parametrize(("count", "degree"), [(2, 3), (3, 2), (3, 4), (5, 3)])
def test_scheffes_terms_span_every_polynomial_on_the_simplex(count, degree):
    def f(x):
        return (1 + x @ np.arange(count)) ** degree

    points, inner = lattice(count, degree + 1), np.random.default_rng(0).dirichlet(np.ones(count), 20_000)
    fit = pq.fit_data(points, f(points), degree, mixture=range(count))
    assert len(fit.terms) == math.comb(count + degree - 1, degree)
    assert_allclose(fit(inner), f(inner), rtol=1e-10)
    assert fit.mean() == pytest.approx(f(inner).mean(), rel=0.01)


def test_a_mixture_with_a_process_variable_in_blocks():
    rows = pd.DataFrame([(*p, t) for p in lattice(3, 3) for t in (100, 150, 200)], columns=[*ABC, "t"])
    y, blocks = rows.a * rows.t + 4 * rows.a * rows.b + (rows.t / 50) ** 2, np.arange(30) % 2
    fit = pq.fit_data(rows, y + blocks - 0.5, 2, mixture=ABC, blocks=blocks)
    assert_allclose(fit(rows), y, atol=1e-9)
    effects = {effect.name: effect.estimate for effect in fit.statistics().effects}
    assert [effects[name] for name in ("a", "b", "t^2")] == pytest.approx([159, 9, 1])  # with t coded
    assert fit.maximum().x == pytest.approx({"a": 1, "b": 0, "c": 0, "t": 200})


def test_a_mixture_must_add_up():
    points = lattice(3, 3)
    fit = pq.fit_data(dict(zip(ABC, points.round(2).T, strict=True)), points[:, 0], 2, mixture=ABC)
    with pytest.warns(pq.FitWarning, match=r"a \+ b \+ c is not 1"):
        fit([0.5, 0.5, 0.5])
    with pytest.raises(pq.InputError, match="Sobol indices are not defined"):
        fit.sobol()
    for factor, remedy in [(0.95, "correct that row"), (100, "divide percentages by 100")]:
        with pytest.raises(pq.InputError, match=rf"must add up to 1, but .*x1 \+ x2 \+ x3 is .*{remedy}"):
            pq.fit_data(points * factor, points[:, 0], 2, mixture=["x1", "x2", "x3"])
    with pytest.raises(pq.InputError, match="name them in mixture"):
        pq.fit_data(points, points[:, 0], 1)


@pytest.mark.parametrize("offset", [0, 1e7], ids=["powers", "own basis"])
def test_categories_are_exported(offset, tmp_path):
    rows = ROWS.assign(t=ROWS.t + offset, c=ROWS.c.replace({"Ni": 'N"i\\'}))
    fit = pq.fit_data(rows, truth(ROWS), 2)
    exec(fit.to_code("python"), names := {})
    assert_allclose(names["f"](rows.t.values, rows.c.values, rows.on.values), truth(ROWS), atol=1e-8)
    assert '{"N""i\\","Pd","Pt"}' in fit.to_code("excel") and "[c = 2]" in fit.to_code("latex")
    assert float(fit.to_sympy().subs({"t": rows.t[0], "c": 2, "on": 0})) == pytest.approx(truth(ROWS)[0])
    if not (compiler := shutil.which("cc")):
        pytest.skip("there is no C compiler")
    main = f'int main(void) {{ printf("%.9f %f", f({rows.t[0]}, 2, 0), f(1, 3, 0)); }}'
    (tmp_path / "f.c").write_text(f"#include <stdio.h>\n{fit.to_code('c')}{main}")
    subprocess.run([compiler, "-Wall", "-Wextra", "-Werror", "f.c", "-o", "f"], cwd=tmp_path, check=True)
    printed = subprocess.run([tmp_path / "f"], capture_output=True, text=True, check=True).stdout
    assert_allclose(list(map(float, printed.split())), [truth(ROWS)[0], np.nan])


@pytest.mark.parametrize("p", [1, 2])
def test_sigma_follows_x_across_blocks(p, tmp_path):
    rng = np.random.default_rng(0)
    x, day = np.tile(np.arange(1.0, 31), 2), np.repeat([1, 2], 30)
    fit = pq.fit_data(x, 2 * x + rng.normal(0, 0.1 * x), 1, p=p, sigma=0.1 * x, blocks=day)
    fit.save(tmp_path / "fit.json")
    for each in (fit, pq.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit))):
        low, high = each.band([10, 20], 0.9, new=True)
        assert str(each) == str(fit)
        assert_allclose((high - low) / 2, [1.645, 3.29], rtol=0.3)


@pytest.mark.parametrize(
    ("labels", "texts"),
    [
        ([1, True, 1.0, "1"], ["1", "True"]),
        ([0.0, -0.0, 2.0, 0.5], ["0", "0.5", "2"]),
        ([True, False], ["False", "True"]),
    ],
)
def test_equal_labels_are_one_block_only_if_they_read_alike(labels, texts):
    blocks, x = np.array(labels * 8, object), np.linspace(0, 1, 8 * len(labels))
    assert sorted(pq.fit_data(x, np.exp(x), 1, blocks=blocks)._record.blocks.labels) == texts
