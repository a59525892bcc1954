"""Calls `fit` in each way on functions, and compares its claims with the truth."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

import polyquery as pq

from .attempt import Attempt, attempt, predict
from .cases import draw_interval, log_uniform
from .tables import count_of, print_groups, print_table, quantiles
from .truth import ROUNDING, Truth, norm

COUNT = 1200
# Each way of calling, with its share of the runs and the arguments that it gives.
WAYS = {
    "tol": (0.24, ["tol"]),
    "tol, budget": (0.10, ["tol", "budget"]),
    "tol, degree": (0.08, ["tol", "degree"]),
    "tol, relative": (0.08, ["tol", "weight"]),
    "tol, vectorized": (0.07, ["tol", "vectorized"]),
    "tol, Study": (0.07, ["tol", "batch"]),
    "degree": (0.08, ["degree"]),
    "degree, budget": (0.08, ["degree", "budget"]),
    "degree, relative": (0.04, ["degree", "weight"]),
    "degree, budget, Study": (0.04, ["degree", "budget", "batch"]),
    "budget": (0.08, ["budget"]),
    "nothing": (0.04, []),
}
SURFACE_WAYS = ("tol", "tol, budget", "tol, Study", "degree", "budget", "nothing")
SURFACE_EVERY = 10  # One run in ten is in several variables, or under a distribution.
NO_TRACE = 1e-12  # A spike below this share of f's size in every call is lost in rounding.


@dataclass
class Result:
    """One run. Errors are in the units of the unscaled function."""

    family: str
    way: str
    p: float
    description: str
    outcome: Attempt
    tol: float = np.nan
    reported: float = np.nan
    true: float = np.nan
    floor: float = 0.0
    spread: float = np.nan
    converged: bool = False
    failed_calls: bool = False
    calls: float = np.nan
    trace: float = np.nan  # A spike's largest part in any call.
    unseen: bool = False  # The spike left no trace.
    index: int = 0

    @property
    def claimed(self):
        return self.converged and not np.isnan(self.tol)

    @property
    def ratio(self):
        return np.nan if self.unseen else np.maximum(self.reported, self.floor) / max(self.true, self.floor)

    def faults(self):
        missed = self.claimed and not self.true <= 1.1 * self.tol
        if self.unseen:
            return ["unseen spike"] if missed or self.reported < self.true / 2 else []
        if np.isnan(self.tol):
            good = self.ratio >= 0.5 and self.true <= 0.01 * self.spread
        else:
            good = self.true <= self.tol
        checks = {
            "crash": self.outcome.crash,
            "false claim": missed,
            "over 2 times": missed and not self.true <= 2 * self.tol,
            "faint spike": missed and self.trace < self.tol / 100,
            "silently low": self.ratio < 0.5 and not self.outcome.warned,
            "needless warning": self.outcome.warned and good and not self.failed_calls,
        }
        return [name for name, found in checks.items() if found]

    def __str__(self):
        ending = self.outcome.crash or (
            f"tol {self.tol:.3g}, reported {self.reported:.3g}, true {self.true:.3g}, {self.calls} calls"
        )
        trace = "" if np.isnan(self.trace) else f", trace {self.trace:.1g}"
        return f"{self.description}: {ending}{trace}, {self.outcome.seconds:.1f} s"


def fit_or_study(f, batch=None, **arguments):
    if batch is None:
        return pq.fit(f, progress=False, **arguments)
    study = pq.Study(**arguments)
    while not study.done:
        points = study.ask(batch)
        if len(points) == 0 and not study.done:
            raise RuntimeError("the study is not done, but asks for no points")
        if len(points):
            study.tell(points, np.array([f(x) for x in points]))
    return study.fit()


def draw_target(truth, rng):
    """A moderate degree, and a tolerance near its error. Under noise, a few tolerances cannot be met."""
    noise = truth.noise_level()
    least = max(100 * truth.floor, 1.5 * noise)
    useful = []
    for degree, error in truth.reachable_errors():
        if error <= max(0.1 * truth.spread, least):
            useful.append((degree, error))
        if error <= least:
            break
    degree, error = useful[rng.integers(len(useful))] if useful else (degree, error)
    return degree, max(error * log_uniform(rng, 0.7, 2), 100 * truth.floor, 0.9 * noise)


def observe(shape, t, rng):
    """The values that calls return."""
    if shape.draw:
        return shape.draw(t, rng)
    with np.errstate(all="ignore"):
        values = shape.f(t)
    if shape.noise is None:
        return values
    size = np.shape(t)
    z = np.sqrt(3) * rng.uniform(-1, 1, size) if shape.bounded_noise else rng.normal(size=size)
    return values + shape.noise(t) * z


def judge(family, way, f, arguments, scale, true_error, verbose):
    """Fits f, which is `scale` times the function that `true_error` knows."""
    fit, outcome = attempt(lambda: fit_or_study(f, **arguments), verbose)
    shown = {key: f"{value:.3g}" if isinstance(value, float) else value for key, value in arguments.items()}
    shown["domain"] = describe_domain(arguments["domain"])
    given = ", ".join(f"{key}={value}" for key, value in shown.items() if key != "rng")
    result = Result(family[0], way, arguments["p"], f"{family[1]} times {scale:.2g}, {given}", outcome)
    unit = 1 if "weight" in arguments else scale
    result.tol = arguments.get("tol", np.nan) / unit
    if fit is not None:
        result.reported, result.true = fit.error / unit, true_error(lambda x: predict(fit, x) / scale)
        result.true = np.inf if np.isnan(result.true) else result.true
        result.converged, result.calls = bool(fit.converged), fit.n_queries
        result.failed_calls = len(fit.failures) > 0
    return result


def describe_domain(domain):
    if isinstance(domain, list):
        return " × ".join(map(describe_domain, domain))
    return f"({domain[0]:.4g}, {domain[1]:.4g})" if isinstance(domain, tuple) else domain.dist.name


def run_curve(families, number, rng, verbose):
    way = str(rng.choice(list(WAYS), p=[share for share, _ in WAYS.values()]))
    given = WAYS[way][1]
    relative = "weight" in given
    kind, family = families[number % len(families)]
    shape = family(rng)
    while relative and not shape.relative:
        kind, family = families[rng.integers(len(families))]
        shape = family(rng)
    domain, p = draw_interval(rng, shape.decades), float(rng.choice(shape.norms))
    scale = 10 ** rng.uniform(-(shape.decades**2), shape.decades**2)
    truth = Truth(shape, domain, p, relative)
    degree, tol = draw_target(truth, rng)
    choices = {
        "tol": float(tol if relative else tol * scale),
        "degree": round(degree * rng.uniform(0.8, 2)) if "tol" in given else min(degree, 36),
        "weight": "relative",
        "vectorized": True,
        "batch": int(rng.integers(2, 17)),
    }
    coefficients = 1 + (choices["degree"] if "degree" in given else min(degree, 48))
    choices["budget"] = max(20, round(coefficients * rng.uniform(2, 6)))
    arguments = {"domain": domain, "p": p, "rng": number} | {key: choices[key] for key in given}
    called = []

    def f(x):
        called.extend(np.ravel(x))
        values = scale * observe(shape, truth.t(x), rng)
        return values if np.ndim(x) else float(values)

    result = judge((kind, family.__name__), way, f, arguments, scale, truth.error, verbose)
    result.floor, result.spread = truth.floor, truth.spread
    if shape.spike and not result.outcome.crash:
        result.trace = np.abs(shape.spike(truth.t(called))).max()
        result.unseen = result.trace < NO_TRACE * truth.size
    return result


def draw_marginal(rng, uniform):
    """A variable's entry in `domain`, and its distribution."""
    low, high = draw_interval(rng)
    if uniform:
        return (low, high), stats.uniform(low, high - low)
    laws = [
        stats.norm(low, high - low),
        stats.lognorm(rng.uniform(0.05, 0.15), scale=high - low),
        stats.beta(*rng.uniform(1.5, 5, 2), loc=low, scale=high - low),
        stats.gamma(rng.uniform(8, 30), scale=high - low),
    ]
    law = laws[rng.integers(len(laws))]
    return law, law


def sobol_rule(laws, uniform, p, rng):
    """Points and weights. The errors may lie in the tails or on the faces, so those get extra points."""
    shares = stats.qmc.Sobol(len(laws), seed=rng).random_base2(15) + 2.0**-31
    weights = np.ones(len(shares))
    if not uniform:  # Normal scores of twice the deviation, weighted back.
        z = np.clip(2 * stats.norm.ppf(shares), -7.5, 7.5)
        shares, weights = stats.norm.cdf(z), np.exp(-3 / 8 * (z**2).sum(axis=1))
    elif p == np.inf:
        shares = np.clip(1.1 * shares - 0.05, 0, 1)
    return np.column_stack([law.ppf(column) for law, column in zip(laws, shares.T, strict=True)]), weights


def run_surface(families, number, rng, verbose):
    """The truth is taken at Sobol points. The families' variables have mean 0 and deviation 1/2."""
    family, k = families[number % len(families)], int(rng.integers(1, 5))
    uniform = k > 1 and rng.random() < 0.6
    domain, laws = zip(*(draw_marginal(rng, uniform) for _ in range(k)), strict=True)
    centres, widths = np.array([(law.mean(), 2 * law.std()) for law in laws]).T
    g, scale = family(rng, k), 10 ** rng.uniform(-6, 6)
    p = float(rng.choice([1, 2, 2, 2, 4, np.inf] if uniform else [1, 2, 2, 2]))
    x, weights = sobol_rule(laws, uniform, p, rng)
    values = g((x - centres) / widths)
    spread = norm(values - np.average(values, weights=weights), p, weights)
    way = str(rng.choice(SURFACE_WAYS, p=[0.35, 0.2, 0.1, 0.15, 0.15, 0.05]))
    choices = {
        "tol": float(scale * spread * log_uniform(rng, 1e-3, 0.1)),
        "degree": int(rng.integers(2, 6)),
        "budget": int(k * rng.integers(20, 60)),
        "batch": int(rng.integers(4, 17)),
    }
    arguments = {"domain": list(domain), "p": p, "rng": number} | {key: choices[key] for key in WAYS[way][1]}

    def f(point):
        return scale * float(g((np.reshape(point, (1, k)) - centres) / widths)[0])

    def true_error(approximation):
        return norm(values - approximation(x).ravel(), p, weights)

    kind = "2 to 4 variables" if uniform else "distributions"
    result = judge((kind, family.__name__), way, f, arguments, scale, true_error, verbose)
    result.floor, result.spread = ROUNDING * norm(values, p, weights), spread
    return result


def run(families, number, rng, verbose):
    surfaces, place = divmod(number, SURFACE_EVERY)
    if place == SURFACE_EVERY - 1:
        return run_surface(families.SURFACES, surfaces, rng, verbose)
    curves = [(kind, family) for kind, members in families.CURVES.items() for family in members]
    return run_curve(curves, number - surfaces, rng, verbose)


def report(results):
    lines = [
        ("false claim", "Claimed tol, and missed it by over 10%", "at most 0.3%"),
        ("over 2 times", "Of those, by over 2 times", "0"),
        ("faint spike", "Of those, with a spike whose trace is below tol/100", ""),
        ("unseen spike", "Apart: wrong for a spike that left no trace", "the stated limit"),
        ("silently low", "Error below half the truth, with no warning", ""),
        ("needless warning", "Warned, though tol held or, with none, the fit was honest and within 1%", ""),
        ("crash", "Crashed", "0"),
    ]
    counts = [(text, count_of(fault)(results), target) for fault, text, target in lines]
    rows = [(text, n, f"{n / len(results):.1%}", target) for text, n, target in counts]
    print_table([f"Of {len(results)} runs", "Runs", "Share", "Target"], rows)
    columns = {
        "Claims": lambda group: sum(r.claimed for r in group),
        "False": count_of("false claim"),
        "Over 2×": count_of("over 2 times"),
        "Unseen": count_of("unseen spike"),
        "Silently low": count_of("silently low"),
        "Needless": count_of("needless warning"),
        "Crashes": count_of("crash"),
        "Reported / true: 5, 50, 95%": lambda group: quantiles(r.ratio for r in group),
        "Median calls": lambda group: quantiles((r.calls for r in group), [0.5]),
        "Slowest, s": lambda group: f"{max(r.outcome.seconds for r in group):.1f}",
    }
    for attribute in ("family", "way", "p"):
        print_groups(results, attribute, columns, total=attribute == "family")
    slowest = max(results, key=lambda r: r.outcome.seconds)
    print(f"The slowest run is {slowest.index}: {slowest}\n")
