"""Points and weights for means under a joint distribution, which reach far into its tails."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from polyquery._types import Floats
from polyquery.inputs.copula import Copula, at_scores
from polyquery.inputs.variable import Variable

FINE_SIZE = 1 << 17
# The most variables for a product of Gauss rules: if all are normal in their arguments, and if not.
_MOST_NORMAL, _MOST_SMOOTH = 5, 3
_MOST_NODES = 160  # of a Gauss rule, which is then exact beyond the highest degree
_NEGLIGIBLE = 1e-18  # a weight of points that lie beyond where the distributions are cut off
# Squares of polynomials have their mass about this many standard deviations further out than the inputs.
FURTHER = 2.0
FOR_ERRORS = 5.0  # the same for the square of what a polynomial misses


def fine_rule(
    variables: Sequence[Variable], copula: Copula | None, has_region: bool
) -> tuple[Floats, Floats]:
    """Up to `FINE_SIZE` points, by the best rule that suits. No random number decides them."""
    if copula is None and is_listable(variables):
        return _product([variable.quadrature() for variable in variables])
    varying = [variable for variable in variables if not variable.is_constant]
    most = _MOST_NORMAL if all(map(_is_normal, varying)) else _MOST_SMOOTH
    if has_region or len(varying) > most or any(variable.has_atoms for variable in varying):
        return spread_rule(variables, copula, FINE_SIZE)
    from scipy.special import roots_hermitenorm

    gauss = roots_hermitenorm(min(int(FINE_SIZE ** (1 / len(varying))), _MOST_NODES))
    scores, weights = _product([(np.zeros(1), np.ones(1)) if v.is_constant else gauss for v in variables])
    return at_scores(variables, copula, scores[weights > _NEGLIGIBLE]), weights[weights > _NEGLIGIBLE]


def spread_rule(
    variables: Sequence[Variable], copula: Copula | None, count: int, further: float = FURTHER
) -> tuple[Floats, Floats]:
    """Sobol points whose scores are widened where there are tails, with weights that make up for that."""
    from scipy.special import ndtri
    from scipy.stats import qmc

    cells = (qmc.Sobol(len(variables), scramble=False).random(count) * count).astype(np.int64)
    # A fixed digital shift takes the first points off the diagonal, where all tails would meet.
    shifts = (np.arange(1, len(variables) + 1) * (math.sqrt(5) - 1) / 2 % 1 * count).astype(np.int64)
    narrow = ndtri(((cells ^ shifts) + 0.5) / count)
    has_tail = np.array([not np.isfinite(v.support).all() or v.transform != "linear" for v in variables])
    widths = np.where(has_tail, math.sqrt(1 + further / max(has_tail.sum(), 1) ** 0.75), 1)
    weights = np.exp(narrow**2 @ (1 - widths**2) / 2)
    return at_scores(variables, copula, narrow * widths), weights / weights.sum()


def is_listable(variables: Sequence[Variable]) -> bool:
    """Whether the variables' values have so few combinations that a rule can have them all."""
    sizes = (len(variable.quadrature()[0]) if variable.has_atoms else math.inf for variable in variables)
    return math.prod(sizes) <= FINE_SIZE


def _is_normal(variable: Variable) -> bool:
    family = variable.law.get("distribution")
    return (family, variable.transform) in (("norm", "linear"), ("lognorm", "log"), ("lognorm", "linear"))


def _product(rules: list[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    points, weights = np.empty((1, 0)), np.ones(1)
    for x, masses in rules:
        points = np.column_stack([np.repeat(points, len(x), axis=0), np.tile(x, len(points))])
        weights = np.outer(weights, masses).ravel()
    return points, weights / weights.sum()
