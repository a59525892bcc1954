"""Many rows in several variables. Most tests send a few thousand rows that way, so that oracles are quick."""

import itertools
import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import polyquery as pq
from polyquery.models import problems
from polyquery.regression import features, moments
from tests import oracles

N = 2000


def correlated(rng, correlation):
    return rng.multivariate_normal([0, 0], [[1, correlation], [correlation, 1]], N)


def with_outlier(rng, value):
    return np.vstack([rng.uniform(-1, 1, (N - 1, 2)), [value, 0.3]])


def near_a_circle(rng, distance):
    angles = rng.uniform(0, 6, N)
    return np.column_stack([np.cos(angles), np.sin(angles)]) + distance * rng.normal(size=(N, 2))


# The rows, the degree, and whether moments have the digits for them.
LAYOUTS = {
    "uniform": (lambda rng: rng.uniform(-1, 1, (N, 3)), 3, True),
    "far from 0": (lambda rng: rng.random((N, 2)) * [1, 1e-40] + [1e8, 0], 4, True),
    "correlated": (lambda rng: correlated(rng, 0.999), 4, True),
    "a simplex": (lambda rng: rng.dirichlet([1, 2, 3], N)[:, :2], 4, True),
    "log-normal": (lambda rng: rng.lognormal(0, 1.5, (N, 2)), 3, True),
    "heavy-tailed": (lambda rng: rng.standard_t(1.5, (N, 2)), 3, True),
    "few values": (lambda rng: np.column_stack([rng.integers(0, 4, N), rng.normal(size=N)]), 3, True),
    "an outlier": (lambda rng: with_outlier(rng, 30), 3, True),
    "a far outlier": (lambda rng: with_outlier(rng, 1e3), 3, False),
    "near a curve": (lambda rng: near_a_circle(rng, 1e-6), 3, False),
}


@pytest.fixture
def ways(monkeypatch):
    """Few rows take the way of many. The list tells for each problem whether moments were used."""
    used, attempt = [], moments._by_moments

    def recorded(*arguments):
        posed = attempt(*arguments)
        used.append(posed is not None)
        return posed

    monkeypatch.setattr(problems, "suits_moments", lambda *_: True)
    monkeypatch.setattr(moments, "_by_moments", recorded)
    return used


def orthonormal(x, terms, scale=1.0):
    """Columns that span these powers, by Gram-Schmidt in long double."""
    x, basis = np.asarray(x, np.longdouble), []
    for term in terms:
        column = (x ** np.array(term)).prod(axis=1) * scale
        for earlier in basis * 2:
            column = column - (earlier @ column) * earlier
        basis.append(column / np.sqrt(column @ column))
    return np.array(basis, float).T


def complete(x, degree, scale=1.0):
    terms = [term for term in itertools.product(range(degree + 1), repeat=x.shape[1]) if sum(term) <= degree]
    return orthonormal(x - np.median(x, axis=0), sorted(terms, key=sum), scale)


def noisy(x, rng):
    ranks = stats.rankdata(x, axis=0) / len(x)
    return np.sin(2 * ranks.sum(axis=1)) + 0.05 * rng.standard_t(5, len(x))


def assert_best(fit, residuals, matrix, b, p):
    best = oracles.norm(oracles.best_residual(matrix, b, p), p)
    assert oracles.norm(residuals, p) == pytest.approx(best, rel=1e-7)
    assert fit.converged and fit.gap < 1e-7


@pytest.mark.parametrize("p", [1, 1.3, 2, 40, np.inf])
@pytest.mark.parametrize("name", LAYOUTS)
def test_the_fit_is_the_best(ways, name, p):
    (make, degree, has_digits), rng = LAYOUTS[name], np.random.default_rng(0)
    y = noisy(x := make(rng), rng)
    fit = pq.fit_data(x, y, degree, p=p)
    assert ways == [has_digits]
    assert_best(fit, y - fit(x), complete(x, degree), y, p)


@pytest.mark.parametrize("p", [1, 2, np.inf])
def test_the_sweeps_of_qr_take_over(ways, monkeypatch, p):
    monkeypatch.setattr(features, "_DENSE_ENTRIES", 0)
    y = noisy(x := near_a_circle(rng := np.random.default_rng(0), 1e-6), rng)
    fit = pq.fit_data(x, y, 2, p=p)
    assert ways == [False]
    assert_best(fit, y - fit(x), complete(x, 2), y, p)


def test_the_error_and_the_gap_are_those_of_the_stored_model(ways):
    """Its terms cancel to ten digits on these rows, which the solver's do not."""
    y = noisy(x := correlated(rng := np.random.default_rng(0), 0.999), rng)
    with pytest.warns(pq.FitWarning, match="a better fit may exist"):
        fit = pq.fit_data(x, y, 6, p=np.inf)
    reached = np.abs(y - fit(x)).max()
    excess = reached / np.abs(oracles.best_residual(complete(x @ [[1, 1], [1, -1]], 6), y, np.inf)).max() - 1
    assert ways == [True] and excess > 1e-7
    assert fit.error == pytest.approx(reached, rel=1e-12) and fit.gap == pytest.approx(excess, rel=0.01)


@pytest.mark.parametrize("decades", [2, 12])
def test_weights_and_standard_errors(ways, decades):
    x, rng = correlated(rng := np.random.default_rng(0), 0.9), rng
    y, sigma = noisy(x, rng), 10 ** rng.uniform(0, decades, N)
    fit = pq.fit_data(x, y, 2, sigma=sigma, absolute_sigma=True)
    assert_best(fit, (y - fit(x)) / sigma, complete(x, 2, 1 / sigma), y / sigma, 2)
    inverse = np.linalg.pinv((x[:, None] ** np.array(fit.terms)).prod(axis=2) / sigma[:, None])
    assert_allclose(fit.standard_errors(), np.linalg.norm(inverse, axis=1), rtol=1e-9)
    assert ways == [True]


@pytest.mark.parametrize(
    ("options", "terms"),
    [
        ({"powers": [[1, 0], [0, 1], [3, 0], [1, 2]]}, [(1, 0), (0, 1), (3, 0), (1, 2)]),
        ({"degree": [2, 1]}, list(itertools.product(range(3), range(2)))),
        ({"degree": 2, "interactions": 1}, [(0, 0), (1, 0), (0, 1), (2, 0), (0, 2)]),
    ],
)
def test_correlated_variables_are_not_mixed_into_other_terms(ways, options, terms):
    y = noisy(x := 3 + correlated(rng := np.random.default_rng(0), 0.95), rng)
    fit = pq.fit_data(x, y, **options)
    assert_best(fit, y - fit(x), orthonormal(x, terms), y, 2)
    assert ways == [True]


def test_a_mixture(ways):
    y = noisy(x := (rng := np.random.default_rng(0)).dirichlet([1, 2, 3], N), rng)
    fit = pq.fit_data(x, y, 2, mixture=["x1", "x2", "x3"])
    assert_best(fit, y - fit(x), complete(x[:, :2], 2), y, 2)
    assert ways == [True]


@pytest.mark.parametrize("p", [1, 2])
def test_categories_blocks_and_a_log_scale(ways, p):
    rng = np.random.default_rng(0)
    dose, kind, day = rng.lognormal(0, 2, N), rng.integers(0, 3, N), rng.integers(0, 4, N)
    u, y = np.log(dose), np.tanh(dose) * (1 + kind) + day + rng.normal(size=N)
    frame = pd.DataFrame({"dose": dose, "kind": np.array(["a", "b", "c"])[kind]})
    fit = pq.fit_data(frame, y, 2, p=p, blocks=day, xscale={"dose": "log"})
    matrix = np.column_stack([np.eye(4)[day], np.eye(3)[kind], np.eye(3)[kind] * u[:, None], u**2])
    assert fit.error == pytest.approx(oracles.norm(oracles.best_residual(matrix, y, p), p, 1 / N), rel=1e-9)
    assert ways == [True]


@pytest.mark.parametrize(
    ("second", "finding"),
    [
        (np.square, "only 5 of the 6 terms: they cannot tell x1\\^2 from"),
        (lambda x: 1 - x, "only 3 of the 6 terms"),
        (np.ones_like, "only 3 of the 6 terms"),
    ],
)
def test_terms_that_the_rows_cannot_determine_are_refused(ways, second, finding):
    x = np.random.default_rng(0).random(N)
    with pytest.raises(pq.InputError, match=finding):
        pq.fit_data(np.column_stack([x, second(x)]), x**3, 2)
    assert ways == [False]


def table(rows):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(rows, 3))
    return x, np.sin(x.sum(axis=1) / 2) + rng.exponential(size=rows)


def test_a_column_with_two_values_costs_no_failed_attempt(ways):
    x, y = table(40_000)
    x[:, 1] = x[:, 1] > 0
    assert "x2 can show no curvature" in pq.fit_data(x, y, 2).message
    assert ways == [True]
    x[1, 1] = 0.5  # which the sample lacks
    assert len(pq.fit_data(x, y, 2).terms) == 10


@pytest.mark.parametrize("p", [1, 2, np.inf])
def test_every_kind_of_array_gives_the_same_fit(p):
    da = pytest.importorskip("dask.array")
    x, y = (it.astype(np.float32) for it in table(70_000))
    expected = pq.fit_data(x.astype(float), y.astype(float), 2, p=p, workers=1)
    wide = np.column_stack([x[:, ::-1], y]).astype(float)
    backwards, apart = (
        {name: make(wide[:, 2 - j]) for j, name in enumerate("abc")} for make in (np.asarray, np.array)
    )
    for given in (
        np.asfortranarray(x),
        pd.DataFrame(x, columns=list("abc")),
        wide[:, 2::-1],
        backwards,
        apart,
    ):
        assert_array_equal(pq.fit_data(given, y, 2, p=p).coefficients(), expected.coefficients())
    remote = pq.fit_data(da.from_array(x, chunks=(30_000, 2)), da.from_array(y, chunks=50_000), 2, p=p)
    assert remote.error == pytest.approx(expected.error, rel=1e-8)


@pytest.mark.parametrize("is_named", [False, True])
def test_a_memory_map_is_never_copied(tmp_path, is_named):
    np.save(tmp_path / "rows.npy", np.column_stack(table(2_000_000)).astype(np.float32))
    mapped = np.load(tmp_path / "rows.npy", mmap_mode="r")
    pq.fit_data(mapped[:40_000, :3], mapped[:40_000, 3], 1)  # which loads the loops
    x = dict(zip("abc", mapped.T, strict=False)) if is_named else mapped[:, :3]
    tracemalloc.start()
    fit = pq.fit_data(x, mapped[:, 3], 3, workers=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6 * len(mapped) and fit.error == pytest.approx(1, rel=0.01)


@pytest.mark.parametrize(
    "options",
    [
        {"degree": 4},
        {"degree": [3, 0, 2, 1]},
        {"degree": 3, "xscale": {"a": "log"}},
        {"powers": ["a", "b^3", "a^2*b*c"]},
    ],
    ids=str,
)
def test_a_point_has_the_same_bits_among_many_as_among_few(options):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.lognormal(size=(20_000, 3)), columns=list("abc"))
    frame.insert(3, "kind", rng.choice(list("uvw"), len(frame)))
    fit = pq.fit_data(frame[:900], np.log(frame.a * frame.b * frame.c)[:900], **options)
    frame.loc[7, "b"] = np.nan
    values = fit(frame)
    assert_array_equal(values[:200], fit(frame[:200]))
    assert_array_equal(values[-200:], fit(frame[-200:]))
    assert np.flatnonzero(np.isnan(values)).tolist() == [7]


def test_a_cheap_fit_does_not_load_numba():
    program = (
        "import sys, numpy as np, polyquery as pq; x = np.random.default_rng(0).random((50_000, 3));"
        "pq.fit_data(x, np.exp(x.sum(axis=1)), 3)(x); print('numba' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "False\n"
