"""How much accuracy a polynomial may lose, and does lose, when it is written in another form."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from polyquery._types import EPS, Floats


def term_sizes(coefficients: Floats, log_reaches: Floats) -> Floats:
    """How large terms get.

    A coefficient that has underflowed leaves an error as large as the least float does.
    """
    with np.errstate(all="ignore"):
        sizes = np.exp(np.log(np.abs(coefficients) + math.ulp(0) / EPS) + log_reaches)
    return np.nan_to_num(sizes, nan=np.inf, posinf=np.inf)


def form_tolerance(error: float, variation: float, size: float, terms: int) -> float:
    """A small part of a fit's error and of its variation, but no less than rounding."""
    return float(form_tolerances(error, variation, size, terms))


def form_tolerances(error: Any, variation: Any, size: Any, terms: int) -> Floats:
    """The same for arrays, with an entry for each of several fits."""
    variation = np.where(variation, variation, size)
    wanted = np.minimum(
        np.fmax(1e-10 * variation, 1e-3 * error), 1e-6 * variation
    )  # also if the error is NaN
    rounding = np.maximum(100 * EPS * size * terms, np.finfo(float).tiny)
    return np.maximum(np.where(error / 10 > rounding, np.minimum(wanted, error / 20), wanted), rounding)


def rounding_of(sizes: Floats) -> float:
    """The error that rounding puts into a sum of terms of these sizes."""
    return float(rounding_of_each(sizes).max())


def rounding_of_each(sizes: Floats) -> Floats:
    """The same for each row."""
    return EPS * sizes.max(axis=-1) * sizes.shape[-1] ** 0.5
