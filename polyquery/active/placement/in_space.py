"""Points in several variables: drawn by Lewis weights, and spread so that few of them determine the terms."""

from __future__ import annotations

import numpy as np
from scipy.linalg import blas, qr

from polyquery._types import Floats, Indices
from polyquery.inputs.space import Space
from polyquery.regression.linalg import Gram, row_norms_squared
from polyquery.regression.sampling.draws import spread
from polyquery.regression.sampling.lewis import dense_lewis_weights

_LEAST_POOL, _POOL_PER_TERM = 4096, 3
# Lewis weights for a larger p, or for more terms, cost much and are close to those used instead.
_LARGEST_P, _MOST_LEWIS_TERMS = 8.0, 500
# Up to this many points a term are picked one by one. More would crowd the best places, so they are drawn.
_PICKED_PER_TERM = 2.5
_RIDGE = 1e-7


def draw(space: Space, terms: Indices, count: int, rng: np.random.Generator, is_even: bool = True) -> Floats:
    """Points from the leverage density of the terms, which is the mean of the densities of their squares."""
    from scipy.stats import qmc

    if is_even:
        levels = qmc.Sobol(len(space) + 1, seed=rng).random_base2(max(count - 1, 1).bit_length())[:count]
    else:
        levels = rng.random((count, len(space) + 1))
    exponents, points = terms[(levels[:, -1] * len(terms)).astype(int)], np.empty((count, len(space)))
    for j, variable in enumerate(space.variables):
        x, masses = variable.quadrature()
        squares = variable.table(x, int(exponents[:, j].max(initial=0))) ** 2 * masses
        for exponent in np.unique(exponents[:, j]):
            rows = exponents[:, j] == exponent
            running = np.cumsum(squares[exponent]) - squares[exponent] / 2
            points[rows, j] = np.interp(levels[rows, j], running, x)
    return points


class LewisDensity:
    """The ℓp Lewis weights of some terms as a function of the point, and points that follow them."""

    def __init__(self, space: Space, terms: Indices, p: float, rng: np.random.Generator) -> None:
        self.space, self.terms, self._rng = space, terms, rng
        self._q, self._root = 2.0 if len(terms) > _MOST_LEWIS_TERMS else min(p, _LARGEST_P), None
        if self._q != 2:
            matrix = space.matrix(draw(space, terms, self._pool_size(0), np.random.default_rng(0)), terms)
            rows = matrix * row_norms_squared(matrix)[:, None] ** (-1 / self._q)
            weights = np.maximum(dense_lewis_weights(rows, self._q), np.finfo(float).tiny)
            self._root = Gram.of_rows(rows * weights[:, None] ** (1 / 2 - 1 / self._q)).root

    def _pool_size(self, count: int) -> int:
        return max(_LEAST_POOL, _POOL_PER_TERM * len(self.terms), 2 * count)

    def _rows(self, points: Floats) -> Floats:
        matrix = self.space.matrix(points, self.terms)
        return matrix if self._root is None else matrix @ self._root

    def __call__(self, points: Floats) -> Floats:
        """The density over that of the variables, up to a constant.

        Its inverse weighs the points in a fit.
        """
        return row_norms_squared(self._rows(points)) ** (self._q / 2)

    def drawn(self, count: int, is_even: bool) -> Floats:
        if self._q == 2:
            return draw(self.space, self.terms, count, self._rng, is_even)
        pool = draw(self.space, self.terms, self._pool_size(8 * count), self._rng)
        scores = self(pool) / row_norms_squared(self.space.matrix(pool, self.terms))
        if is_even:
            return self._rng.permutation(pool[spread(scores, count, self._rng, np.arange(len(pool)))[0]])
        return pool[self._rng.choice(len(pool), count, p=scores / scores.sum())]

    def picked(self, count: int, known: Floats, failed: Floats, pool: Floats | None = None) -> Floats:
        """`count` points that add most to the `known` ones, from a given pool or a drawn one."""
        few = (
            count
            if pool is not None
            else int(np.clip(_PICKED_PER_TERM * len(self.terms) - len(known), 0, count))
        )
        rest = _clear_of(self.drawn(2 * (count - few) + 1, True), known, failed, count - few)[: count - few]
        if few == 0:
            return rest
        if pool is None:
            pool = _clear_of(
                draw(self.space, self.terms, self._pool_size(few), self._rng), known, failed, few
            )
        order = _greedy(_unit(self._rows(pool)), _unit(self._rows(known)), min(few, len(pool)))
        return np.vstack([pool[order], rest])


def _unit(rows: Floats) -> Floats:
    return rows / np.sqrt(row_norms_squared(rows))[:, None]


def _clear_of(points: Floats, good: Floats, failed: Floats, least: int) -> Floats:
    """Drop the points whose nearest neighbour failed, unless fewer than `least` would be left."""
    if len(failed) == 0 or len(good) == 0 or len(points) < 2:
        return points
    from scipy.spatial import KDTree

    sizes = points.std(axis=0)
    is_clear = KDTree(np.vstack([good, failed]) / sizes).query(points / sizes)[1] < len(good)
    return points[is_clear] if is_clear.sum() >= least else points


def _greedy(candidates: Floats, known: Floats, count: int) -> Indices:
    """Complete the rank by pivoted QR, then add what most shrinks the inverse Gram matrix's trace."""
    terms, picks = candidates.shape[1], list[int]()
    if len(known) < terms:
        unseen = candidates @ qr(known.T)[0][:, len(known) :] if len(known) else candidates
        # All rows start at length 1. Without a slight tilt, rounding would pick the first.
        unseen = unseen * np.linspace(1, 1 - 1e-6, len(unseen))[:, None]
        picks = qr(unseen.T, mode="r", pivoting=True)[1][: min(count, terms - len(known))].tolist()
    if len(picks) == count:
        return np.array(picks)
    rows = np.vstack([known, candidates[picks]])
    root = Gram.of(rows.T @ rows + _RIDGE * np.eye(terms)).root
    images = np.asfortranarray(candidates @ root @ root.T)  # of the candidates under the inverse Gram matrix
    while len(picks) < count:
        variances = np.einsum("ij,ij->i", images, candidates)
        gains = row_norms_squared(images) / (1 + variances)
        gains[picks] = -1
        picks.append(best := int(gains.argmax()))
        images = blas.dger(
            -1 / (1 + variances[best]),
            images @ candidates[best],
            images[best].copy(),
            a=images,
            overwrite_a=True,
        )
    return np.array(picks)
