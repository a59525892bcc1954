"""How much of f the band of a function's fit covers: `python -m benchmarks.bands [development|held-out]`.

The band's constants were chosen on every other function. The rest showed only that its width needs a floor.
"""

import math
import sys
import warnings
from collections import defaultdict

import numpy as np
from scipy import special, stats

import polyquery as pq

TEST_POINTS = 2000
UNIT, NORMAL, SKEWED = (-1.0, 1.0), stats.norm(), stats.lognorm(0.4)

# Each function takes an array whose first axis holds the variables.
CURVES = [
    ("smooth", lambda x: np.exp(2 * x[0]) * np.sin(3 * x[0]), [UNIT]),
    ("smooth", lambda x: special.j0(9 * x[0] + 4), [UNIT]),
    ("smooth", lambda x: 1 / (1 + 25 * x[0] ** 2), [UNIT]),
    ("smooth", lambda x: np.tanh(8 * x[0] - 2), [UNIT]),
    ("rough", lambda x: np.abs(x[0] - 0.25), [UNIT]),
    ("rough", lambda x: np.maximum(np.sin(3 * x[0]), 0.2), [UNIT]),
    ("rough", lambda x: np.sqrt(1 + x[0]), [UNIT]),
    ("rough", lambda x: np.abs(x[0] + 0.4) ** 0.6, [UNIT]),
    ("rough", lambda x: (x[0] > 0.3) + x[0] ** 2, [UNIT]),
    ("rough", lambda x: np.sign(x[0] + 0.55) * np.cos(x[0]), [UNIT]),
    ("noisy", lambda x: np.sin(3 * x[0]), [UNIT]),
    ("noisy", lambda x: np.exp(-3 * x[0] ** 2), [UNIT]),
    ("smooth", lambda x: np.arctan(x[0]), [NORMAL]),
    ("smooth", lambda x: x[0] / (1 + x[0] ** 2), [SKEWED]),
]
SURFACES = [
    ("smooth", lambda x: np.exp(x[0] * x[1]) + np.sin(2 * x[0]), [UNIT] * 2),
    ("smooth", lambda x: 1 / (3 + x[0] + x[1] ** 2), [UNIT] * 2),
    ("smooth", lambda x: np.sin(3 * x[0]) * (1 + 8 * x[2] ** 4) + 7 * np.sin(3 * x[1]) ** 2, [UNIT] * 3),
    ("smooth", lambda x: np.exp(-2 * ((x - 0.2) ** 2).sum(axis=0)), [UNIT] * 3),
    ("rough", lambda x: np.abs(x[0] - 0.3) + x[1] ** 2, [UNIT] * 2),
    ("rough", lambda x: np.maximum(x[0] + 0.6 * x[1], 0.2), [UNIT] * 2),
    ("rough", lambda x: (x[0] + x[1] > 0.4) + x[2], [UNIT] * 3),
    ("rough", lambda x: np.abs(x[0]) * (1 + np.abs(x[1]) / 2) + 0.2 * x[2] * x[3], [UNIT] * 4),
    ("smooth", lambda x: x[0] * np.sqrt(x[1]) / (1 + x[2]) + np.sin(x[3]), [NORMAL, SKEWED, SKEWED, UNIT]),
    ("smooth", lambda x: np.exp(0.3 * x[0] - 0.2 * x[1]) * x[2] + x[3] * x[4], [NORMAL] * 2 + [SKEWED] * 3),
    ("smooth", lambda x: np.tanh(np.linspace(1, 0.1, 8) @ x), [UNIT] * 8),
    ("smooth", lambda x: np.log(5 + np.linspace(0.8, 0.02, 10) @ x), [UNIT] * 10),
    ("noisy", lambda x: np.cos(x[0] + x[1]) + x[2], [UNIT] * 3),
    ("noisy", lambda x: x[0] * x[1] + np.exp(x[2] / 2) + x[3], [UNIT] * 4),
]
NOISE = 0.02
FOR_CURVES = [
    {"degree": 3},
    {"degree": 12},
    {"degree": 8, "p": math.inf, "budget": 60},
    {"degree": 10, "p": 1, "budget": 40},
    {"tol": 1e-3, "budget": 200},
    {"budget": 60},
]
FOR_SURFACES = [
    {"degree": 2},
    {"degree": 2, "p": math.inf, "budget": 150},
    {"budget": 50},
    {"budget": 150},
    {"budget": 80, "p": 1},
    {"tol": 1e-2, "budget": 120},
]


def cases(half):
    """The kind of each case, its fit, fresh points, and what calls there give."""
    for functions, settings in [(CURVES, FOR_CURVES), (SURFACES, FOR_SURFACES)]:
        for number, (kind, f, domain) in list(enumerate(functions))[half::2]:
            rng = np.random.default_rng(number)
            laws = [stats.uniform(-1, 2) if part is UNIT else part for part in domain]
            x = np.array([law.rvs(TEST_POINTS, random_state=rng) for law in laws])
            noise = NOISE * (kind == "noisy")
            y = f(x) + noise * rng.normal(size=TEST_POINTS)
            for options in settings:
                if options.get("p") == math.inf and any(part is not UNIT for part in domain):
                    continue
                fit = _fitted(f, domain, noise, rng, options)
                count = "one variable" if len(domain) == 1 else "several variables"
                choice = "given degree" if "degree" in options else "chosen degree"
                yield (count, kind, choice, f"p = {options.get('p', 2):g}"), fit, x.T, y


def _fitted(f, domain, noise, rng, options):
    named = {f"x{j}": part for j, part in enumerate(domain)}

    def called(**point):
        return float(f(np.array([point[name] for name in named])) + noise * rng.normal())

    with warnings.catch_warnings(action="ignore", category=pq.FitWarning):
        return pq.fit(called, domain=named, rng=rng, **options)


def report(found):
    groups = defaultdict(list)
    for tags, fit, x, y in found:
        with warnings.catch_warnings(action="ignore", category=pq.FitWarning):
            low, high = fit.band(x)
        misses = np.abs(y - fit(x))
        even = np.quantile(misses, 0.95)  # the best constant width, which only the truth can tell
        ratio = _score(misses, (high - low) / 2) / _score(misses, even)
        for tag in ("all", *tags):
            groups[tag].append((np.mean((low <= y) & (y <= high)), ratio))
    print("| Cases | Count | Median coverage | Lowest tenth | From 85% to 99% | Interval score |")
    print("|---|---|---|---|---|---|")
    for tag, rows in sorted(groups.items()):
        covered, ratios = np.transpose(rows)
        print(
            f"| {tag} | {len(rows)} | {np.median(covered):.1%} | {np.quantile(covered, 0.1):.0%} "
            f"| {np.mean((covered >= 0.85) & (covered <= 0.99)):.0%} | {np.median(ratios):.2f} |"
        )


def _score(misses, reach):
    """Half the interval score at 95%: the half-width, plus 20 times what lies beyond it."""
    return np.mean(reach + 20 * np.maximum(misses - reach, 0)) + 1e-300


if __name__ == "__main__":
    report(cases(int(sys.argv[1:] != ["development"])))
