"""Families of functions. A curve is a `Shape` on [0, 1]."""

import numpy as np
from scipy import special

from ..cases import Shape, log_uniform


def anomaly(mean, e, stop):
    """Kepler's equation, iterated at each point until a step is below `stop`."""
    value, active = mean, np.ones(np.shape(mean), bool)
    while active.any():
        new = np.where(active, mean + e * np.sin(value), value)
        value, active = new, np.abs(new - value) > stop
    return value


def damped_cosine(rng):
    w, decay, phase = log_uniform(rng, 10, 270), rng.uniform(0.5, 6), rng.uniform(0, 6)
    return Shape(lambda t: np.exp(-decay * t) * np.cos(w * t + phase))


def chirp(rng):
    w, phase = log_uniform(rng, 8, 90), rng.uniform(0, 6)
    return Shape(lambda t: np.sin(w * t**2 + phase))


def bessel(rng):
    order, w = rng.integers(0, 6), log_uniform(rng, 10, 180)
    return Shape(lambda t: special.jv(order, w * t))


def ripple_on_trend(rng):
    w, size, rate = log_uniform(rng, 30, 220), log_uniform(rng, 1e-5, 0.1), rng.uniform(0.3, 2)
    return Shape(lambda t: np.exp(rate * t) + size * np.sin(w * t), relative=True)


def lorentzian(rng):
    c, width = rng.uniform(0, 1), log_uniform(rng, 0.008, 0.2)
    return Shape(lambda t: 1 / (1 + ((t - c) / width) ** 2), (c,), relative=True)


def spectral_line(rng):
    c, width, height = rng.uniform(0.05, 0.95), log_uniform(rng, 0.004, 0.08), log_uniform(rng, 0.03, 3)

    def line(t):
        return height * np.exp(-(((t - c) / width) ** 2))

    return Shape(lambda t: 1 + np.sin(2 * t) + line(t), (c,), spike=line, relative=True)


def planck(rng):
    low, high = rng.uniform(0.1, 0.25), log_uniform(rng, 2, 30)
    return Shape(lambda t: (low + high * t) ** -5 / np.expm1(1 / (low + high * t)), relative=True)


def front(rng):
    c, slope = rng.uniform(0.1, 0.9), log_uniform(rng, 10, 200)
    return Shape(lambda t: np.tanh(slope * (t - c)), (c,))


def call_spread(rng):
    low, high = rng.uniform(0.1, 0.45), rng.uniform(0.5, 0.9)
    return Shape(lambda t: np.clip(t, low, high), (low, high), relative=True)


def slight_kink(rng):
    c, size, rate = rng.uniform(0.03, 0.97), log_uniform(rng, 1e-3, 1), rng.uniform(0.5, 3)
    return Shape(lambda t: np.exp(rate * t) + size * np.abs(t - c), (c,), relative=True)


def rectified_sine(rng):
    w, phase = rng.uniform(4, 16), rng.uniform(0, 3)
    return Shape(lambda t: np.abs(np.sin(w * t + phase)), tuple((np.pi * np.arange(7) - phase) / w))


def small_jump(rng):
    c, size = rng.uniform(0.05, 0.95), log_uniform(rng, 1e-3, 1)
    return Shape(lambda t: np.cos(3 * t) + size * (t > c), (c,), norms=(1, 2, 4))


def end_power(rng):
    power, rate = rng.uniform(0.2, 1.8), rng.uniform(-2, 2)
    return Shape(lambda t: t**power * np.exp(rate * t))


def cusp(rng):
    c, power = rng.uniform(0.05, 0.95), rng.uniform(0.4, 1.5)
    return Shape(lambda t: np.abs(t - c) ** power + t, (c,), relative=True)


def power_times_log(rng):
    power = log_uniform(rng, 0.1, 1.5)
    return Shape(lambda t: -(t**power) * np.log(t))


def unbounded_log(rng):
    slope = rng.uniform(-2, 2)
    return Shape(lambda t: np.log(1 - t) + slope * t, norms=(1, 2))


def converter(rng):
    w, levels = rng.uniform(1, 8), 2 ** rng.integers(7, 15) - 1
    return Shape(lambda t: np.round(levels * np.sin(w * t)) / levels, exact=lambda t: np.sin(w * t))


def single_precision_log(rng):
    start = log_uniform(rng, 1e-3, 0.5)
    return Shape(lambda t: np.log(np.float32(start + t)).astype(float), exact=lambda t: np.log(start + t))


def kepler(rng):
    e, stop = rng.uniform(0.2, 0.8), log_uniform(rng, 1e-9, 1e-4)
    return Shape(lambda t: anomaly(3 * t, e, stop), exact=lambda t: anomaly(3 * t, e, 1e-14))


def noisy_decay(rng):
    rate, size = rng.uniform(1, 8), log_uniform(rng, 1e-7, 0.03)
    return Shape(lambda t: np.exp(-rate * t), noise=lambda t: size, norms=(1, 2, 2, 4))


def jittered_wave(rng):
    w, size = rng.uniform(2, 25), log_uniform(rng, 1e-7, 0.03)
    return Shape(lambda t: np.sin(w * t), noise=lambda t: size, bounded_noise=True)


def binomial_mean(rng):
    n, slope, c = int(log_uniform(rng, 300, 1e5)), rng.uniform(6, 20), rng.uniform(0.3, 0.7)

    def chance(t):
        return special.expit(slope * (t - c))

    return Shape(
        chance,
        noise=lambda t: np.sqrt(chance(t) * (1 - chance(t)) / n),
        draw=lambda t, rng: rng.binomial(n, chance(t)) / n,
        norms=(2,),
    )


def proportional_noise(rng):
    rate, size = rng.uniform(2, 7), log_uniform(rng, 1e-6, 0.03)
    return Shape(lambda t: np.exp(-rate * t), noise=lambda t: size * np.exp(-rate * t), bounded_noise=True)


def steep_ratio(rng):
    power, start = rng.uniform(1.5, 4), log_uniform(rng, 0.008, 0.1)
    return Shape(lambda t: (start + t) ** power / (1 + t), relative=True, decades=12)


def arrhenius(rng):
    barrier = rng.uniform(5, 35)
    return Shape(lambda t: np.exp(barrier * t / (1 + t)), relative=True, decades=16)


def two_time_constants(rng):
    fast, size = log_uniform(rng, 30, 3000), log_uniform(rng, 1e-3, 1)
    return Shape(lambda t: np.exp(-t) + size * np.exp(-fast * t), relative=True, decades=12)


def log_from_zero(rng):
    reach = log_uniform(rng, 0.3, 30)
    return Shape(lambda t: np.log1p(reach * t), relative=True, decades=8)


def exponential_ridge(rng, k):
    a = rng.uniform(0.2, 1.2, k)
    return lambda x: np.exp(x @ a)


def plane_wave(rng, k):
    a, phase = rng.uniform(0.5, 3, k), rng.uniform(0, 6)
    return lambda x: np.cos(x @ a + phase)


def product_peak(rng, k):
    a, c = rng.uniform(0.4, 1.5, k), rng.uniform(-0.5, 0.5, k)
    return lambda x: np.prod(1 / (1 + (a * (x - c)) ** 2), axis=1)


def basket_payoff(rng, k):
    a, strike = rng.uniform(0.3, 1, k), rng.uniform(-0.4, 0.4)
    return lambda x: np.maximum(x @ a - strike, 0)


CURVES = {
    "oscillating": [damped_cosine, chirp, bessel, ripple_on_trend],
    "peaked": [lorentzian, spectral_line, planck, front],
    "kinked": [call_spread, slight_kink, rectified_sine, small_jump],
    "singular": [end_power, cusp, power_times_log, unbounded_log],
    "rounded": [converter, single_precision_log, kepler],
    "noisy, evenly": [noisy_decay, jittered_wave],
    "noisy, unevenly": [binomial_mean, proportional_noise],
    "many scales": [steep_ratio, arrhenius, two_time_constants, log_from_zero],
}
# Functions of points of shape (n, k).
SURFACES = [exponential_ridge, plane_wave, product_peak, basket_payoff]
