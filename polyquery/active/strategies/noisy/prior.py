"""What a response may be before any run: a polynomial trend, up to two local features, and even noise.

A *family* names the features. A *particle* is a row of numbers in [0, 1] that fixes the noise, the trend's
smoothness and each feature's place and width. Given those, the response is linear in normal coefficients.
Values are scaled to a range of 1.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from polyquery._types import Floats, Indices
from polyquery.active.strategies.noisy.features import (
    Feature,
    knee,
    log_uniform,
    parameter_count,
    peak,
    start,
    step,
)
from polyquery.fitting.specification import Specification
from polyquery.inputs.space import Space
from polyquery.models.mixtures import free_limits
from polyquery.models.terms import TermLimits

# The features of each family, and its probability.
FAMILIES: dict[tuple[Feature, ...], float] = {
    (): 0.36,
    (peak,): 0.2,
    (step,): 0.12,
    (knee,): 0.12,
    (start,): 0.12,
    (peak, peak): 0.02,
    (peak, step): 0.02,
    (step, step): 0.02,
    (knee, knee): 0.02,
}
_HIGHEST_TREND, _MOST_TREND_TERMS = 40, 150
# Quantiles of the noise's deviation: mostly from 0.3% to 8% of the range.
_NOISE = ([0, 0.03, 0.12, 0.9, 1], np.log([1e-5, 1e-3, 3e-3, 0.08, 0.5]))
# Quantiles of the trend's degree, alone and beside a feature. It is low, or else as good as unlimited.
_DEGREES_ALONE = ([0, 0.05, 0.2, 0.45, 0.55, 0.6, 1], [0, 1, 2, 3, 4, 5, 400])
_DEGREES_BESIDE = ([0, 0.35, 0.6, 0.78, 0.85, 1], [0, 1, 2, 3, 4, 150])
_SLOPES_ALONE, _SLOPES_BESIDE = (0.06, 0.6), (0.02, 0.6)  # the deviation of a linear term
_DECAYS = (0.15, 0.9)  # the ratio of the deviations from one degree to the next
_IDLE = 0.3  # among several variables, the chance that one has less than a full part in the trend
_LEAST_PART, _PART_DEGREES = 0.01, 2  # that part scales a term once for each degree, up to so many
_OWN = 4  # parameters before those of the variables: the noise, and the trend's degree, slope and decay


@dataclass(frozen=True, eq=False)
class Family:
    space: Space
    terms: Indices  # of the trend
    features: tuple[Feature, ...]

    @cached_property
    def _bounds(self) -> list[int]:
        """Where in a particle each feature's parameters start, and where the last ones end."""
        variables = coordinates(self.space, np.empty((0, len(self.space)))).shape[1]
        first = _OWN + len(self.space) * (len(self.space) > 1)
        return [first + j * parameter_count(variables) for j in range(len(self.features) + 1)]

    @property
    def size(self) -> int:
        """How many numbers a particle has."""
        return self._bounds[-1]

    def noise(self, particles: Floats) -> Floats:
        """The standard deviation of the noise, for each particle."""
        return np.exp(np.interp(particles[:, 0], *_NOISE))

    def deviations(self, particles: Floats) -> Floats:
        """The prior standard deviations of the trend's coefficients, a row for each particle."""
        orders = self.space.orders(self.terms)
        degrees = np.interp(particles[:, 1:2], *(_DEGREES_BESIDE if self.features else _DEGREES_ALONE))
        slopes = log_uniform(particles[:, 2:3], _SLOPES_BESIDE if self.features else _SLOPES_ALONE)
        deviations = (
            slopes * np.interp(particles[:, 3:4], [0, 1], _DECAYS) ** (orders - 1) * (orders <= degrees)
        )
        if len(self.space) > 1:
            idleness = np.maximum(1 - particles[:, _OWN : self._bounds[0]] / _IDLE, 0)
            deviations *= _LEAST_PART ** (idleness @ np.minimum(self.terms, _PART_DEGREES).T)
        return np.where(orders == 0, 1.0, deviations)

    def columns(self, t: Floats, particles: Floats) -> list[Floats]:
        """Each feature's columns, at points that are given by their `coordinates`."""
        parts = np.split(particles, self._bounds, axis=1)[1:-1]
        return [feature(t, part) for feature, part in zip(self.features, parts, strict=True)]


def trend_terms(spec: Specification) -> Indices:
    return terms_within(spec, _HIGHEST_TREND, _MOST_TREND_TERMS)


def terms_within(spec: Specification, highest: int, most: int) -> Indices:
    """All that the specification allows, up to the highest total degree that gives at most so many."""

    def limits(degree: int) -> TermLimits:
        whole = spec.with_degree(degree).limits
        return free_limits(whole, spec.space) if spec.space.mixture else whole

    degree = next((d for d in range(1, highest) if limits(d + 1).count() > most), highest)
    return limits(degree).listed()


def coordinates(space: Space, points: Floats) -> Floats:
    """The points with each variable's range mapped to [-1, 1]. A category has a column for each level."""
    columns = []
    for variable, x in zip(space.variables, points.T, strict=True):
        if variable.is_category and variable.highest_degree > 1:
            columns += [2.0 * (x == code) - 1 for code in range(variable.highest_degree + 1)]
        else:
            columns.append((x - variable.window.centre) / variable.window.radius)
    return np.column_stack(columns)
