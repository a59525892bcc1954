import math

import numpy as np
import pytest

import polyquery as pq
from benchmarks.functions import HELD_OUT, TUNING
from benchmarks.reference import Reference

FUNCTIONS = TUNING | HELD_OUT
GRID = np.cos(np.linspace(0, np.pi, 20_001))
pytestmark = pytest.mark.filterwarnings("ignore:between the data points")


def counted(f):
    def wrapper(x):
        wrapper.calls.append(x)
        return f(x)

    wrapper.calls = []
    return wrapper


@pytest.mark.parametrize("p", [1, 2, 4, np.inf])
def test_six_calls_a_coefficient_beat_the_fixed_chebyshev_methods(p):
    gains = []
    for name, (kind, f) in FUNCTIONS.items():
        reference, fit = Reference(f, cells=4000 if p == 1 else 1000), pq.fit(f, 12, p=p, budget=78)
        best, error = reference.error(reference.best_for(f, 12, p), p), reference.error(fit, p)
        fixed = min(
            reference.error(method(12, p, 78), p) for method in (reference.interpolated, reference.weighted)
        )
        excess, fixed_excess = max(error / best - 1, 1e-9), max(fixed / best - 1, 1e-9)
        assert excess <= (1e-4 if kind == "analytic" else max(3 * fixed_excess, 1e-4)), name
        assert fit.error == pytest.approx(error, rel=0.25), name
        assert len(set(fit.x)) == fit.n_queries == 78
        gains += [np.log10(fixed_excess / excess)] * (kind == "rough")
    assert np.mean(gains) >= 2


@pytest.mark.parametrize(
    ("formula", "best", "budget"),
    [
        ("tanh(x + 0.5) - tanh(x - 0.5)", 0.00000030009195, 70),
        ("sin(exp(x))", 0.00000178623400, 70),
        ("sqrt(x + 1)", 0.01978007008380, 300),
        ("sqrt(abs(x - 0.1))", 0.11467954016268, 300),
        ("1 - sin(5 * abs(x - 0.5))", 0.14320591977421, 300),
        ("log(1.0001 + x)", 1.40439492981387, 300),
    ],
)
def test_published_minimax_errors(formula, best, budget):
    """The best errors at degree 10, from Pachón and Trefethen, BIT 49 (2009), Table 1."""
    f = eval(f"lambda x: {formula}", dict(vars(np)))
    fit, x = pq.fit(f, 10, p=np.inf, budget=budget), np.append(GRID, [0.1, 0.5])
    assert np.abs(f(x) - fit(x)).max() == pytest.approx(best, rel=1e-3)
    assert fit.error == pytest.approx(best, rel=1e-3)


def test_a_dozen_kinks():
    f = lambda x: np.abs(np.sin(18 * x + 0.4)) * np.cosh(x)  # noqa: E731
    reference = Reference(f, cells=1000)
    assert (
        reference.error(pq.fit(f, 10, p=np.inf, budget=300), np.inf)
        <= 1.001 * reference.best_for(f, 10, np.inf).error
    )


@pytest.mark.parametrize("centre", [-0.7312, 0.0163, 0.4477])
def test_a_narrow_spike_is_found(centre):
    def f(x):
        return np.abs(x - 0.3) + 2 ** -(((x - centre) / 0.001) ** 2)

    fit, x = pq.fit(f, 10, p=np.inf, budget=1000), np.concatenate([GRID, centre + GRID[::20] / 200])
    assert np.abs(f(x) - fit(x)).max() <= 1.001 * pq.fit_data(x, f(x), 10, p=np.inf).error


def test_tol_gives_the_lowest_degree_and_stops_calling():
    fit = pq.fit(lambda x: math.cos(3 * x), domain=(0, 2), p=np.inf, tol=1e-9)
    assert fit.converged and fit.n_queries <= 36 and fit.degree <= 15
    assert np.abs(fit(GRID + 1) - np.cos(3 * (GRID + 1))).max() <= 1e-9
    assert pq.fit_data(GRID + 1, np.cos(3 * (GRID + 1)), fit.degree - 1, p=np.inf).error > 1e-9


@pytest.mark.parametrize(
    ("f", "p", "tol"),
    [
        (np.abs, np.inf, 0.01),
        (lambda x: np.sqrt(1 + x), np.inf, 0.01),
        (lambda x: np.sign(x - 0.3), 1, 0.05),
        (lambda x: np.sin(100 * x), 2, 1e-6),
        (lambda x: np.cos(32 * np.arccos(x)), np.inf, 1e-3),
    ],
    ids=["kink", "root", "jump", "oscillation", "aliased"],
)
def test_tol_is_truly_met(f, p, tol):
    fit = pq.fit(f, p=p, tol=tol)
    assert fit.converged and fit.error <= tol and Reference(f, cells=1000).error(fit, p) <= 1.02 * tol


def test_nothing_but_the_function_is_needed():
    fit = pq.fit(math.exp)
    assert fit.converged and fit.n_queries < 40 and np.abs(fit(GRID) - np.exp(GRID)).max() < 1e-12
    rough = pq.fit(abs)
    assert not rough.converged and "degree is the limit" in rough.message and rough.error < 1e-3


@pytest.mark.parametrize(
    ("f", "options", "cause"),
    [
        (lambda x: abs(x * x - 0.1) ** 0.5, {"budget": 25, "tol": 1e-3}, "budget ran out"),
        (abs, {"degree": 10, "tol": 1e-6}, "degree is the limit"),
        (math.exp, {"tol": 1e-20}, "float64 rounding"),
        (lambda x: round(math.exp(x), 4), {"tol": 1e-9}, "noise floor"),
    ],
)
def test_a_missed_tol_names_its_cause(f, options, cause):
    with pytest.warns(pq.FitWarning, match=f"is not met.*{cause}"):
        assert not pq.fit(f, **options).converged


@pytest.mark.parametrize("seed", range(10))
def test_calls_stop_at_the_noise_floor(seed):
    rng = np.random.default_rng(seed)
    with pytest.warns(pq.FitWarning, match="noise floor"):
        fit = pq.fit(lambda x: math.exp(x) + 1e-6 * rng.normal(), tol=1e-12, budget=200)
    assert fit.n_queries < 200 and 4e-7 < fit.error < 2e-6 and np.abs(fit(GRID) - np.exp(GRID)).max() < 5e-6


# In one round, no call can tell an outlier at an end from a feature.
@pytest.mark.filterwarnings("ignore:f is not resolved. the samples leave")
@pytest.mark.parametrize(("p", "outliers"), [(2, 0), (1, 0.1)])
@pytest.mark.parametrize("sigma", [0.1, 1e-3])
def test_noise_costs_little_beside_the_fixed_design(p, outliers, sigma):
    def error(method, rng):
        def f(x):
            return math.sin(3 * x) + sigma * rng.normal() + (rng.random() < outliers) * rng.normal(0, 20)

        x = np.linspace(-1, 1, 501)
        return np.mean(
            np.abs(pq.fit(f, 9, p=p, budget=60, method=method, rng=rng)(x) - np.sin(3 * x)) ** p
        ) ** (1 / p)

    adaptive, fixed = (
        np.median([error(m, np.random.default_rng(seed)) for seed in range(30)])
        for m in ("adaptive", "lewis")
    )
    assert adaptive <= 1.35 * fixed


@pytest.mark.parametrize("f", [math.exp, lambda x: 2.0, lambda x: x if x > 0 else 0.0])
@pytest.mark.parametrize("degree", [None, 3])
def test_plain_python_functions_work_with_no_uncounted_call(f, degree):
    wrapper = counted(f)
    fit = pq.fit(wrapper, degree)
    assert fit.n_queries == len(set(wrapper.calls)) == len(wrapper.calls) and fit(0.7) == pytest.approx(
        f(0.7), abs=0.03
    )


@pytest.mark.parametrize(
    ("f", "domain", "coefficients", "error"),
    [
        (lambda x: abs(x - 0.25), (-1, 1), [0.20625, -0.4, 0.8], 5 / 32),
        (abs, (-1, 1), [1 / 8, 0, 1], 1 / 8),
        (abs, (-1, 1), [1 / 8, 0, 1, 0], 1 / 8),
        (lambda x: x**3, (-1, 1), [0, 0.75], 0.25),
        (lambda x: x**3, (-1, 1), [0, 0.75, 0], 0.25),
        (lambda x: 0, (-1, 1), [0, 0, 0], 0),
        (math.sqrt, (0, 1), [1 / 8, 1], 1 / 8),
    ],
)
def test_known_minimax_polynomials(f, domain, coefficients, error):
    fit = pq.fit(f, len(coefficients) - 1, domain=domain, p=np.inf)
    np.testing.assert_allclose([*fit.coefficients(), fit.error], [*coefficients, error], rtol=0, atol=1e-6)
    assert fit.converged


@pytest.mark.parametrize("domain", [(0.1, 0.7), (1e9 + 0.1, 1e9 + 1.3), (-3e-200, 1e-199), (1e-3, 1e300)])
def test_no_point_lies_outside_the_domain(domain):
    low, high = domain
    fit = pq.fit(
        lambda x: math.sqrt((x - low) / (high - low)) + math.sqrt((high - x) / (high - low)),
        4,
        domain=domain,
        budget=60,
    )
    assert fit.n_queries == 60 and not fit.failures and (fit.x.min(), fit.x.max()) == domain


@pytest.mark.parametrize(("scale", "p"), [(1e-20, 2), (1e200, 20)])
def test_the_scale_of_the_values_does_not_matter(scale, p):
    plain, scaled = pq.fit(math.exp, 5, p=p), pq.fit(lambda x: scale * math.exp(x), 5, p=p)
    np.testing.assert_allclose(scaled.coefficients() / scale, plain.coefficients(), rtol=1e-8)
    assert scaled.error / scale == pytest.approx(plain.error)


def test_a_failing_end_is_approached():
    with pytest.warns(pq.FitWarning, match="1 of 60 calls failed"):
        fit = pq.fit(lambda x: x * math.log(x), 6, domain=(0, 1), p=np.inf, budget=60)
    x = np.append((GRID[:-1] + 1) / 2, 1e-300)
    assert np.abs(fit(x) - x * np.log(x)).max() <= 1.001 * pq.fit_data(x, x * np.log(x), 6, p=np.inf).error


@pytest.mark.parametrize("method", ["adaptive", "lewis"])
def test_failures_are_listed_avoided_and_reported_once(method):
    def f(x):
        if x > 0.95:
            raise RuntimeError("too far")
        return math.nan if 0.2 < x < 0.3 else math.exp(x)

    with pytest.warns(pq.FitWarning) as record:
        fit = pq.fit(f, 6, budget=40, method=method, rng=0)
    assert (
        len(record) == 1
        and record[0].filename == __file__
        and fit.n_queries == len(fit.x) + len(fit.failures) == 40
    )
    assert {reason for _, reason in fit.failures} == {"RuntimeError: too far", "returned nan"} and len(
        fit.failures
    ) <= 6
    x = np.linspace(-1, 0.95, 200)
    assert np.abs(fit(x) - np.exp(x)).max() < 2e-5


def test_a_function_that_always_raises_is_given_up_soon():
    f = counted(lambda x: {}["key"])
    with pytest.raises(pq.EvaluationError, match="KeyError") as caught:
        pq.fit(f, 20, budget=500)
    assert len(f.calls) <= 10 and isinstance(caught.value.__cause__, KeyError)


@pytest.mark.filterwarnings("ignore:f is not resolved")  # as it is not, from so few calls
@pytest.mark.parametrize("budget", range(1, 13))
def test_a_tiny_budget_never_understates_the_error(budget):
    for fit in [pq.fit(math.exp, budget - 1, budget=budget), pq.fit(math.exp, budget=budget)]:
        assert fit.n_queries == budget and not fit.error < Reference(np.exp, cells=50).error(fit, 2) / 2


def test_a_vectorized_function_gets_few_batches():
    f = counted(lambda x: np.abs(x - 0.25))
    assert pq.fit(f, 2, p=np.inf, budget=200, vectorized=True).error == pytest.approx(5 / 32)
    assert len(f.calls) < 30 and sum(map(len, f.calls)) == 200


@pytest.mark.parametrize("options", [{"degree": 2, "budget": 60}, {"degree": 2}])
def test_answers_may_be_late_and_shuffled(options):
    study, rng, waiting = pq.Study(p=np.inf, **options), np.random.default_rng(0), []
    while not study.done:
        waiting += study.ask(6 - len(waiting)).tolist()
        x = waiting.pop(rng.integers(len(waiting)))
        study.tell(x, abs(x - 0.25))
    fit = study.fit()
    assert len(set(fit.x)) == fit.n_queries <= 60 and fit.error == pytest.approx(5 / 32, rel=1e-5)


def test_a_rig_that_rounds_its_settings_still_finishes():
    study = pq.Study(3, domain=(20, 80), budget=20)
    while not study.done:
        x = study.ask(4).round()
        study.tell(x, (x / 10) ** 2)
    assert study.fit()(50) == pytest.approx(25)


def test_a_high_degree():
    fit = pq.fit(lambda x: np.sin(900 * x), 1000, budget=2100, vectorized=True)
    assert np.abs(fit(GRID) - np.sin(900 * GRID)).max() < 1e-9


@pytest.mark.parametrize("centre", [0.13, 0.29, 0.411, 0.77, 0.93])
@pytest.mark.parametrize(("power", "tol"), [(0.5, 0.07), (1, 0.01)])
def test_tol_is_not_claimed_past_a_cusp_beside_a_sample(centre, power, tol):
    fit, x = (
        pq.fit(lambda x: abs(x - centre) ** power, domain=(0, 1), p=np.inf, tol=tol),
        np.append((GRID + 1) / 2, centre),
    )
    assert fit.converged and np.abs(fit(x) - np.abs(x - centre) ** power).max() <= 1.1 * tol


@pytest.mark.filterwarnings("ignore:.*calls failed")
@pytest.mark.parametrize("seed", range(12))
def test_chance_failures_cost_no_part_of_the_domain(seed):
    rng = np.random.default_rng(seed)
    fit = pq.fit(
        lambda x: math.nan if rng.random() < 0.2 else math.sin(4 * x) * math.exp(x), p=np.inf, tol=1e-8
    )
    assert np.abs(fit(GRID) - np.sin(4 * GRID) * np.exp(GRID)).max() <= 1e-8


def test_a_stretch_that_always_fails_is_left_out_by_name():
    with pytest.warns(pq.FitWarning, match="calls failed"):
        fit = pq.fit(math.sqrt, 1, p=np.inf, budget=120)
    assert "leaves out [-1, " in fit.message and fit.error == pytest.approx(1 / 8, rel=0.02)


def test_an_unbounded_function_is_reported():
    with pytest.warns(pq.FitWarning, match="default budget ran out"):
        assert not pq.fit(lambda x: 1 / (x - 0.3), 5).converged


@pytest.mark.parametrize(("digits", "budget", "most"), [(1, 60, 60), (2, None, 80)])
def test_a_coarse_rig_neither_hangs_nor_repeats_for_ever(digits, budget, most):
    study = pq.Study(4, p=np.inf, budget=budget)
    for _ in range(most):
        x = study.ask(4).round(digits)
        study.tell(x, np.abs(x - 0.37))
    assert study.done and study.n_queries <= most


@pytest.mark.parametrize("p", [2, 4, np.inf])
@pytest.mark.parametrize("f", [np.arcsin, lambda x: np.sqrt(1 - x * x), lambda x: np.sqrt(1 - x) * np.exp(x)])
def test_square_roots_at_the_ends_take_few_calls(f, p):
    reference = Reference(f, cells=1000)
    best = reference.error(reference.best_for(f, 6, p), p)
    assert reference.error(pq.fit(f, 6, p=p, budget=42), p) <= (1 + 1e-5) * best


@pytest.mark.parametrize("centre", [-0.9, -0.52, 0.33, 0.71])
def test_tol_is_not_claimed_past_a_kink_on_a_slope(centre):
    def f(x):
        return np.sqrt(1 + x) + 2 * x + np.abs(x - centre)

    fit, x = pq.fit(f, p=np.inf, tol=1e-2), np.append(GRID, centre)
    assert fit.converged and np.abs(f(x) - fit(x)).max() <= 1e-2


@pytest.mark.filterwarnings("ignore:f is not resolved")  # as it is not, from so few calls
@pytest.mark.parametrize("budget", [5, 7, 9, 11])
def test_a_few_calls_without_a_degree_do_about_as_well_as_their_interpolant(budget):
    fit, x = pq.fit(math.exp, domain=(0, 3), budget=budget), np.linspace(0, 3, 500)
    interpolant = np.polynomial.Chebyshev.fit(fit.x, fit.y, budget - 1)
    assert np.std(fit(x) - np.exp(x)) <= min(3 * np.std(interpolant(x) - np.exp(x)), fit.error)
