"""Growing terms, on sums of Legendre products whose terms are known."""

import numpy as np
import pytest
from scipy.special import eval_legendre

from polyquery.fitting.selection.growth import grow
from polyquery.inputs.space import Space
from polyquery.models.terms import TermLimits

SEEDS = range(20)
SPARSE = {(0, 0, 0): 1.0, (1, 0, 0): 2.0, (0, 2, 0): -1.0, (1, 1, 0): 0.7, (3, 0, 0): 0.5, (0, 0, 1): 0.3}


def space_and_limits(variables, interval, degree, interactions):
    space = Space.checked([interval] * variables)
    return space, TermLimits.checked(degree, interactions, space)


def grown(x, y, *, scale=None, interval=(-1, 1), degree=None, interactions=None, is_robust=False):
    space, limits = space_and_limits(x.shape[1], interval, degree, interactions)
    return grow(space, limits, x, y, np.ones(len(y)) if scale is None else scale, is_robust)


def as_set(terms):
    return set(map(tuple, terms.tolist()))


def columns(x, terms):
    """Products of Legendre polynomials, each with a mean square of 1 on the cube."""
    terms = np.array(list(terms))
    return np.prod(eval_legendre(terms, x[:, None, :]) * np.sqrt(2 * terms + 1), axis=2)


def samples(seed, polynomial, rows, noise=0.0):
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1, 1, (rows, len(next(iter(polynomial)))))
    return x, columns(x, polynomial) @ list(polynomial.values()) + noise * rng.normal(size=rows)


def padded(polynomial, idle):
    return {term + (0,) * idle: coefficient for term, coefficient in polynomial.items()}


def success_rate(trial):
    return np.mean([trial(seed) for seed in SEEDS])


def recovery_rate(polynomial, rows):
    """How often exact values give the polynomial's terms and no others."""
    return success_rate(
        lambda seed: as_set(grown(*samples(seed, polynomial, rows)).chosen) == set(polynomial)
    )


def test_a_sparse_polynomial_is_recovered():
    assert recovery_rate(SPARSE, 100) >= 0.9


@pytest.mark.parametrize("idle", [7, 27])
def test_idle_variables_are_ignored(idle):
    assert recovery_rate(padded(SPARSE, idle), 200) >= 0.9


def test_an_interaction_is_found_without_its_main_effects():
    assert recovery_rate({(0, 0, 0, 0, 0): 1.0, (0, 1, 0, 1, 0): 1.0}, 100) >= 0.9


def test_even_terms_are_found_without_the_odd_ones_between():
    even = {(0, 0): 1.0, (2, 0): 1.0, (4, 0): 0.5, (6, 0): 0.25, (0, 2): 1.0, (2, 2): 0.5}
    assert recovery_rate(even, 200) >= 0.9


@pytest.mark.parametrize("value", [0.0, 3.0])
def test_a_constant_gets_one_term(value):
    assert recovery_rate({(0, 0, 0): value}, 30) == 1


def test_noise_hides_no_term_and_adds_few():
    def trial(seed):
        chosen = as_set(grown(*samples(seed, SPARSE, 200, noise=0.1)).chosen)
        return chosen >= set(SPARSE) and len(chosen) <= len(SPARSE) + 2

    assert success_rate(trial) >= 0.9


def test_pure_noise_gets_few_terms():
    def trial(seed):
        return len(grown(*samples(seed, {(0, 0, 0): 0.0}, 100, noise=1.0)).chosen) <= 3

    assert success_rate(trial) >= 0.9


@pytest.mark.parametrize(
    ("limits", "measure", "most"),
    [
        ({"degree": 3}, lambda terms: terms.sum(axis=1), 3),
        ({"degree": (3, 1, 0)}, lambda terms: terms, [3, 1, 0]),
        ({"interactions": 1}, lambda terms: np.count_nonzero(terms, axis=1), 1),
        ({"interactions": 2}, lambda terms: np.count_nonzero(terms, axis=1), 2),
    ],
    ids=["total degree", "degree of each", "no interactions", "pairs"],
)
def test_limits_are_reached_and_not_passed(limits, measure, most):
    x = np.random.default_rng(0).uniform(-1, 1, (300, 3))
    y = np.exp(x @ [1.5, 0.7, 0.5])
    growth = grown(x, y, **limits)
    assert np.all(measure(grown(x, y).chosen).max(axis=0) > most)
    np.testing.assert_array_equal(measure(growth.chosen).max(axis=0), most)
    assert np.all(measure(growth.next_best) <= most)


@pytest.mark.parametrize("rows", [1, 2, 5, 12])
def test_few_rows_determine_the_chosen_terms(rows):
    for seed in SEEDS:
        x, y = samples(seed, SPARSE, rows, noise=0.1)
        chosen = grown(x, y).chosen
        assert np.linalg.matrix_rank(columns(x, chosen)) == len(chosen)


def test_a_variable_with_two_levels_gets_no_square():
    x = np.random.default_rng(0).uniform(-1, 1, (100, 2))
    x[:, 0] = np.sign(x[:, 0])
    assert grown(x, np.exp(x.sum(axis=1))).chosen[:, 0].max() == 1


def test_the_runners_up_are_distinct_and_not_chosen():
    growth = grown(*samples(0, SPARSE, 100, noise=0.1))
    assert len(as_set(growth.next_best) - as_set(growth.chosen)) == len(growth.next_best) > 0


def test_robust_growth_resists_outliers():
    def finds_terms(is_robust):
        def trial(seed):
            x, y = samples(seed, SPARSE, 200, noise=0.05)
            y[:10] += 1000 * (-1) ** np.arange(10)
            chosen = as_set(grown(x, y, is_robust=is_robust).chosen)
            return chosen >= set(SPARSE) and len(chosen) <= len(SPARSE) + 2

        return trial

    assert success_rate(finds_terms(is_robust=True)) >= 0.9
    assert success_rate(finds_terms(is_robust=False)) <= 0.1


def test_rows_of_no_weight_have_no_say():
    x, y = samples(0, SPARSE, 120)
    y[:20] = 100 * x[:20, 2] ** 2
    assert as_set(grown(x, y, scale=1.0 * (np.arange(120) >= 20)).chosen) == set(SPARSE)


@pytest.mark.parametrize("is_robust", [False, True])
@pytest.mark.parametrize("factor", [-1.0, 2.0**-311, 2.0**311])
def test_the_units_of_values_and_weights_do_not_matter(factor, is_robust):
    x, y = samples(0, SPARSE, 100, noise=0.1)
    expected = grown(x, y, is_robust=is_robust).chosen
    np.testing.assert_array_equal(grown(x, factor * y, is_robust=is_robust).chosen, expected)
    scale = np.full(len(y), abs(factor))
    np.testing.assert_array_equal(grown(x, y, scale=scale, is_robust=is_robust).chosen, expected)


def test_the_units_of_variables_and_the_order_of_rows_do_not_matter():
    x, y = samples(0, SPARSE, 100, noise=0.1)
    expected = grown(x, y).chosen
    np.testing.assert_array_equal(grown(3000 + 1000 * x, y, interval=(2000, 4000)).chosen, expected)
    np.testing.assert_array_equal(grown(x[::-1], y[::-1]).chosen, expected)
