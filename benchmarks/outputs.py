"""A 300-point curve from one study, against a study of its hardest output alone with the same budget.

python -m benchmarks.outputs [NAME ...]
"""

import sys
import time
import warnings

import numpy as np

import polyquery as pq

T = np.linspace(0, 1, 300)


def _inputs(x, count):
    """A column for each input. Those that are not varied stay at the middle of (0, 1)."""
    x = np.reshape(x, (len(x), -1))
    return np.hstack([x, np.full((len(x), count - x.shape[1]), 0.5)]).T[:, :, None]


def oscillator(x):
    rate, damping, start, speed = _inputs(x, 4)
    angle = (10 + 6 * rate) * T
    return np.exp(-(0.5 + 2 * damping) * T) * ((1 + start) * np.cos(angle) + speed * np.sin(angle))


def front(x):
    place, width, height = _inputs(x, 3)
    return (1 + height) * (1 + np.tanh((T - 0.3 - 0.4 * place) / (0.04 + 0.04 * width)))


def pulse(x):
    place, width = _inputs(x, 2)
    return np.exp(-(((T - 0.3 - 0.4 * place) / (0.06 + 0.04 * width)) ** 2))


def resonance(x):
    stiffness, damping, mass = _inputs(x, 3)
    ratio = 2 * T / np.sqrt((0.8 + 0.4 * stiffness) / (0.9 + 0.2 * mass))
    return 1 / np.hypot(1 - ratio**2, 2 * (0.05 + 0.05 * damping) * ratio)


def kink(x):
    return np.abs(T - _inputs(x, 1)[0])


def prey(x):
    """Lotka and Volterra's equations, by the midpoint rule."""
    birth, death, hunt, gain, *state = 0.8 + 0.4 * _inputs(x, 6)[:, :, 0]

    def slopes(prey, predators):
        return np.array([prey * (birth - hunt * predators), predators * (gain * prey - death)])

    state, step, path = np.array(state) * [[2], [1]], 10 / len(T), []
    for _ in T:
        state = state + step * slopes(*(state + step / 2 * slopes(*state)))
        path.append(state[0])
    return np.transpose(path)


# The curve, its inputs and the budget. All outputs of a curve have one unit, so errors are absolute.
CASES = [
    (oscillator, 1, 16),
    (front, 1, 40),
    (resonance, 1, 30),
    (pulse, 1, 20),
    (kink, 1, 40),
    (pulse, 2, 100),
    (front, 3, 100),
    (resonance, 3, 100),
    (oscillator, 4, 100),
    (prey, 6, 150),
]


def _study(f, count, budget):
    """The result, its true error and the seconds of CPU."""
    start = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        result = pq.fit(f, domain=[(0, 1)] * count, budget=budget, vectorized=True, rng=0)
    seconds, x = time.process_time() - start, np.random.default_rng(1).random((2000, count))
    return result, np.sqrt(np.mean((result(x) - f(x)) ** 2, axis=0)), seconds


def row(curve, count, budget):
    fits, errors, seconds = _study(curve, count, budget)
    alone = _study(lambda x: curve(x)[:, errors.argmax()], count, budget)[1]
    stated = (fits.error / np.maximum(errors, 1e-300))[errors > errors.max() / 100]
    low, middle, high = np.quantile(stated, [0.05, 0.5, 0.95])
    return (
        f"| {curve.__name__} | {count} | {budget} | {errors.max():.1e} | {errors.max() / alone:.2f} "
        f"| {middle:.1f} ({low:.1f} to {high:.1f}) | {seconds:.1f} |"
    )


if __name__ == "__main__":
    print("| Curve | Inputs | Calls | Worst error | Over that output alone | Stated over true | Seconds |")
    print("|---|---|---|---|---|---|---|")
    for case in CASES:
        if not sys.argv[1:] or {case[0].__name__, f"{case[0].__name__}{case[1]}"} & set(sys.argv):
            print(row(*case), flush=True)
