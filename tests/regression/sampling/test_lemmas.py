"""The paper's lemmas, as properties of the lifts, weights and coresets that the package really uses."""

import itertools
from math import comb

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize
from sympy.polys.matrices import DomainMatrix

import polyquery as pq
from polyquery.regression.sampling.round_trunc import group_rows, round_trunc
from polyquery.regression.sampling.structures import as_structure
from tests.oracles import norm

SEEDS = st.integers(0, 2**32 - 1)
few = settings(max_examples=8)


def integer_structures(rng, n, d, k, s, spread):
    """Each structure, with integer entries below `spread` in size and every sparsity pattern present."""

    def integers(*shape):
        return rng.integers(1, spread, shape) * rng.choice([-1, 1], shape)

    patterns = list(itertools.combinations(range(d), s))
    mask = np.array([np.isin(range(d), patterns[row % len(patterns)]) for row in range(n)])
    vandermonde, sparse = pq.Vandermonde(integers(n), d), pq.SparseRows(mask * integers(n, d))
    low_rank = pq.LowRank(integers(n, k), np.hstack([np.eye(k), integers(k, d - k)]))
    return {
        "general": as_structure(integers(n, d)),
        "low rank": low_rank,
        "Vandermonde": vandermonde,
        "blocks": pq.BlockVandermonde(integers(n, 2), d),
        "sparse": sparse,
        "low rank + sparse": low_rank + sparse,
        "Vandermonde + sparse": vandermonde + sparse,
        "low rank + Vandermonde": low_rank + vandermonde,
    }


def formula(name, d, k, s, e):
    def sparse(j):
        return sum(comb(d, i) * comb(j - 1, i - 1) for i in range(1, s + 1)) if j else 1

    general = comb(d + e - 1, e)
    return {
        "general": general,
        "low rank": comb(k + e - 1, e),
        "Vandermonde": e * (d - 1) + 1,
        "blocks": sum(comb(2, j) * comb(e, j) * (d - 1) ** j for j in range(3)),
        "sparse": sparse(e),
        "low rank + sparse": min(general, sum(comb(d, j) * comb(e + k - 1, j + k - 1) for j in range(s + 1))),
        "Vandermonde + sparse": min(general, sum(sparse(j) * ((e - j) * (d - 1) + 1) for j in range(e + 1))),
        "low rank + Vandermonde": min(general, comb(k + e, e) + (d - 1) * (comb(k + e, e - 1) if e else 0)),
    }[name]


NAMES = list(integer_structures(np.random.default_rng(0), 4, 2, 1, 1, 3))
PRIME_FIELD = sympy.GF(2**31 - 1)


def monomials(matrix, e):
    """The e-th symmetric tensor power of each row, in Python's integers."""
    rows = np.rint(matrix).astype(np.int64).astype(object)
    terms = itertools.combinations_with_replacement(range(rows.shape[1]), e)
    return np.column_stack([np.prod(rows[:, list(term)], axis=1) for term in terms])


def exact_rank(integers):
    """The rank modulo a large prime, which is the rank over the rationals but for rare accidents."""
    return DomainMatrix.from_list(integers.tolist(), sympy.ZZ).convert_to(PRIME_FIELD).rank()


def distance_from_span(lift, columns):
    columns = np.asarray(columns, float)
    columns = columns / np.maximum(np.abs(columns).max(axis=0), 1e-300)
    lift = lift / np.maximum(np.abs(lift).max(axis=0), 1e-300)
    return np.abs(columns - lift @ np.linalg.lstsq(lift, columns)[0]).max()


@pytest.mark.parametrize("name", NAMES)
@few
@given(SEEDS, st.integers(3, 4), st.integers(1, 3))
def test_a_power_of_the_product_is_linear_in_the_lift(name, seed, d, e):
    """⟨a, x⟩^e = ⟨m, f(x)⟩: expanded exactly in x, each coefficient is in the span of the lift."""
    matrix = integer_structures(np.random.default_rng(seed), 90, d, 1, 1, 30)[name]
    ring, *x = sympy.ring(f"x:{matrix.shape[1]}", sympy.ZZ)
    powers = [
        sum((int(a) * v for a, v in zip(row, x, strict=True)), ring.zero) ** e for row in matrix.toarray()
    ]
    terms = sorted({term for power in powers for term in power})
    coefficients = [[int(power.get(term, 0)) for term in terms] for power in powers]
    lift = matrix._span.lift(e)
    assert lift.shape[1] <= pq.regression_rank(matrix, e) < 90
    assert distance_from_span(lift, coefficients) < 1e-8


@few
@given(st.sets(st.integers(-12, 12), min_size=9, max_size=12), st.integers(1, 3))
def test_the_vandermonde_lift_is_exact_on_integers(nodes, e):
    t = np.array(sorted(nodes))
    lift = sympy.Matrix(pq.Vandermonde(t, 3)._span.lift(e)).applyfunc(sympy.Rational)
    power = sympy.Matrix([(3 - 5 * int(node) + 7 * int(node) ** 2) ** e for node in t])
    assert lift.rank() == lift.row_join(power).rank() == 2 * e + 1


@pytest.mark.parametrize("name", NAMES)
@few
@given(SEEDS, st.integers(3, 4), st.integers(1, 2), st.integers(1, 2), st.integers(1, 3))
def test_each_structure_has_its_rank(name, seed, d, k, s, e):
    expected = formula(name, d, k, s, e)
    matrix = integer_structures(np.random.default_rng(seed), 2 * expected + 24, d, k, s, 5000)[name]
    rank = exact_rank(monomials(matrix.toarray(), e))
    assert pq.regression_rank(matrix, e) == expected
    assert rank <= expected if "+" in name else rank == expected


@pytest.mark.parametrize("name", ["low rank + sparse", "Vandermonde + sparse", "low rank + Vandermonde"])
def test_a_wide_sum_is_lifted_through_its_factors(name):
    rng = np.random.default_rng(0)
    parts = {
        "low rank": pq.LowRank(rng.normal(size=(1500, 1)), rng.normal(size=(1, 12))),
        "Vandermonde": pq.Vandermonde(rng.uniform(-1, 1, 1500), 12),
        "sparse": pq.SparseRows(np.eye(12)[rng.integers(12, size=1500)] * rng.normal(size=(1500, 1))),
    }
    left, right = name.split(" + ")
    matrix = parts[left] + parts[right]
    lift = matrix._span.lift(4)
    assert pq.regression_rank(matrix, 4) == formula(name, 12, 1, 1, 4) < comb(15, 4)
    assert distance_from_span(lift, (matrix @ rng.normal(size=(12, 5))) ** 4) < 1e-8


@pytest.mark.parametrize("name", ["general", "low rank", "Vandermonde", "sparse"])
@few
@given(SEEDS, st.integers(1, 3))
def test_the_rank_with_a_shift_and_with_b_appended(name, seed, e):
    rng = np.random.default_rng(seed)
    matrix, b = integer_structures(rng, 80, 3, 2, 1, 5000)[name], rng.integers(-5000, 5000, 80)
    appended = sum(formula(name, 3, 2, 1, j) for j in range(e + 1))
    shifted = formula(name, 3, 2, 1, e) if name == "Vandermonde" else appended
    for span, column, expected in [
        (matrix._span.with_column(b.astype(float)), b, appended),
        (matrix._span.shifted(), np.full(80, 7), shifted),
    ]:
        powers = monomials(np.column_stack([matrix.toarray(), column]), e)
        assert span.count(e) == exact_rank(powers) == expected
        assert distance_from_span(span.lift(e), powers) < 1e-8


VECTORS = st.lists(
    st.floats(1e-100, 1e100) | st.floats(-10, -1e-3) | st.just(0.0), min_size=1, max_size=200
).map(np.array)


@given(VECTORS, st.floats(0.01, 0.5), st.floats(1, 30))
def test_round_trunc_has_a_small_error_and_few_values(b, eps, p):
    rounded = round_trunc(b, eps, p)
    assert np.all(rounded * b >= 0) and np.all(np.abs(rounded) <= np.abs(b) * (1 + 1e-12))
    assert norm(b - rounded, p) <= 2 * eps * norm(b, p)
    assert len(set(rounded)) <= 2 * (np.log(len(b) ** (1 / p) / eps) / np.log1p(eps) + 2) + 1


@given(VECTORS, st.floats(0.01, 0.6))
def test_groups_part_the_rows_without_splitting_a_value(b, least):
    rounded = round_trunc(b, 0.25, 2)
    groups = group_rows(rounded, np.full(len(b), 1 / len(b)), least)
    assert sorted(np.concatenate(groups)) == list(range(len(b)))
    assert all(len(group) / len(b) >= least - 1e-12 for group in groups)
    assert all(rounded[low].max() < rounded[high].min() for low, high in itertools.pairwise(groups))


@few
@given(SEEDS, st.floats(0.01, 0.5))
def test_p_of_order_log_n_over_eps_stands_for_infinity(seed, eps):
    rng = np.random.default_rng(seed)
    matrix, b = pq.Vandermonde(rng.normal(size=300), 4), rng.standard_t(3, 300)
    finite = pq.lp_regression(matrix, b, np.log(300) / np.log1p(eps))
    best, largest = pq.lp_regression(matrix, b, np.inf).loss, np.abs(b - finite.fitted()).max()
    assert best * (1 - 1e-9) <= largest <= finite.loss <= (1 + eps) * best


@settings(max_examples=40)
@given(SEEDS, st.floats(1, 16) | st.sampled_from([2, 3.99, 4, 17, 60]))
def test_lewis_weights_are_a_fixed_point_that_sums_to_the_rank_in_any_basis(seed, p):
    rng = np.random.default_rng(seed)
    matrix = rng.standard_t(3, (60, 4))
    weights = pq.lewis_weights(matrix, p)
    orthonormal = np.linalg.qr(matrix * weights[:, None] ** (1 / 2 - 1 / p))[0]
    np.testing.assert_allclose(np.sum(orthonormal**2, axis=1), weights, rtol=1e-7, atol=1e-8 * (p > 16))
    assert weights.sum() == pytest.approx(4)
    redundant = np.vstack([matrix, np.zeros((2, 4))]) @ (
        rng.normal(size=(4, 7)) * 10.0 ** rng.integers(-9, 9, 7)
    )
    np.testing.assert_allclose(
        pq.lewis_weights(redundant, p), [*weights, 0, 0], rtol=1e-6, atol=1e-7 * (p > 16)
    )


@pytest.mark.parametrize("method", ["sketch", "grouped"])
@settings(max_examples=6)
@given(SEEDS, st.sampled_from([1, 2, 3, 6]), st.booleans())
def test_a_coreset_keeps_the_loss_in_the_worst_direction(method, seed, p, structured):
    rng = np.random.default_rng(seed)
    matrix = (
        pq.Vandermonde(rng.normal(size=5000), 3) if structured else as_structure(rng.standard_t(4, (5000, 3)))
    )
    b = rng.normal(size=5000) + 40 * (np.arange(5000) == 9)
    core = pq.coreset(matrix, b, p, rows=800, method=method, rng=rng)
    assert len(core.indices) <= 800 and worst_distortion(matrix, b, p, core, rng) < 0.15


def test_the_search_for_the_worst_direction_exposes_a_uniform_sample():
    rng = np.random.default_rng(0)
    matrix, b = pq.Vandermonde(rng.normal(size=5000), 3), rng.normal(size=5000) + 40 * (np.arange(5000) < 5)
    assert (
        worst_distortion(matrix, b, 6, pq.coreset(matrix, b, 6, rows=100, method="uniform", rng=0), rng)
        > 0.15
    )


def worst_distortion(matrix, b, p, core, rng):
    """The largest |log| of the ratio of the two losses that a search over all residuals A x - t b finds."""
    basis = np.linalg.qr(np.column_stack([matrix.toarray(), b]))[0]

    def log_ratio(direction, sign):
        residual = basis @ direction
        return sign * np.log(norm(residual[core.indices], p, core.weights) / norm(residual, p))

    starts = [*basis[np.argsort(np.sum(basis**2, axis=1))[-2:]], rng.normal(size=4)]
    searches = (
        minimize(log_ratio, start / np.linalg.norm(start), (sign,), options={"maxiter": 15})
        for start in starts
        for sign in (1, -1)
    )
    return max(-search.fun for search in searches)
