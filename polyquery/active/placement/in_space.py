"""Points in several variables: drawn by Lewis weights, and spread so that few of them determine the terms."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.linalg import blas, qr

from polyquery._types import Floats, Indices, Mask
from polyquery.analysis.extrapolation.failures import will_fail
from polyquery.inputs.leverage import at_levels, by_leverage
from polyquery.inputs.space import Space
from polyquery.inputs.variable import Variable
from polyquery.regression.linalg import Gram, orthonormalise, row_norms_squared
from polyquery.regression.sampling.draws import spread
from polyquery.regression.sampling.lewis import dense_lewis_weights

_LEAST_POOL, _POOL_PER_TERM = 4096, 3
# Lewis weights for a larger p, or for more terms, cost much and are close to those used instead.
_LARGEST_P, _MOST_LEWIS_TERMS = 8.0, 500
# Up to this many points a term are picked one by one. More would crowd the best places, so they are drawn.
_PICKED_PER_TERM = 2.5
_RIDGE = 1e-7
# A point of a region's rule is shifted by this part of the difference of two others, in a few attempts.
_SHIFT, _SHIFT_ATTEMPTS = 0.05, 6

# From points to their rows of terms, as polynomials that are orthonormal over the space.
Matrix = Callable[[Floats], Floats]


def draw(space: Space, terms: Indices, count: int, rng: np.random.Generator, is_even: bool = True) -> Floats:
    """Points from the leverage density of the terms, which is the mean of the densities of their squares."""
    from scipy.stats import qmc

    if not space.is_independent:
        return _draw_from_rule(space, _orthonormal(space, terms), count, rng, is_even)
    if is_even:
        levels = qmc.Sobol(len(space) + 1, seed=rng).random_base2(max(count - 1, 1).bit_length())[:count]
    else:
        levels = rng.random((count, len(space) + 1))
    return by_leverage(space, terms, levels)


def _orthonormal(space: Space, terms: Indices) -> Matrix:
    if space.is_independent:
        return lambda points: space.matrix(points, terms)
    # Scheffé's terms have no constant, so orthonormal polynomials with their exponents span something else.
    columns, (sample, weights) = space.power_matrix if space.mixture else space.matrix, space.rule
    back = orthonormalise(columns(sample, terms) * np.sqrt(weights)[:, None])[1]
    return lambda points: columns(points, terms) @ back


def _draw_from_rule(
    space: Space, matrix: Matrix, count: int, rng: np.random.Generator, is_even: bool
) -> Floats:
    """As `draw`, where the variables cannot be drawn one by one."""
    from scipy.stats import qmc

    sample, weights = space.rule
    order = _by_place(space, sample)
    if is_even:
        levels = qmc.Sobol(1, seed=rng).random_base2(max(count - 1, 1).bit_length())[:count, 0]
    else:
        levels = rng.random(count)
    points = sample[order[at_levels((weights * row_norms_squared(matrix(sample)))[order], levels)]]
    return (
        points
        if space.region is not None and space.region.listed is not None
        else _shifted(space, points, rng)
    )


def _by_place(space: Space, points: Floats) -> Indices:
    """The order of a tree's leaves, in which points at even steps are spread evenly in space."""
    from scipy.spatial import KDTree

    # Samples span their windows exactly, and rounding must not decide which variable is cut first.
    radii = [variable.window.radius * (1 + 1e-9 * j) for j, variable in enumerate(space.variables)]
    return KDTree(points / radii, leafsize=1).indices


def _shifted(space: Space, points: Floats, rng: np.random.Generator) -> Floats:
    """Allowed points close to these, so that the rule's own are not drawn again and again."""
    sample, rows = space.rule[0], np.arange(len(points))
    for _ in range(_SHIFT_ATTEMPTS):
        ends = points[rows], rng.choice(sample, len(rows)), rng.choice(sample, len(rows))
        moved = np.column_stack(list(map(_moved, space.variables, *(each.T for each in ends))))
        is_allowed = space.allows(moved)
        points[rows[is_allowed]], rows = moved[is_allowed], rows[~is_allowed]
    return points


def _moved(variable: Variable, x: Floats, plus: Floats, minus: Floats) -> Floats:
    if variable.has_atoms:
        return x
    if variable.transform == "linear":
        return x + _SHIFT * (plus - minus)
    u = variable.argument
    return variable.from_argument(u(x) + _SHIFT * (u(plus) - u(minus)))


class LewisDensity:
    """The ℓp Lewis weights of some terms as a function of the point, and points that follow them.

    A `matrix` is needed for terms that are plain powers and not hierarchical.
    """

    def __init__(
        self, space: Space, terms: Indices, p: float, rng: np.random.Generator, matrix: Matrix | None = None
    ) -> None:
        self.space, self.terms, self._rng = space, terms, rng
        self._matrix = matrix or _orthonormal(space, terms)
        self._is_product = matrix is None and space.is_independent
        self._q, self._root = 2.0 if len(terms) > _MOST_LEWIS_TERMS else min(p, _LARGEST_P), None
        if self._q != 2:
            rows = self._matrix(self._by_leverage(self._pool_size(0), np.random.default_rng(0)))
            rows = rows * _squares(rows)[:, None] ** (-1 / self._q)
            weights = np.maximum(dense_lewis_weights(rows, self._q), np.finfo(float).tiny)
            self._root = Gram.of_rows(rows * weights[:, None] ** (1 / 2 - 1 / self._q)).root
        self._least = 1.0 if self._root is None else float(np.linalg.norm(self._root, -2)) ** 2

    def _by_leverage(self, count: int, rng: np.random.Generator, is_even: bool = True) -> Floats:
        if self._is_product:
            return draw(self.space, self.terms, count, rng, is_even)
        return _draw_from_rule(self.space, self._matrix, count, rng, is_even)

    def _pool_size(self, count: int) -> int:
        return max(_LEAST_POOL, _POOL_PER_TERM * len(self.terms), 2 * count)

    def _rows(self, points: Floats) -> Floats:
        matrix = self._matrix(points)
        return matrix if self._root is None else matrix @ self._root

    def _unit_rows(self, points: Floats) -> Floats:
        rows = self._rows(points)
        return rows / np.sqrt(_squares(rows, self._least))[:, None]

    def __call__(self, points: Floats) -> Floats:
        """The density over that of the variables, up to a constant.

        Its inverse weighs the points in a fit.
        """
        return _squares(self._rows(points), self._least) ** (self._q / 2)

    def drawn(self, count: int, is_even: bool) -> Floats:
        if self._q == 2:
            return self._by_leverage(count, self._rng, is_even)
        pool = self._by_leverage(self._pool_size(8 * count), self._rng)
        scores = self(pool) / _squares(self._matrix(pool))
        if is_even:
            order = _by_place(self.space, pool)
            return self._rng.permutation(pool[spread(scores, count, self._rng, order)[0]])
        return pool[self._rng.choice(len(pool), count, p=scores / scores.sum())]

    def picked(self, count: int, known: Floats, failed: Floats, pool: Floats | None = None) -> Floats:
        """`count` points that add most to the `known` ones, from a given pool or a drawn one."""
        few = (
            count
            if pool is not None
            else int(np.clip(_PICKED_PER_TERM * len(self.terms) - len(known), 0, count))
        )
        drawn = self.drawn(2 * (count - few) + 1, True)
        rest = promising(self.space, drawn, known, failed, count - few)[: count - few]
        if few == 0:
            return rest
        if pool is None:
            pool = promising(
                self.space, self._by_leverage(self._pool_size(few), self._rng), known, failed, few
            )
        order = _greedy(self._unit_rows(pool), self._unit_rows(known), min(few, len(pool)))
        return np.vstack([pool[order], rest])


def _squares(rows: Floats, least: float = 1.0) -> Floats:
    """Squared lengths. Terms without a constant may all vanish, and then count as if they had it."""
    return np.maximum(row_norms_squared(rows), least)


def are_new(space: Space, points: Floats, taken: Floats) -> Mask:
    """Which points are neither taken nor repeats of earlier ones. That happens only on levels and samples."""
    if not all(variable.has_atoms for variable in space.variables):
        return np.ones(len(points), bool)
    firsts = np.unique(np.vstack([taken, points]), axis=0, return_index=True)[1]
    return np.isin(np.arange(len(points)) + len(taken), firsts)


def promising(space: Space, points: Floats, known: Floats, failed: Floats, least: int) -> Floats:
    """Drop the points that are taken or will fail, unless fewer than `least` would be left."""
    is_kept = are_new(space, points, np.vstack([known, failed])) & ~will_fail(space, points, known, failed)
    return points[is_kept] if is_kept.sum() >= least else points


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
