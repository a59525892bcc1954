"""Quadrature weights, with which a sum over the samples estimates a mean over the domain."""

from __future__ import annotations

import numpy as np

from polyquery._types import Floats
from polyquery.active.placement.on_interval import Density
from polyquery.fitting.dataset import Dataset
from polyquery.fitting.specification import Specification

_LEAST_WEIGHT = 1e-30  # of the largest


def cell_weights(density: Density, t: Floats, failed: Floats) -> Floats:
    """Quadrature weights for any points: each one's share of the levels, over the density there."""
    levels, index, repeats = np.unique(
        density.level(np.append(t, failed)), return_inverse=True, return_counts=True
    )
    shares = np.diff(np.concatenate([[0], (levels[1:] + levels[:-1]) / 2, [1]])) / repeats
    return shares[index[: len(t)]] / density(t)


def weighted_samples(x: Floats, y: Floats, weights: Floats, spec: Specification) -> Dataset:
    """Samples whose loss is the error that the specification means, if `weights` is a quadrature rule."""
    factors = 1.0 if spec.weight is None else spec.weight(x, y, float(np.abs(y).max()))
    if spec.space.interval is None:  # the choice of terms takes logarithms of the weights
        factors = np.maximum(factors, _LEAST_WEIGHT * np.max(factors))
    return Dataset.of_quadrature(x, y, weights, spec.norm.p, factors)
