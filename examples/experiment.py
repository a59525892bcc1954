"""One experiment from plan to fit: the temperature at which a made-up reaction gives the highest yield."""

import numpy as np

import polyquery as pq

NOISE = np.random.default_rng(0)


def measure(celsius: float) -> float:
    """Stands for a run at the bench. The true optimum is 60 °C."""
    return 80 * np.exp(-(((celsius - 60) / 40) ** 2)) + NOISE.normal(scale=0.5)


def best_setting(fit: pq.Fit) -> float:
    roots = fit.polynomial.deriv().roots()
    inside = [root.real for root in roots if root.imag == 0 and fit.domain[0] < root.real < fit.domain[1]]
    return max([*inside, *fit.domain], key=fit)


def main() -> None:
    design = pq.plan(4, 15, domain=(20, 80), candidates=range(20, 81), rng=0)  # the dial has whole degrees
    print(design)
    results = [measure(celsius) for celsius in design.points]

    design = design.extend(5)
    results += [measure(celsius) for celsius in design.points[15:]]

    fit = design.fit(results)
    best = best_setting(fit)
    print(fit)
    print(f"best setting {best:.1f} °C, with a yield from {fit.band(best)[0]:.1f} to {fit.band(best)[1]:.1f}")


if __name__ == "__main__":
    main()
