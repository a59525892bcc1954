"""The runs and the fit of a plan without a degree."""

import numpy as np
import pytest

from polyquery import Fit, Levels
from polyquery.active.strategies.protocol import Evidence
from polyquery.designs.adaptive import first_runs, fit_adaptive, next_runs
from polyquery.designs.reachable.settings import Settings
from polyquery.fitting.specification import Specification
from polyquery.inputs.space import Space
from polyquery.regression.norm import Norm

NOISE, GRID = 0.01, np.linspace(0, 1, 500)[:, None]
FREE = Settings((None,))


def open_spec(domain=(0, 1), p=2.0, **region):
    return Specification.checked(Space.checked(domain, **region), Norm(p), None)


def peak(x):
    return 1 / np.cosh((x[:, 0] - 0.37) / 0.03)


def measured(f, x):
    return f(x) + NOISE * np.random.default_rng(0).normal(size=len(x))


def answered(x, y):
    return Evidence(x, y, x[:0], x[:0])


def in_rounds(spec, settings, f, sizes):
    rng = np.random.default_rng(0)
    x = first_runs(spec, settings, sizes[0], rng)
    for count in sizes[1:]:
        x = np.vstack([x, next_runs(spec, settings, [answered(x, measured(f, x))], count, rng)])
    return x


def distance(record, f):
    return np.sqrt(np.mean((record.model(GRID) - f(GRID)) ** 2))


def test_rounds_gather_at_a_peak_and_beat_one_round():
    spec = open_spec()
    x, fixed = (in_rounds(spec, FREE, peak, sizes) for sizes in [(8, 8, 8), (24,)])
    record = fit_adaptive(spec, x, measured(peak, x))
    assert np.sum(np.abs(x - 0.37) < 0.1) >= 2 * np.sum(np.abs(fixed - 0.37) < 0.1)
    assert distance(record, peak) < min(
        NOISE, distance(fit_adaptive(spec, fixed, measured(peak, fixed)), peak)
    )
    assert record.error == pytest.approx(np.hypot(NOISE, distance(record, peak)), rel=0.5)
    low, high = Fit(record).band(GRID[:, 0])
    assert np.mean((low <= peak(GRID)) & (peak(GRID) <= high)) > 0.8
    assert Fit(record).maximum().x == pytest.approx(0.37, abs=0.005)


def test_a_noisy_quadratic_gets_plain_least_squares_at_any_scale():
    x = first_runs(open_spec(), FREE, 16, np.random.default_rng(0))
    y = 1e100 * measured(lambda x: (x[:, 0] - 0.3) ** 2, x)
    fit = Fit(fit_adaptive(open_spec(), x, y))
    np.testing.assert_allclose(fit.coefficients(), np.polyfit(x[:, 0], y, 2)[::-1], rtol=1e-9)


def test_exact_values_keep_their_digits():
    x = first_runs(open_spec(), FREE, 20, np.random.default_rng(0))
    assert distance(fit_adaptive(open_spec(), x, np.exp(x[:, 0])), lambda x: np.exp(x[:, 0])) < 1e-10


@pytest.mark.parametrize("domain", [(2, 3), [(2, 3), (-1, 5)]])
def test_a_first_round_reaches_the_ends(domain):
    spec = open_spec(domain)
    x = first_runs(spec, Settings((None,) * len(spec.space)), 9, np.random.default_rng(0))
    np.testing.assert_array_equal(np.ravel([x.min(axis=0), x.max(axis=0)], "F"), np.ravel(domain))
    assert len(np.unique(x, axis=0)) == 9


def test_a_widened_domain_is_covered_and_failed_runs_are_not_repeated():
    x, failed = np.linspace(0, 0.4, 8)[:, None], np.array([[0.9], [1.0]])
    evidence = Evidence(x, measured(lambda x: x[:, 0], x), failed, x[:0])
    runs = next_runs(open_spec(), FREE, [evidence], 6, np.random.default_rng(0))
    assert np.sum(runs > 0.5) >= 2
    assert runs.max() < 0.85


@pytest.mark.parametrize("y", [[], [1.0, 2.0], [3.0] * 6], ids=["none", "few", "constant"])
def test_results_that_say_little_lead_to_the_gaps(y):
    x, pending = np.linspace(0, 0.2, len(y))[:, None], np.array([[1.0]])
    runs = next_runs(
        open_spec(), FREE, [Evidence(x, np.array(y), x[:0], pending)], 7, np.random.default_rng(0)
    )
    assert len(runs) == 7
    assert np.diff(np.sort(np.vstack([x, pending, runs]).ravel())).max() < 0.26


@pytest.mark.parametrize("p", [2.0, 1.0])
def test_few_listed_settings_are_repeated(p):
    listed = np.array([0, 0.1, 0.3, 0.4, 0.6, 1])[:, None]
    x = in_rounds(open_spec(p=p), Settings((None,), listed), peak, (6, 20))
    assert len(x) == 26
    np.testing.assert_array_equal(np.unique(x[:6], axis=0), listed)
    assert np.isin(x, listed).all()


@pytest.mark.parametrize(
    "arguments",
    [
        {"domain": {"a": (0, 1), "metal": Levels(["Pt", "Pd", "Ni"])}},
        {"domain": None, "mixture": ["a", "b", "c"], "where": "a + b > 0.3"},
    ],
    ids=["category", "mixture in a region"],
)
def test_every_run_is_allowed_and_on_its_step(arguments):
    spec = open_spec(**arguments)
    settings = Settings(tuple(None if variable.levels else 0.05 for variable in spec.space.variables))
    x = in_rounds(spec, settings, lambda x: np.maximum(x[:, 0], 0.4), (9, 5))
    assert len(x) == 14
    assert spec.space.allows(x).all()
    np.testing.assert_allclose(x * 20, np.round(x * 20), atol=1e-9)
