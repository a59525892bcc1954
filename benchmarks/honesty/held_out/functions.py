"""Families of functions. A curve is a `Shape` on [0, 1]."""

import numpy as np
from scipy import special

from ..cases import Shape, log_uniform


def colebrook(flow, stop):
    """Colebrook's equation for a smooth pipe, iterated at each point until a step is below `stop`."""
    value, active = np.full(np.shape(flow), 3.0), np.ones(np.shape(flow), bool)
    while active.any():
        new = np.where(active, -2 * np.log10(2.51 * value / (4000 * flow)), value)
        value, active = new, np.abs(new - value) > stop
    return value


def airy(rng):
    reach, end = log_uniform(rng, 6, 40), rng.uniform(0, 4)
    return Shape(lambda t: special.airy(end - reach * (1 - t))[0])


def ringing_step(rng):
    w, decay = log_uniform(rng, 12, 250), rng.uniform(1, 7)
    return Shape(lambda t: 1 - np.exp(-decay * t) * (np.cos(w * t) + decay / w * np.sin(w * t)))


def beats(rng):
    w, ratio, size = log_uniform(rng, 10, 170), rng.uniform(1.03, 1.3), rng.uniform(0.3, 1)
    return Shape(lambda t: np.sin(w * t) + size * np.cos(ratio * w * t))


def fringes(rng):
    w, depth, c = log_uniform(rng, 25, 200), log_uniform(rng, 1e-5, 0.1), rng.uniform(0, 1)
    return Shape(lambda t: (1 + depth * np.cos(w * t)) / (1 + (t - c) ** 2), relative=True)


def resonance(rng):
    c, damping = rng.uniform(0.15, 0.9), log_uniform(rng, 0.02, 0.3)
    return Shape(lambda t: 1 / np.hypot(1 - (t / c) ** 2, 2 * damping * t / c), (c,), relative=True)


def soliton(rng):
    c, width, height = rng.uniform(0.05, 0.95), log_uniform(rng, 0.003, 0.06), log_uniform(rng, 0.03, 3)

    def pulse(t):
        return height / np.cosh((t - c) / width) ** 2

    return Shape(lambda t: np.sqrt(1 + 2 * t) + pulse(t), (c,), spike=pulse, relative=True)


def fano(rng):
    c, width, q = rng.uniform(0.1, 0.9), log_uniform(rng, 0.01, 0.2), rng.uniform(0.5, 3)
    return Shape(lambda t: 0.1 + (q * width + t - c) ** 2 / (width**2 + (t - c) ** 2), (c,), relative=True)


def diffusion_front(rng):
    c, slope = rng.uniform(0.1, 0.9), log_uniform(rng, 8, 120)
    return Shape(lambda t: special.erfc(slope * (t - c)) + 0.3 * t, (c,))


def tax(rng):
    edges, rates = rng.uniform(0.05, 0.95, 3), rng.uniform(0.05, 0.3, 3)
    return Shape(
        lambda t: 0.1 + sum(r * np.maximum(t - c, 0) for r, c in zip(rates, edges, strict=True)),
        tuple(edges),
        relative=True,
    )


def hardening(rng):
    c, drop = rng.uniform(0.05, 0.9), log_uniform(rng, 3e-3, 1)
    return Shape(lambda t: np.log(2 + 5 * t) - drop * np.maximum(t - c, 0), (c,), relative=True)


def charge_and_discharge(rng):
    c, rate = rng.uniform(0.15, 0.85), rng.uniform(2, 12)
    return Shape(lambda t: -np.expm1(-rate * np.minimum(t, c)) * np.exp(-rate * np.maximum(t - c, 0)), (c,))


def absorption_edge(rng):
    c, size = rng.uniform(0.05, 0.95), log_uniform(rng, 2e-3, 2)
    return Shape(lambda t: (1 + size * (t > c)) / (1 + t) ** 3, (c,), norms=(1, 2, 4))


def beta_density(rng):
    a, b = rng.uniform(0.25, 2, 2)
    return Shape(lambda t: t**a * (1 - t) ** b)


def order_parameter(rng):
    c, power = rng.uniform(0.2, 0.95), rng.uniform(0.4, 1.3)
    return Shape(lambda t: np.maximum(1 - (t / c) ** 2, 0) ** power + 0.2, (c,), relative=True)


def mixing_entropy(rng):
    energy = rng.uniform(0, 3)
    return Shape(lambda t: t * np.log(t) + (1 - t) * np.log(1 - t) + energy * t * (1 - t))


def line_source(rng):
    reach = rng.uniform(0.5, 5)
    return Shape(lambda t: special.k0(reach * t), norms=(1, 2))


def printed_decimals(rng):
    reach, digits = rng.uniform(1, 6), int(rng.integers(2, 7))
    return Shape(lambda t: np.round(np.arctan(reach * t), digits), exact=lambda t: np.arctan(reach * t))


def single_precision_root(rng):
    start = log_uniform(rng, 2e-3, 0.5)
    return Shape(lambda t: np.sqrt(np.float32(start + t)).astype(float), exact=lambda t: np.sqrt(start + t))


def friction_factor(rng):
    reach, stop = log_uniform(rng, 2, 40), log_uniform(rng, 1e-9, 1e-4)
    return Shape(lambda t: colebrook(1 + reach * t, stop), exact=lambda t: colebrook(1 + reach * t, 1e-13))


def noisy_saturation(rng):
    half, size = log_uniform(rng, 0.08, 1), log_uniform(rng, 1e-7, 0.02)
    return Shape(lambda t: t / (half + t), noise=lambda t: size, norms=(1, 2, 2, 4))


def dithered_slit(rng):
    w, size = rng.uniform(2, 9), log_uniform(rng, 1e-7, 0.03)
    return Shape(lambda t: np.sinc(w * (t - 0.4)), noise=lambda t: size, bounded_noise=True)


def photon_counts(rng):
    n, c, width = log_uniform(rng, 1e3, 1e6), rng.uniform(0.3, 0.7), rng.uniform(0.1, 0.3)

    def rate(t):
        return 1e-3 + np.exp(-(((t - c) / width) ** 2))

    return Shape(
        rate,
        noise=lambda t: np.sqrt(rate(t) / n),
        draw=lambda t, rng: rng.poisson(n * rate(t)) / n,
        norms=(2,),
    )


def growing_scatter(rng):
    w, size, power = rng.uniform(2, 8), log_uniform(rng, 1e-6, 0.03), rng.uniform(1, 4)
    return Shape(lambda t: t * np.cos(w * t), noise=lambda t: size * (0.01 + t**power), bounded_noise=True)


def debye_like(rng):
    start, reach = log_uniform(rng, 0.01, 0.1), rng.uniform(1, 5)
    return Shape(lambda t: (start + t) ** 3 / (1 + (reach * t) ** 3), relative=True, decades=12)


def normal_tail(rng):
    reach = rng.uniform(2, 5.5)
    return Shape(lambda t: special.ndtr(-reach * t), relative=True, decades=16)


def boundary_layer(rng):
    thin, size = log_uniform(rng, 3e-4, 0.03), log_uniform(rng, 1e-3, 1)
    return Shape(lambda t: 1 + t**2 + size * special.erfc((1 - t) / thin), relative=True, decades=12)


def diode(rng):
    reach = log_uniform(rng, 0.5, 10)
    return Shape(lambda t: np.expm1(reach * t), relative=True, decades=8)


def softplus_ridge(rng, k):
    a, shift = rng.uniform(0.5, 2.5, k), rng.uniform(-1, 1)
    return lambda x: np.logaddexp(0, x @ a + shift)


def coupled_waves(rng, k):
    a, b = rng.uniform(0.5, 2.5, k), rng.uniform(0.2, 1)
    return lambda x: np.sin(a * x + 1).sum(axis=1) + b * x[:, 0] * x[:, -1] ** 2


def gaussian_hill(rng, k):
    a, c = rng.uniform(0.4, 1.3, k), rng.uniform(-0.5, 0.5, k)
    return lambda x: np.exp(-((a * (x - c)) ** 2).sum(axis=1))


def distance(rng, k):
    c = rng.uniform(-0.7, 0.7, k)
    return lambda x: np.linalg.norm(x - c, axis=1)


CURVES = {
    "oscillating": [airy, ringing_step, beats, fringes],
    "peaked": [resonance, soliton, fano, diffusion_front],
    "kinked": [tax, hardening, charge_and_discharge, absorption_edge],
    "singular": [beta_density, order_parameter, mixing_entropy, line_source],
    "rounded": [printed_decimals, single_precision_root, friction_factor],
    "noisy, evenly": [noisy_saturation, dithered_slit],
    "noisy, unevenly": [photon_counts, growing_scatter],
    "many scales": [debye_like, normal_tail, boundary_layer, diode],
}
# Functions of points of shape (n, k).
SURFACES = [softplus_ridge, coupled_waves, gaussian_hill, distance]
