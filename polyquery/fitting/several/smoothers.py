"""Smoothers: a prior that one output teaches, and one factorisation that applies it to all outputs."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from polyquery._types import Floats, Rule
from polyquery.fitting.selection.kernel.covariance import coordinates
from polyquery.fitting.selection.kernel.learning import learn
from polyquery.fitting.selection.kernel.process import Standardised
from polyquery.fitting.selection.shrinkage import learn_prior
from polyquery.inputs.space import Space
from polyquery.models.terms import TermLimits
from polyquery.regression.linalg import Gram, row_norms_squared

TINY = 1e-120  # of the largest value: the least error that is stated, which still has a square
# On the error that is expected at new points. It is larger for rows that nobody placed, since they leave
# corners empty, where a few new points have most of the error.
_CAUTION, _CAUTION_IF_SCATTERED = 1.2, 1.9
_LEAST_NOISE = 1e-15  # of the sum of the rows' variances


@dataclass(frozen=True, eq=False)
class Settings:
    """Distinct points, the part of the domain that each stands for, and the rule of that domain."""

    space: Space
    limits: TermLimits
    x: Floats
    shares: Floats
    rule: Rule  # whose weights add up to 1
    margin: float = 0.0  # beyond the intervals, where a polynomial must hold too

    def rms(self, residuals: Floats) -> Floats:
        """Of each column."""
        return np.maximum(np.sqrt(self.shares @ residuals**2), TINY)


@dataclass(frozen=True, eq=False)
class Smoother:
    """It predicts `covariances(x) @ duals` for columns with mean 0."""

    covariances: Callable[[Floats], Floats]  # of points with the rows
    duals: Floats
    residuals: Floats  # of each row, if it is left out
    exposure: float  # the error at new points, over that of those


def by_kernel(at: Settings, teacher: Floats, columns: Floats) -> Smoother:
    """A Gaussian process with learnt directions."""
    process = learn(Standardised.of(at.space, at.x, teacher, np.ones(len(teacher))))
    new = at.rule[1] @ process.variances(coordinates(at.space, at.rule[0]))
    caution = _CAUTION if np.ptp(at.shares) > 0 else _CAUTION_IF_SCATTERED
    noise = (process.noise / process.rows.unit) ** 2
    exposure = math.sqrt((caution**2 * new + noise) / (at.shares @ process.left_out_variances))
    return Smoother(
        lambda x: process.kernel(coordinates(at.space, x), process.rows.u), *process.alike(columns), exposure
    )


def by_terms(at: Settings, teacher: Floats, columns: Floats, exposure: float) -> Smoother:
    """Many terms that are shrunk towards 0, which is best for very smooth outputs."""
    b = Standardised.of(at.space, at.x, teacher, ones := np.ones(len(teacher))).b
    terms, variances, noise = learn_prior(at.space, at.limits, at.x, b, ones)
    matrix = at.space.matrix(at.x, terms)
    kernel = matrix @ (weighted := (matrix * variances).T)
    gram = Gram.of(kernel + max(noise, _LEAST_NOISE * float(kernel.trace())) * np.eye(len(b)))
    residuals = (duals := gram.solve(columns)) / row_norms_squared(gram.root)[:, None]
    return Smoother(lambda x: at.space.matrix(x, terms) @ weighted, duals, residuals, exposure)
