"""Polynomial regression on many rows of several variables, from moments.

A product of two monomials is a monomial, so a weighted Gram matrix is a table of moments, which are far fewer
than its entries. The monomials are of *standardised* variables: centred on the rows, freed of correlation as
far as the terms allow, and scaled. Residuals and gradients are computed from the rows, so moments only steer
a solver, and never decide where it ends.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh, solve_triangular

from polyquery._types import EPS, Floats, Indices
from polyquery.kernels.loading import is_worth_compiling
from polyquery.kernels.passes import Chunk, Rows, ones
from polyquery.regression.features import computed_problem, in_blocks_for
from polyquery.regression.linalg import orthonormalise
from polyquery.regression.polynomial import DENSE_ROWS
from polyquery.regression.problem import Basis, Explicit, Problem
from polyquery.regression.products import Products, Recurrence

_LEAST_ROWS_A_COLUMN = 50  # with fewer, laying out the moments takes as long as a QR of the matrix
_COST_OF_QR = 4  # an entry, beside the work that `is_worth_compiling` counts
# Moments are used if their rounding can change the Gram matrix of orthonormal columns by no more than this.
_GRAM_ERROR = 1e-6
# Residuals are computed from the model's own terms, unless those are this many times as large as their sum.
_HARMLESS_CANCELLATION = 1e3
_CORRELATED = 0.3  # below which a pair of variables costs too few digits to be worth a product in every pass
_LEAST_SPREAD = 1e-8  # a variable that others explain up to this part is not stretched any further
_SAMPLE_ROWS = 2048
# Beyond these, the tables of the moments take more time and memory than they save.
MOST_MONOMIALS, _MOST_SLOTS = 1024, 8192
_UNDERFLOW = 1e-200


@dataclass(frozen=True, eq=False)
class ProductBasis(Basis):
    """The columns `products @ back`. Only their Gram matrix is made from a block of the matrix."""

    products: Products
    back: Floats
    is_compiled = True

    @property
    def columns(self) -> int:
        return int(self.back.shape[1])

    def matrix(self, x: Floats) -> Floats:
        return self.products.matrix(x) @ self.back

    def apply(self, x: Floats, coefficients: Floats) -> Floats:
        return self.products.apply(x, self.back @ coefficients)

    def adjoint(self, x: Floats, vector: Floats) -> Floats:
        return self.products.adjoint(x, vector) @ self.back

    def residual(self, x: Floats, y: Floats, coefficients: Floats) -> Floats:
        return self.products.apply(x, self.back @ coefficients, y)

    def residual_and_adjoint(self, x: Floats, y: Floats, coefficients: Floats) -> tuple[Floats, Floats]:
        residual, sums = self.products.residual_and_adjoint(x, self.back @ coefficients, y)
        return residual, sums @ self.back


@dataclass(frozen=True, eq=False)
class MomentBasis(ProductBasis):
    """Its columns are also `monomials @ expansion`, and `lift` holds the products of two such monomials."""

    lift: Products
    places: Indices  # in the lift, of the product of monomials i and j
    expansion: Floats

    def moments(self, x: Floats, weights: Floats) -> Floats:
        return self.lift.adjoint(x, weights)

    def gram(self, moments: Floats) -> Floats:
        return self.expansion.T @ moments[self.places] @ self.expansion

    def quadratic(self, root: Floats) -> Callable[[Floats], Floats]:
        half = self.expansion @ root
        coefficients = np.bincount(self.places.ravel(), (half @ half.T).ravel())
        return partial(self.lift.apply, coefficients=coefficients)


class AsStored(NamedTuple):
    """A problem as the model's own terms compute it, where they round far more than the solver's do."""

    problem: Problem
    sizes: Floats  # times the problem's coefficients, about the size of each term on a typical row

    def rounding(self, coefficients: Floats, p: float) -> float:
        """About the size, in the ℓp norm, of the rounding errors in the model's values."""
        return float(EPS * np.abs(self.sizes @ coefficients).sum() * self.problem.shape[0] ** (1 / p))


class Posed(NamedTuple):
    """A problem whose columns are orthonormal, and are the model's times `back`."""

    back: Floats
    problem: Problem
    as_stored: AsStored | None = None


def suits_moments(rows: int, columns: int, is_least_squares: bool) -> bool:
    """Whether a problem of this shape is large enough for them, and for loading numba."""
    is_tall = rows > max(DENSE_ROWS, _LEAST_ROWS_A_COLUMN * columns)
    return is_tall and is_worth_compiling(_COST_OF_QR * rows * columns, is_least_squares)


def product_problem(rows: Rows, sample: Chunk, products: Products, divisors: Indices | None) -> Posed:
    """By moments, or else by QR. There are fewer columns than products if the rows cannot tell those apart.

    `divisors` are all terms that divide one of the products, in graded order, or None if those are too many.
    """
    if divisors is not None and (posed := _by_moments(rows, sample, products, divisors)):
        return posed
    back, problem = computed_problem(rows, products.matrix, len(products.terms))
    is_kept = isinstance(problem.basis, Explicit)
    return Posed(back, problem if is_kept else replace(problem, basis=ProductBasis(products, back)))


def _by_moments(rows: Rows, sample: Chunk, products: Products, divisors: Indices) -> Posed | None:
    """None where moments would lose too many digits."""
    with np.errstate(all="ignore"):  # what overflows fails the tests of `_whitening`
        if (monomials := _Monomials.around(sample, products, divisors)) is None:
            return None
        lift, places = monomials.lifted()
        if lift.slots > _MOST_SLOTS:
            return None
        rows = in_blocks_for(rows, divisors.shape[1])
        sums = rows.sweep(partial(_normal_sums, lift.two_adjoints(places[0])))  # the first monomial is 1
        moments, right = np.split(sums, [len(lift.terms)])
        gram, columns = moments[places], monomials.expansion_of(products)
        if (back := _whitening(gram, columns)) is None:
            return None
        expansion, lengths = columns @ back, np.sqrt(gram.diagonal())[:, None]
        basis = MomentBasis(products, back, lift, places, expansion)
        problem = Problem(basis, rows, known=(moments, right @ expansion))
    own, theirs = (
        np.linalg.norm(it) for it in (np.abs(columns * lengths) @ np.abs(back), lengths * expansion)
    )
    if own <= theirs or own <= _HARMLESS_CANCELLATION:
        return Posed(back, problem)
    stored = Problem(ProductBasis(replace(products, is_strict=True), back), rows)
    sizes = np.linalg.norm(columns * lengths, axis=0)[:, None] / np.sqrt(rows.size) * back
    steady = replace(basis, products=monomials.as_products(divisors), back=expansion)
    return Posed(back, replace(problem, basis=steady), AsStored(stored, sizes))


def _normal_sums(adjoints: Callable[[Floats, Floats, Floats], Floats], chunk: Chunk) -> Floats:
    if chunk.scale is None:
        return adjoints(chunk.x, ones(chunk.size), chunk.y)
    return adjoints(chunk.x, squares := chunk.scale**2, chunk.y * squares)


def _whitening(gram: Floats, columns: Floats) -> Floats | None:
    """The map to orthonormal combinations of these sums of monomials, if the monomials' Gram matrix tells it.

    Entry (i, j) of that matrix is off by some ulps of the product of the lengths of monomials i and j.
    """
    squares = gram.diagonal()
    if not (np.isfinite(gram).all() and np.isfinite(columns).all() and squares.min() > _UNDERFLOW):
        return None
    lengths = np.sqrt(squares)[:, None]
    columns = columns * lengths
    # The monomials may be dependent where the columns are not, as in a mixture, so Cholesky would not do.
    values, vectors = eigh(gram / lengths / lengths.T, check_finite=False, driver="evd")
    back = orthonormalise(np.sqrt(np.maximum(values, 0))[:, None] * vectors.T @ columns)[1]
    is_sound = back.shape[1] == columns.shape[1] and EPS * np.linalg.norm(columns @ back) ** 2 <= _GRAM_ERROR
    return back if is_sound else None


@dataclass(frozen=True, eq=False)
class _Monomials:
    """Monomials of the standardised variables v, where the arguments are `centres + mixing @ v`."""

    terms: Indices
    arguments: Callable[[Floats], Floats]
    centres: Floats
    mixing: Floats  # lower triangular

    @staticmethod
    def around(sample: Chunk, products: Products, terms: Indices) -> _Monomials | None:
        """Those that suit a sample. A poor sample costs digits, which `_whitening` finds out."""
        if sample.size > _SAMPLE_ROWS:  # a fixed stride could fall in step with a grid
            sample = sample.take(np.random.default_rng(0).integers(sample.size, size=_SAMPLE_ROWS))
        shares = np.ones(sample.size) if sample.scale is None else (sample.scale / sample.scale.max()) ** 2
        shares /= shares.sum()
        points, units = products.arguments(sample.x), np.array([it.scale for it in products.recurrences])
        centres = points[0] + shares @ (points - points[0])  # exact for a constant
        offsets = (points - centres) / units
        covariance = (offsets.T * shares) @ offsets
        if not np.isfinite(covariance).all():
            return None
        return _Monomials(terms, products.arguments, centres, units[:, None] * _mixing(covariance, terms))

    def lifted(self) -> tuple[Products, Indices]:
        """The distinct products of two monomials, and where among those each pair's is."""
        terms, digits = self.terms, (2 * self.terms.max(axis=0) + 1).astype(object)
        radix = np.cumprod(np.append(1, digits))  # in which a product's code is the sum of its factors'
        codes = terms @ radix[:-1].astype(np.int64 if radix[-1] < 2**63 else object)
        _, first, places = np.unique(np.add.outer(codes, codes).ravel(), True, True)
        lift = terms[first // len(terms)] + terms[first % len(terms)]
        return self.as_products(lift), places.reshape(len(terms), -1)

    def as_products(self, terms: Indices) -> Products:
        degrees, spreads = terms.max(axis=0).tolist(), self.mixing.diagonal()
        recurrences = list(map(Recurrence.of_powers, degrees, self.centres.tolist(), spreads.tolist()))
        couplings = np.tril(self.mixing, -1) / spreads[:, None]
        return Products(terms, recurrences, self.arguments, couplings=couplings if couplings.any() else None)

    def expansion_of(self, products: Products) -> Floats:
        """In column t, the coefficients on the monomials of the products' term t, by their recurrences."""
        terms = list(map(tuple, self.terms.tolist()))
        sums = {terms[0]: np.eye(1, len(terms))[0]}
        for term in terms[1:]:
            j = max(j for j, exponent in enumerate(term) if exponent)
            centre, scale, steps = products.recurrences[j]
            (shift, recall, length), last = steps[term[j] - 1], sums[_moved(term, j, -1)]
            values = ((self.centres[j] - centre) / scale - shift) * last
            for i in np.flatnonzero(self.mixing[j]):
                values[self._raised[i][1]] += self.mixing[j, i] / scale * last[self._raised[i][0]]
            sums[term] = (values - recall * sums[_moved(term, j, -2)] if recall else values) / length
        return np.array([sums[term] for term in map(tuple, products.terms.tolist())]).T

    @cached_property
    def _raised(self) -> list[tuple[Indices, Indices]]:
        """For each variable, the places of the monomials that it turns into others, and of those."""
        terms = list(map(tuple, self.terms.tolist()))
        places = {term: place for place, term in enumerate(terms)}
        return [
            (np.array([places[_moved(terms[high], j, -1)] for high in highs], np.intp), highs)
            for j, highs in enumerate(map(np.flatnonzero, self.terms.T))
        ]


def _mixing(covariance: Floats, terms: Indices) -> Floats:
    """The lower triangular map from standardised variables to those with this covariance.

    A variable is replaced by what earlier ones leave of it, where the monomials keep their span under that.
    """
    spreads = np.sqrt(covariance.diagonal())
    spreads[spreads == 0] = 1
    correlation, unmixing = covariance / spreads / spreads[:, None], np.eye(len(spreads))
    if np.abs(np.tril(correlation, -1)).max() < _CORRELATED:
        return np.diag(spreads)
    held = set(map(tuple, terms.tolist()))
    for j in np.flatnonzero(terms.any(axis=0)).tolist():
        lowered = [_moved(term, j, -1) for term in held if term[j]]
        if others := [i for i in range(j) if all(_moved(term, i, 1) in held for term in lowered)]:
            among = correlation[np.ix_(others, others)]
            unmixing[j, others] = -np.linalg.lstsq(among, correlation[others, j], _LEAST_SPREAD)[0]
            unmixing[j] /= np.sqrt(max(unmixing[j] @ correlation @ unmixing[j], _LEAST_SPREAD**2))
    return spreads[:, None] * solve_triangular(unmixing, np.eye(len(spreads)), lower=True, check_finite=False)


def _moved(term: tuple[int, ...], j: int, step: int) -> tuple[int, ...]:
    return (*term[:j], term[j] + step, *term[j + 1 :])
