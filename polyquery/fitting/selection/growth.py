"""Growing a set of terms towards the variables that matter, by cross-validation."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

import numpy as np

from polyquery._types import EPS, Floats, Indices
from polyquery.inputs.space import Space
from polyquery.models.terms import MAX_TERMS, TermLimits, below
from polyquery.regression.norm import Norm
from polyquery.regression.solvers import solve_dense

Term = tuple[int, ...]

_MOST_CHOSEN, _MOST_CANDIDATES = 600, 6000
# Growth ends this many terms, plus a quarter as many again, after the best set so far.
_PATIENCE = 12
# Among many candidates one fits by luck, so a term's gain is discounted by this factor for each degree.
_DISCOUNT = 0.85
# The weight of the charge for picking from many candidates. 1 would be the extended Bayesian criterion.
_LUCK = 0.8
_FEW_VARIABLES = 24
_FAR = 5.0  # medians, from which a residual is damped


@dataclass(frozen=True, eq=False)
class Growth:
    """The terms that were chosen, in order, and the candidates that came closest to being next."""

    chosen: Indices
    next_best: Indices
    left_out: Floats  # each row's residual if it is left out of their fit, though not of their choice


def grow(
    space: Space, limits: TermLimits, x: Floats, y: Floats, scale: Floats, is_robust: bool = False
) -> Growth:
    """Add the term that lowers the squared error most, again and again; keep the set that predicts best.

    Candidates lie below the chosen terms, or up to two degrees above, since symmetry hides odd ones.
    A set is judged by its leave-one-out error, raised as its size nears the number of rows.
    """
    if is_robust:  # squares would chase outliers, so first damp the rows that a simpler fit misses by far
        scale = scale * damping(space, limits, x, y, scale)
    pool, rows = _Pool(space, limits, x, scale), len(y)
    unit = np.abs(y.T * scale).max() or 1.0
    residual = y.T * scale / unit  # with a row for each of several outputs
    leverage, scores, left_out, pick = np.zeros(rows), list[float](), list[Floats](), 0
    while True:
        direction = pool.choose(pick)
        residual, leverage = (
            residual - np.multiply.outer(residual @ direction, direction),
            leverage + direction**2,
        )
        size = len(pool.chosen)
        left_out.append(residual / np.maximum(1 - leverage, 1e-8))
        held_out = float(np.mean(left_out[-1] ** 2))
        luck = len(pool.terms) ** (_LUCK * size / rows)  # what picking the best of many gains by chance
        scores.append(max(held_out, (30 * EPS) ** 2) * luck * (rows + size) / max(rows - size, 1e-8))
        best = int(np.argmin(scores)) + 1
        gains = pool.gains(residual)
        is_full = size >= min(0.8 * rows, _MOST_CHOSEN) or len(pool.closure) >= MAX_TERMS
        if is_full or size >= 1.25 * best + _PATIENCE or not gains.any() or held_out <= (30 * EPS) ** 2:
            break
        pick = int(gains.argmax())
    runners_up = [*pool.chosen[best:], *(pool.terms[i] for i in np.argsort(-gains)[:best] if gains[i])]
    next_best = np.array(runners_up, np.intp).reshape(-1, len(space))
    residuals = unit * left_out[best - 1] / np.where(scale > 0, scale, np.inf)
    return Growth(np.array(pool.chosen[:best]), next_best, residuals.T)


def damping(space: Space, limits: TermLimits, x: Floats, y: Floats, scale: Floats) -> Floats:
    """Factors that damp the rows which a robust fit misses by far."""
    sizes = np.abs(y - np.median(y)) * scale
    for _ in range(2):
        factors = 1 / np.maximum(sizes / (_FAR * np.median(sizes) or np.inf), 1)
        matrix = space.matrix(x, grow(space, limits, x, y, scale * factors).chosen) * scale[:, None]
        sizes = np.abs(y * scale - matrix @ solve_dense(matrix, y * scale, Norm(1.0)).coefficients)
        sizes = np.maximum(
            sizes, np.sort(sizes)[min(matrix.shape[1], len(y) - 1)]
        )  # some are 0 by construction
    return 1 / np.maximum(sizes / (_FAR * np.median(sizes) or np.inf), 1)


class _Pool:
    """Candidate terms, with their columns kept orthogonal to those chosen."""

    def __init__(self, space: Space, limits: TermLimits, x: Floats, scale: Floats) -> None:
        self._space, self._limits, self._x, self._scale = space, limits, x, scale
        self.terms: list[Term] = []
        self.chosen: list[Term] = []
        self.closure: set[Term] = set()
        self._seen: set[Term] = set()
        self._columns, self._directions = np.empty((0, len(x))), np.empty((0, len(x)))
        self._discounts, self._floors = np.empty(0), np.empty(0)
        zero = (0,) * len(space)
        self._add([zero])
        if len(space) <= _FEW_VARIABLES:  # a pair may act together and neither alone
            self._add([far for near in self._above(zero) for far in self._above(near)])

    def _above(self, term: Term) -> list[Term]:
        return [(*term[:j], term[j] + step, *term[j + 1 :]) for step in (1, 2) for j in range(len(term))]

    def _add(self, terms: list[Term]) -> None:
        new = [term for term in dict.fromkeys(terms) if term not in self._seen]
        new = list(itertools.compress(new, self._limits.allows(np.reshape(new, (-1, len(self._space))))))
        new = new[: max(_MOST_CANDIDATES - len(self.terms), 0)]
        if not new:
            return
        self._seen.update(new)
        self.terms += new
        columns = self._space.matrix(self._x, np.array(new)).T * self._scale
        self._floors = np.append(self._floors, 1e-16 * np.sum(columns**2, axis=1))
        self._discounts = np.append(self._discounts, _DISCOUNT ** np.sum(new, axis=1))
        self._columns = np.vstack([self._columns, columns - columns @ self._directions.T @ self._directions])

    def choose(self, index: int) -> Floats:
        """Move a candidate to the chosen terms, and return its column as a unit vector."""
        direction = self._columns[index] - self._directions @ self._columns[index] @ self._directions
        direction /= math.sqrt(direction @ direction)
        self._directions = np.vstack([self._directions, direction])
        self._columns -= np.outer(self._columns @ direction, direction)
        self._discounts[index] = 0
        self.chosen.append(self.terms[index])
        fresh = [term for term in below(self.terms[index]) if term not in self.closure]
        self.closure.update(fresh)
        self._add([*fresh, *(above for term in fresh for above in self._above(term))])
        return direction

    def gains(self, residual: Floats) -> Floats:
        lengths = np.einsum("ij,ij->i", self._columns, self._columns)
        return (
            self._discounts
            * np.sum((np.atleast_2d(residual) @ self._columns.T) ** 2, axis=0)
            / np.where(lengths > self._floors, lengths, np.inf)
        )
