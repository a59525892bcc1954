"""The local features that a response may have: a peak, a step, a knee, or a steep start.

Each takes points t in [-1, 1]^k and a row of parameters in [0, 1] for each particle. It gives columns of
shape (particles, points, terms), whose coefficients have standard normal priors where the response's range
is 1. The first column is the ideal shape, and the others let the response depart from it.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from polyquery._types import Floats

Feature = Callable[[Floats, Floats], Floats]

# Half-widths, where the domain's is 1. A narrower peak would pass for an outlier, a wider for a trend.
_PEAK_WIDTHS, _STEP_WIDTHS, _KNEE_WIDTHS, _START_WIDTHS = (0.03, 1.0), (0.015, 0.7), (0.004, 0.4), (0.01, 1.5)
_DEPARTURES = (0.003, 0.7)  # from the ideal shape, as parts of its height
_RIPPLES, _RIPPLE_DECAY = 5, 0.65  # the terms of a departure, and the ratio of their sizes
_SHARED = 3  # parameters of every feature: the departure's size, the tails, and the change with each variable


def parameter_count(variables: int) -> int:
    return _SHARED + 2 * variables + 1


def log_uniform(u: Floats, ends: tuple[float, float]) -> Floats:
    return ends[0] * (ends[1] / ends[0]) ** u


def peak(t: Floats, u: Floats) -> Floats:
    """From a Gaussian to a Lorentzian, with a centre and a width in each variable."""
    k = t.shape[1]
    centres, own = 2 * u[:, None, _SHARED : _SHARED + k] - 1, u[:, None, _SHARED + k : -1]
    widths = log_uniform(u[:, None, -1:], _PEAK_WIDTHS) * (1 if k == 1 else _stretches(own))
    z = (t - centres) / widths
    squares, tails = (z**2).sum(axis=2), np.maximum(_tails(u), 1e-3)
    shape = np.exp(-np.log1p((2**tails - 1) * squares) / tails)  # one half at a distance of 1
    signed = z[..., 0] if k == 1 else np.sqrt(squares)
    return _with_departures(shape, signed, np.sqrt(shape), z / np.sqrt(4 + squares)[..., None], u)


def step(t: Floats, u: Floats) -> Floats:
    """From a logistic curve to one that levels off slowly."""
    z = (_along(t, u) - _place(u)) / log_uniform(u[:, -1:], _STEP_WIDTHS)
    shape = (1 + (1 - _tails(u)) * np.tanh(z) + _tails(u) * z / np.sqrt(1 + z**2)) / 2
    return _with_departures(shape, z, 1 / (1 + z**2 / 4), t, u)


def knee(t: Floats, u: Floats) -> Floats:
    """Level, and then straight. The bend between them runs from a sharp to a round one."""
    width = log_uniform(u[:, -1:], _KNEE_WIDTHS)
    z, height = (_along(t, u) - _place(u)) / width, width / (1 + 2 * width - _place(u))
    shape = (1 - _tails(u)) * np.logaddexp(0, 2 * z) / 2 + _tails(u) * (z + np.sqrt(1 + z**2)) / 2
    return _with_departures(2 * height * shape, z, 2 * height / (1 + z**2 / 4), t, u)


def start(t: Floats, u: Floats) -> Floats:
    """Steep at one end: a root, a logarithm, a hyperbola or an exponential."""
    width = log_uniform(u[:, -1:], _START_WIDTHS)
    z = np.maximum(_along(t, u) + 1, 0) / width
    power = np.interp(u[:, 1:2], [0, 0.2, 0.4, 0.6, 0.8, 1], [0.7, -1, -1, -4, -200, -200]) + 1e-9

    def risen(z: Floats) -> Floats:
        return np.expm1(power * np.log1p(z / np.maximum(-power, 1)))

    return _with_departures(1 - risen(z) / risen(2 / width), z - 1, 1 / (1 + z / 2), t, u)


def _stretches(u: Floats) -> Floats:
    """Factors on a peak's width. Most are near 1, and some so large that the variable plays no part."""
    return np.exp(np.interp(u, [0, 0.75, 0.85, 1], [-0.5, 0.7, 5, 5]))


def _tails(u: Floats) -> Floats:
    """From 0 for light ones to 1 for heavy ones. Either extreme is common."""
    return np.clip(2.5 * u[:, 1:2] - 1, 0, 1)


def _place(u: Floats) -> Floats:
    return 2 * u[:, _SHARED : _SHARED + 1] - 1


def _along(t: Floats, u: Floats) -> Floats:
    """The points' places, within [-1, 1], along a direction in which few variables have much part."""
    signed = 2 * u[:, _SHARED + t.shape[1] : -1] - 1
    sizes = np.abs(signed)
    parts = np.sign(signed) * np.maximum(sizes - 0.6 * sizes.max(axis=1, keepdims=True), 0)
    return parts / np.abs(parts).sum(axis=1, keepdims=True) @ t.T


def _with_departures(shape: Floats, z: Floats, envelope: Floats, tilts: Floats, u: Floats) -> Floats:
    """The shape; its products with the `tilts`; and rational Chebyshev functions of z under the envelope."""
    s, ripples = z / np.sqrt(4 + z**2), [envelope * log_uniform(u[:, :1], _DEPARTURES)]
    ripples.append(_RIPPLE_DECAY * s * ripples[0])
    while len(ripples) < _RIPPLES:
        ripples.append(_RIPPLE_DECAY * (2 * s * ripples[-1] - _RIPPLE_DECAY * ripples[-2]))
    tilted = (shape * log_uniform(u[:, 2:3], _DEPARTURES))[..., None] * tilts
    return np.concatenate([np.stack([shape, *ripples], axis=2), tilted], axis=2)
