"""Test functions on [-1, 1]. The adaptive method's constants were tuned on the first half only."""

import numpy as np
from scipy import special

# Name: (kind, function). "rough" is non-smooth or nearly singular.
TUNING = {
    "abs(x - 0.25)": ("rough", lambda x: np.abs(x - 0.25)),
    "sqrt(abs(x - 0.1))": ("rough", lambda x: np.sqrt(np.abs(x - 0.1))),
    "sqrt(1 + x)": ("rough", lambda x: np.sqrt(1 + x)),
    "log(1.0001 + x)": ("rough", lambda x: np.log(1.0001 + x)),
    "tanh(60(x + 0.2))": ("rough", lambda x: np.tanh(60 * (x + 0.2))),
    "step at 0.3 + sin 2x": ("rough", lambda x: (x > 0.3) + np.sin(2 * x)),
    "1 - sin(5 abs(x - 0.5))": ("rough", lambda x: 1 - np.sin(5 * np.abs(x - 0.5))),
    "abs(sin(5x + 1))": ("rough", lambda x: np.abs(np.sin(5 * x + 1))),
    "1/(1 + 900(x - 0.4)^2)": ("rough", lambda x: 1 / (1 + 900 * (x - 0.4) ** 2)),
    "sin(exp(2x))": ("analytic", lambda x: np.sin(np.exp(2 * x))),
    "1/(1 + 25x^2)": ("analytic", lambda x: 1 / (1 + 25 * x**2)),
    "sin(30x + 1)": ("analytic", lambda x: np.sin(30 * x + 1)),
}
HELD_OUT = {
    "max(exp x, 1.4 - x)": ("rough", lambda x: np.maximum(np.exp(x), 1.4 - x)),
    "cbrt(x + 0.37)": ("rough", lambda x: np.cbrt(x + 0.37)),
    "arccos x": ("rough", np.arccos),
    "1/(1.01 - x)": ("rough", lambda x: 1 / (1.01 - x)),
    "arctan(200(x - 0.61))": ("rough", lambda x: np.arctan(200 * (x - 0.61))),
    "sawtooth": ("rough", lambda x: (1.1 * x + 0.27) % 1),
    "abs(x + 0.45)^1.5": ("rough", lambda x: np.abs(x + 0.45) ** 1.5),
    "clip(3x^3 - x, -0.5, 0.7)": ("rough", lambda x: np.clip(3 * x**3 - x, -0.5, 0.7)),
    "exp(-200(1 + x)) + cos x": ("rough", lambda x: np.exp(-200 * (1 + x)) + np.cos(x)),
    "erf(4x - 1)": ("analytic", lambda x: special.erf(4 * x - 1)),
    "J0(12(x + 1))": ("analytic", lambda x: special.j0(12 * (x + 1))),
    "sin(5(x + 1)^2)": ("analytic", lambda x: np.sin(5 * (x + 1) ** 2)),
}
