"""Gives tables to `fit_data`, and compares `prediction_error` with the error on new noisy observations."""

import warnings
from dataclasses import dataclass

import numpy as np

import polyquery as pq

from .attempt import Attempt, attempt, predict
from .cases import draw_interval
from .tables import count_of, print_groups, quantiles, share
from .truth import norm

COUNT = 300
FRESH = 20_000  # New observations for the truth.
GIVEN_DEGREE = 0.2  # The share of sets that are fitted with a degree.
COMPARED = 0.5  # The share of sets in several variables, with no degree or sigma, that `Study` gets too.
ROUNDING = 1e-11  # Errors below this share of the values' size agree.


@dataclass
class Result:
    """One data set. Errors are in the units of the unscaled values, or of sigma."""

    family: str
    description: str
    outcome: Attempt
    reported: float = np.nan
    true: float = np.nan
    noise: float = np.nan  # The error of the process's own mean, if there is noise.
    study: float = np.nan  # The true error of a `Study` on the same rows.
    index: int = 0

    @property
    def ratio(self):
        return self.reported / self.true

    @property
    def agrees(self):
        return 0.5 <= self.ratio <= 3

    def faults(self):
        checks = {
            "crash": self.outcome.crash,
            "outside 0.5 to 3": not self.agrees,
            "silently low": self.ratio < 0.25 and not self.outcome.warned,
        }
        return [name for name, found in checks.items() if found]

    def __str__(self):
        errors = f"reported {self.reported:.3g}, true {self.true:.3g}, noise {self.noise:.3g}"
        return f"{self.description}: {self.outcome.crash or errors}{', warned' * self.outcome.warned}"


def deviation(source, points):
    return source.noise(points) if callable(source.noise) else np.full(len(points), source.noise)


def observe(source, points, rng):
    noise = deviation(source, points) * rng.normal(size=len(points))
    values = source.mean(points) + noise * np.where(rng.random(len(points)) < source.outliers, 10, 1)
    return source.step * np.round(values / source.step) if source.step else values


def tell_study(x, y, domain, p):
    study = pq.Study(domain=domain, budget=len(y), p=p, rng=0)
    study.tell(x, y)
    return study.fit()


def run(families, number, rng, verbose):
    sources = [(kind, family) for kind, members in families.SOURCES.items() for family in members]
    kind, family = sources[number % len(sources)]
    source = family(rng)
    (n, k), p = source.rows.shape, source.p
    low, high = np.array([draw_interval(rng) for _ in range(k)]).T
    scale = 10 ** rng.uniform(-6, 6)
    degree = int(rng.choice(source.degrees)) if rng.random() < GIVEN_DEGREE else None
    compared = rng.random() < COMPARED and k > 1 and degree is None and not source.give_sigma

    def physical(points):
        x = low + (high - low) * points
        return x[:, 0] if k == 1 else x

    rows = rng.permutation(source.rows) if rng.random() < 0.5 else source.rows
    x, y = physical(rows), scale * observe(source, rows, rng)
    sigma = scale * deviation(source, rows) if source.give_sigma else None
    fresh = source.fresh(FRESH)
    new = observe(source, fresh, rng)
    unit = deviation(source, fresh) if source.give_sigma else 1
    floor = ROUNDING * np.abs(new / unit).max()

    def true_error(fit):
        return np.maximum(norm((new - predict(fit, physical(fresh)) / scale) / unit, p), floor)

    if verbose:
        print("x and y:", np.column_stack([x, y]), sep="\n")

    def fit_and_read():
        """A warning counts whether it comes with the fit or with its prediction error."""
        fit = pq.fit_data(x, y, degree, p=p, sigma=sigma, rng=0)
        getattr(fit, "prediction_error", None)
        return fit

    fit, outcome = attempt(fit_and_read, verbose)
    result = Result(kind, f"{family.__name__}, {n} × {k}, p={p}, degree={degree}", outcome)
    if fit is None:
        return result
    with warnings.catch_warnings(action="ignore"):  # they have been counted
        reported = getattr(fit, "prediction_error", fit.error)
    reported = np.nan if reported is None else reported / (1 if source.give_sigma else scale)
    result.reported, result.true = np.maximum(reported, floor), true_error(fit)
    result.noise = norm((new - source.mean(fresh)) / unit, p) or np.nan
    if compared:
        everywhere = np.vstack([x, physical(fresh)])
        domain = list(zip(everywhere.min(axis=0), everywhere.max(axis=0), strict=True))
        rival, _ = attempt(lambda: tell_study(x, y, domain, p), verbose)
        result.study = np.nan if rival is None else true_error(rival)
    return result


def report(results):
    columns = {
        "Within 0.5 to 3": lambda group: share(r.agrees for r in group),
        "Silently below ¼": count_of("silently low"),
        "Crashes": count_of("crash"),
        "Warned": lambda group: share(r.outcome.warned for r in group),
        "Reported / true": lambda group: quantiles(r.ratio for r in group),
        "True / noise": lambda group: quantiles(r.true / r.noise for r in group),
        "Told to Study": lambda group: sum(not np.isnan(r.study) for r in group),
        "True / Study's": lambda group: quantiles(r.true / r.study for r in group),
        "Slowest, s": lambda group: f"{max(r.outcome.seconds for r in group):.1f}",
    }
    print_groups(results, "family", columns)
    print("Quantiles are 5, 50 and 95%. Targets: 95% within 0.5 to 3, and none silently below ¼.\n")
