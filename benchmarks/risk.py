"""Means, quantiles and small chances of a surrogate, against a large simulation: `python -m benchmarks.risk`.

The functions are those of uqtestfuns. Each is run with independent inputs, and with correlated ones.
"""

import warnings

import numpy as np
from scipy import stats

import polyquery as pq
from benchmarks.surrogates import is_installed, law_of

NAMES = ["Sulfur", "Borehole", "Piston", "WingWeight", "OTLCircuit", "DampedOscillator"]
CALLS, DRAWS, TEST_POINTS, SEEDS = 100, 2_000_000, 20_000, 3
NEIGHBOURS = 0.5  # the correlation of two inputs that follow each other; it falls geometrically
SMALL_CHANCE = 1e-3


def simulated(f, domain, correlation):
    """Plain random draws from a Gaussian copula: some of the points, and all the values."""
    scores = np.random.default_rng(0).multivariate_normal(np.zeros(len(domain)), correlation, DRAWS)
    laws = [stats.uniform(law[0], law[1] - law[0]) if isinstance(law, tuple) else law for law in domain]
    x = np.column_stack([law.ppf(stats.norm.cdf(part)) for law, part in zip(laws, scores.T, strict=True)])
    return x[:TEST_POINTS], f(x)


def judged(fit, x, y):
    """The relative errors of the values, the mean and the quantile; the factor of the chance; its warning."""
    output, (quantile, limit) = fit.distribution(), np.quantile(y, [0.95, 1 - SMALL_CHANCE])
    error = np.sqrt(np.mean((fit(x) / y[: len(x)] - 1) ** 2))
    with warnings.catch_warnings(record=True, action="always") as caught:
        factor = output.sf(limit) / SMALL_CHANCE
    return error, abs(fit.mean() / y.mean() - 1), abs(output.ppf(0.95) / quantile - 1), factor, bool(caught)


def row(f, neighbours):
    domain = [law_of(marginal) for marginal in f.prob_input.marginals]
    places = np.arange(len(domain))
    correlation = neighbours ** np.abs(places[:, None] - places)
    options = {"xscale": "auto", "yscale": "auto", "correlation": correlation if neighbours else None}
    fits = [
        pq.fit(lambda x: f(x[None])[0], domain=domain, budget=CALLS, rng=seed, **options)
        for seed in range(SEEDS)
    ]
    x, y = simulated(f, domain, correlation)
    error, mean, quantile, factors, warned = np.transpose([judged(fit, x, y) for fit in fits])
    return (
        f"{error.max():.0e} | {mean.max():.2%} | {quantile.max():.2%} "
        f"| {factors.min():.2f} to {factors.max():.2f} | {warned.sum():.0f}"
    )


def main():
    import uqtestfuns

    print("| Function | Correlation | Relative error | Mean | 95% quantile | Chance / true | Warnings |")
    print("|---|---|---|---|---|---|---|")
    for name in NAMES:
        for neighbours in (0, NEIGHBOURS):
            print(f"| {name} | {neighbours} | {row(getattr(uqtestfuns, name)(), neighbours)} |", flush=True)


if __name__ == "__main__" and is_installed("uqtestfuns", "the benchmark"):
    with warnings.catch_warnings(action="ignore", category=pq.FitWarning):
        main()
