"""Three rounds of a plan without a degree, against fixed plans of as many runs.

    python -m benchmarks.adaptive_plans [development | held_out] [trials a family] [family ...]

A trial draws a response of one family on [-1, 1] or its square, a noise level from 0.3% to 5% of its range,
and the sizes of the rounds. Every method then gets the same noise, in the order of its runs. The error is the
root mean square distance from the noise-free response, in units of the noise's standard deviation.
"""

import sys
import warnings

import numpy as np
from scipy.special import erf, expit, voigt_profile
from scipy.stats import qmc

import polyquery as pq

ROUNDS = {1: [(8, 8, 8), (10, 10, 10), (12, 9, 9), (20, 20, 20)], 2: [(15, 15, 15), (20, 20, 20)]}
NOISE = (0.003, 0.05)
SEEDS = {"development": 1, "held_out": 2}
DEGREES = {1: (2, 3, 4, 5, 6, 8, 10, 12, 14, 17, 20, 24, 30), 2: (2, 3, 4, 5, 6, 7, 8)}
GRIDS = {1: np.linspace(-1, 1, 2001)[1::2], 2: 2 * qmc.Sobol(2, seed=7).random(2048) - 1}
METHODS = ("Three rounds", "One round", "Even runs, fit_data", "Best degree")


def log_uniform(rng, low, high):
    return low * (high / low) ** rng.random()


def placed(shape, low, high, trend=0.0):
    """A family: a shape of z at a random place, with a width between these, on a random slope."""

    def draw(rng):
        centre, width = rng.uniform(-0.7, 0.7), log_uniform(rng, low, high) * rng.choice([-1, 1])
        slope = rng.uniform(-trend, trend)
        return lambda x: shape((x - centre) / width) + slope * x

    return 1, draw


def from_an_end(shape, low, high):
    def draw(rng):
        width = log_uniform(rng, low, high)
        return lambda x: shape((x + 1) / width)

    return 1, draw


def polynomial(degree):
    return 1, lambda rng: np.polynomial.Polynomial(rng.normal(size=degree + 1))


def in_a_square(shape, low, high):
    """A shape of two coordinates that are shifted, turned and stretched at random."""

    def draw(rng):
        centre, angle = rng.uniform(-0.5, 0.5, 2), rng.uniform(0, 2 * np.pi)
        turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
        widths = log_uniform(rng, low, high) * rng.uniform(0.8, 1.25, 2)
        return lambda x: shape(*((x - centre) @ turn / widths).T)

    return 2, draw


def quadratic_surface(rng):
    linear, square = rng.normal(size=2), rng.normal(size=(2, 2))
    return lambda x: x @ linear + np.sum(x @ square * x, axis=1)


# The prior has most shapes of the development half as they are. It has none of the held-out peaks and knees.
FAMILIES = {
    "development": {
        "Gaussian peak": placed(lambda z: np.exp(-(z**2) / 2), 0.06, 0.25, 0.2),
        "Lorentzian peak": placed(lambda z: 1 / (1 + z**2), 0.05, 0.25),
        "Skewed peak": placed(lambda z: np.exp(1 - z - np.exp(-z)), 0.05, 0.2),
        "Hinge": placed(lambda z: np.minimum(z, 0), 1, 1, 0.3),
        "Logistic step": placed(np.tanh, 0.03, 0.2),
        "Michaelis-Menten": from_an_end(lambda z: z / (1 + z), 0.04, 0.3),
        "Quadratic": polynomial(2),
        "Gaussian peak in 2": in_a_square(lambda a, b: np.exp(-(a**2 + b**2) / 2), 0.2, 0.45),
        "Hinge in 2": in_a_square(lambda a, b: np.minimum(a, 0), 1, 1),
        "Quadratic in 2": (2, quadratic_surface),
    },
    "held_out": {
        "Voigt peak": placed(lambda z: 5 * voigt_profile(z, 1, 1), 0.03, 0.12, 0.2),
        "Tailing peak": placed(lambda z: expit(4 * z) * expit(-0.7 * z), 0.05, 0.2),
        "Cusp": placed(lambda z: np.exp(-np.abs(z)), 0.1, 0.35),
        "Peak with a shoulder": placed(lambda z: np.exp(-(z**2)) + 0.4 / (1 + (z - 2) ** 4), 0.08, 0.25),
        "Parabola, then level": placed(lambda z: np.minimum(z, 0) * (1 - 0.3 * z), 1, 1),
        "Diode's knee": placed(lambda z: np.logaddexp(0, z) ** 1.5, 0.02, 0.15),
        "Gompertz step": placed(lambda z: np.exp(-np.exp(-z)), 0.03, 0.2, 0.1),
        "Hill saturation": from_an_end(lambda z: z**2.5 / (1 + z**2.5), 0.1, 0.6),
        "Line": polynomial(1),
        "Cubic": polynomial(3),
        "Sine": placed(np.sin, 0.25, 0.7),
        "Sech peak in 2": in_a_square(lambda a, b: 1 / np.cosh(np.hypot(a, 0.7 * b)), 0.12, 0.3),
        "Curved step in 2": in_a_square(lambda a, b: erf(a + 0.03 * b**2), 0.15, 0.4),
    },
}


def trial(variables, draw, rounds, rng):
    """Each method's error; then the degree, the stated over the true error, and the 95% band's coverage."""
    f, grid, total = draw(rng), GRIDS[variables], sum(rounds)
    truth, domain = f(grid), (-1, 1) if variables == 1 else [(-1, 1)] * variables
    sigma = np.ptp(truth) * log_uniform(rng, *NOISE)
    noise = sigma * rng.normal(size=total)

    def results(points):
        return f(points) + noise[: len(points)]

    def error(fit):
        return np.sqrt(np.mean((fit(grid) - truth) ** 2)) / sigma

    def in_one_round(degree):
        design = pq.plan(degree, total, domain=domain, rng=rng)
        return error(design.fit(results(design.points)))

    design = pq.plan(None, rounds[0], domain=domain, rng=rng)
    for count in rounds[1:]:
        design = design.extend(count, results(design.points), rng=rng)
    fit = design.fit(results(design.points))
    low, high = fit.band(grid)
    even = np.linspace(-1, 1, total) if variables == 1 else 2 * qmc.Halton(2, seed=rng).random(total) - 1
    degrees = [d for d in DEGREES[variables] if (d + 1) * (d / 2 + 1) ** (variables - 1) < total]
    return [
        error(fit),
        in_one_round(None),
        error(pq.fit_data(even, results(even), domain=domain)),
        min(map(in_one_round, degrees)),
        fit.degree,
        fit.error / sigma / np.hypot(error(fit), 1),
        np.mean((low <= truth) & (truth <= high)),
    ]


def row(name, trials):
    errors, (degrees, stated, covered) = trials[:, : len(METHODS)], trials[:, len(METHODS) :].T
    cells = [
        *(f"{median:.2f}" for median in np.median(errors, axis=0)),
        f"{np.mean(errors[:, 0] < errors[:, 1]):.0%}",
        f"{np.median(degrees):.0f}",
        ", ".join(f"{ratio:.2f}" for ratio in np.quantile(stated, [0.05, 0.5, 0.95])),
        f"{covered.mean():.0%}",
    ]
    return f"| {name} | {' | '.join(cells)} |"


def main(half="held_out", count=24, *chosen):
    titles = ["Response", *METHODS, "Beats one round", "Degree", "Stated / true error", "Band covers"]
    print(f"| {' | '.join(titles)} |\n{'|---' * len(titles)}|")
    for number, (name, (variables, draw)) in enumerate(FAMILIES[half].items()):
        if chosen and name not in chosen:
            continue
        sizes = ROUNDS[variables]
        trials = [
            trial(variables, draw, sizes[j % len(sizes)], np.random.default_rng([SEEDS[half], number, j]))
            for j in range(int(count))
        ]
        print(row(name, np.array(trials)), flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", pq.FitWarning)
    main(*sys.argv[1:])
