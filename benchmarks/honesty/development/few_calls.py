"""Families of functions on [-1, 1], three in four of them rough or nearly singular."""

import numpy as np

from ..cases import log_uniform


def vee(rng):
    c, slope = rng.uniform(-0.8, 0.8), rng.uniform(-0.5, 0.5)
    return lambda x: np.abs(x - c) + slope * x


def folded_wave(rng):
    c, w = rng.uniform(-0.7, 0.7), rng.uniform(3, 6)
    return lambda x: 1 - np.sin(w * np.abs(x - c))


def rectified_sine(rng):
    w, phase = rng.uniform(2.5, 5.5), rng.uniform(0, 3)
    return lambda x: np.abs(np.sin(w * x + phase))


def step_on_wave(rng):
    c, w, size = rng.uniform(-0.8, 0.8), rng.uniform(1, 3), rng.uniform(0.5, 2)
    return lambda x: size * (x > c) + np.sin(w * x)


def cusp(rng):
    c, power = rng.uniform(-0.7, 0.7), rng.choice([0.5, rng.uniform(0.3, 1.6)])
    return lambda x: np.abs(x - c) ** power


def end_root(rng):
    side, power = rng.choice([-1, 1]), rng.choice([0.5, rng.uniform(0.2, 0.9)])
    return lambda x: (1 + side * x) ** power


def near_log(rng):
    side, gap = rng.choice([-1, 1]), log_uniform(rng, 1e-5, 1e-2)
    return lambda x: np.log(1 + gap + side * x)


def lorentzian(rng):
    c, sharpness = rng.uniform(-0.7, 0.7), log_uniform(rng, 10, 40)
    return lambda x: 1 / (1 + (sharpness * (x - c)) ** 2)


def tanh_front(rng):
    c, slope = rng.uniform(-0.7, 0.7), log_uniform(rng, 20, 100)
    return lambda x: np.tanh(slope * (x - c))


def exponential_chirp(rng):
    rate, phase = rng.uniform(1.6, 2.3), rng.uniform(0, 6)
    return lambda x: np.sin(np.exp(rate * x) + phase)


def runge(rng):
    c, a = rng.uniform(-0.3, 0.3), rng.uniform(9, 30)
    return lambda x: 1 / (1 + a * (x - c) ** 2)


def wave(rng):
    w, phase = rng.uniform(10, 30), rng.uniform(0, 6)
    return lambda x: np.sin(w * x + phase)


FUNCTIONS = {
    "kink": [vee, folded_wave, rectified_sine],
    "jump": [step_on_wave],
    "cusp": [cusp],
    "end singularity": [end_root, near_log],
    "near pole": [lorentzian],
    "steep front": [tanh_front],
    "analytic": [exponential_chirp, runge, wave],
}
