"""A risk figure from a real simulator: how likely is hydrogen to ignite before it leaves a mixing duct?

Needs Cantera (`pip install cantera`). One call gives a curve: the ignition delay at several temperatures.
The inputs' distributions are made up for the example. An argument names a file for the plot.
"""

import math
import sys
from collections.abc import Sequence

import cantera as ct
import numpy as np
from scipy import stats

import polyquery as pq

TEMPERATURES = range(1000, 1401, 50)  # K
INPUTS = {
    "pressure": stats.norm(1.0, 0.05),  # atm
    "richness": stats.lognorm(0.12, scale=0.5),  # the equivalence ratio
    "branching": stats.lognorm(0.1),  # a factor on the rate of H + O2 = O + OH
    "quenching": stats.lognorm(0.15),  # and one on those of H + O2 + M = HO2 + M
}
# More air raises the pressure and thins the mixture. The two rates are measured against each other.
CORRELATION = np.array([[1, -0.5, 0, 0], [-0.5, 1, 0, 0], [0, 0, 1, 0.6], [0, 0, 0.6, 1]])
RESIDENCE = 230e-6  # s, that the mixture spends in the duct, at the lowest temperature
RISE = 100  # K, which counts as ignition
CALLS = 80

gas = ct.Solution("h2o2.yaml")
BRANCHING = [i for i, it in enumerate(gas.reactions()) if it.equation == "H + O2 <=> O + OH"]
QUENCHING = [i for i, it in enumerate(gas.reactions()) if it.third_body and set(it.products) == {"HO2"}]


def delay(temperature: float, pressure: float, richness: float, branching: float, quenching: float) -> float:
    for reactions, factor in [(BRANCHING, branching), (QUENCHING, quenching)]:
        for reaction in reactions:
            gas.set_multiplier(factor, reaction)
    gas.TP = temperature, pressure * ct.one_atm
    gas.set_equivalence_ratio(richness, "H2", "O2:1, N2:3.76")
    reactor = ct.IdealGasConstPressureReactor(gas, clone=False)
    network, steps = ct.ReactorNet([reactor]), [(temperature, 0.0)]
    while steps[-1][0] < temperature + RISE:
        time = network.step()
        steps.append((reactor.T, time))
    return float(np.interp(temperature + RISE, *zip(*steps[-2:], strict=True)))


def simulated_risk(temperature: float, runs: int) -> float:
    """The plain way, with draws from the same Gaussian copula."""
    scores = np.random.default_rng(1).multivariate_normal(np.zeros(len(INPUTS)), CORRELATION, runs)
    columns = [law.ppf(stats.norm.cdf(part)) for law, part in zip(INPUTS.values(), scores.T, strict=True)]
    return float(np.mean([delay(temperature, *row) <= RESIDENCE for row in zip(*columns, strict=True)]))


def main(temperatures: Sequence[int] = TEMPERATURES, direct_runs: int = 4000) -> None:
    def delays(**inputs: float) -> dict[str, float]:
        return {f"{temperature} K": delay(temperature, **inputs) for temperature in temperatures}

    fits = pq.fit(delays, domain=INPUTS, correlation=CORRELATION, yscale="log", budget=CALLS, rng=0)
    print("  T/K  delay/µs: 5%  median     95%  relative error")
    for temperature, fit in zip(temperatures, fits, strict=True):
        low, middle, high = 1e6 * fit.distribution().ppf([0.05, 0.5, 0.95])
        print(f"{temperature:5} {low:13.1f} {middle:7.1f} {high:7.1f} {fit.error:15.1e}")
    if sys.argv[1:]:
        fits.plot(kind="spread").figure.savefig(sys.argv[1])

    risk, direct = fits[0].distribution().cdf(RESIDENCE), simulated_risk(temperatures[0], direct_runs)
    noise = math.sqrt(direct * (1 - direct) / direct_runs)
    print(f"chance of ignition within {1e6 * RESIDENCE:.0f} µs at {temperatures[0]} K")
    print(f"  from {fits.n_queries} calls: {risk:.4f}")
    print(f"  from {direct_runs:,} direct runs: {direct:.4f} ± {noise:.4f}")


if __name__ == "__main__":
    main()
