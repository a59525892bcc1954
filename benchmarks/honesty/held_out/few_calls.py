"""Families of functions on [-1, 1], three in four of them rough or nearly singular."""

import numpy as np
from scipy import special

from ..cases import log_uniform


def weaker_limit(rng):
    a, b = rng.uniform(0.6, 1.4), rng.uniform(0.6, 1.5)
    return lambda x: np.minimum(np.exp(-a * x), b + x)


def cusp_of_field(rng):
    c, rate = rng.uniform(-0.7, 0.7), rng.uniform(1, 4)
    return lambda x: np.exp(-rate * np.abs(x - c))


def clipped_amplifier(rng):
    w, low, high = rng.uniform(1.5, 3), rng.uniform(0.4, 0.9), rng.uniform(0.4, 0.9)
    return lambda x: np.clip(np.sin(w * x), -low, high)


def switched_decay(rng):
    c, rate = rng.uniform(-0.8, 0.8), rng.uniform(0.5, 3)
    return lambda x: (x > c) * np.exp(-rate * (x - c)) + 0.3 * x


def signed_root(rng):
    c, power = rng.uniform(-0.7, 0.7), rng.choice([1 / 3, rng.uniform(0.3, 1.6)])
    return lambda x: np.sign(x - c) * np.abs(x - c) ** power + 0.5 * x**2


def airfoil(rng):
    slope, power = rng.uniform(-0.8, 0.8), rng.choice([0.5, rng.uniform(0.3, 0.9)])
    return lambda x: (1 - x**2) ** power * (1 + slope * x)


def elliptic_period(rng):
    side, gap = rng.choice([-1, 1]), log_uniform(rng, 1e-5, 1e-2)
    return lambda x: special.ellipkm1(gap + (1 + side * x) / 2)


def tangent(rng):
    side, gap = rng.choice([-1, 1]), log_uniform(rng, 3e-3, 0.05)
    return lambda x: np.tan((np.pi / 2 - gap) * (1 + side * x) / 2)


def algebraic_front(rng):
    c, width = rng.uniform(-0.7, 0.7), log_uniform(rng, 0.005, 0.05)
    return lambda x: (x - c) / np.hypot(x - c, width)


def gompertz(rng):
    c, rate = rng.uniform(-0.4, 0.4), rng.uniform(3, 6)
    return lambda x: np.exp(-np.exp(-rate * (x - c)))


def airy(rng):
    reach, c = rng.uniform(5, 9), rng.uniform(0, 0.7)
    return lambda x: special.airy(reach * (x - c))[0]


def wave_packet(rng):
    w, a, phase = rng.uniform(8, 20), rng.uniform(1, 5), rng.uniform(0, 6)
    return lambda x: np.exp(-a * x**2) * np.cos(w * x + phase)


FUNCTIONS = {
    "kink": [weaker_limit, cusp_of_field, clipped_amplifier],
    "jump": [switched_decay],
    "cusp": [signed_root],
    "end singularity": [airfoil, elliptic_period],
    "near pole": [tangent],
    "steep front": [algebraic_front],
    "analytic": [gompertz, airy, wave_packet],
}
