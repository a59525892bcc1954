"""More terms than rows: ridge regression that learns how fast the coefficients fall in each variable.

Each coefficient has a normal prior. The logarithm of its variance is linear in some traits of the term, and
the traits' effects maximise the marginal likelihood, by MacKay's iteration. The set of terms moves to where
the variances are largest. Where many small terms matter, this is several times as accurate as picking few.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from polyquery._types import Floats, Indices
from polyquery.inputs.space import Space
from polyquery.models.problems import model_of
from polyquery.models.protocol import Model
from polyquery.models.record import Covariance
from polyquery.models.terms import MAX_TERMS, TermLimits
from polyquery.regression.linalg import Gram, row_norms_squared

# The work grows with the cube of the rows, and the traits with the square of the variables.
_LEAST_ROWS, _MOST_ROWS, _MOST_VARIABLES = 8, 1000, 24
_TERMS_PER_ROW, _LEAST_TERMS = 4, 300
_UPDATES = (3, 3, 3, 5)  # of the prior, for each set of terms in turn
_REACH = 3  # degrees by which a set may grow beyond the one before
# Before any data: the logarithm of a variance falls by these for each degree and each variable in the term.
_PER_DEGREE, _PER_VARIABLE, _FIRST_NOISE = 1.5, 0.5, 1e-3
_FREEDOM = 4.0  # of the Student's t by which a term may stand out from those with its traits
DRAWS = 100  # from the posterior; they give a standard error to within 7%, and keep a stored fit small
_NEGLIGIBLE = 0.15  # terms that together are this part of the error are dropped, which adds 1% to it


class Shrunk(NamedTuple):
    model: Model
    covariance: Covariance | None
    noise: float  # its standard deviation, in a typical row


class Prior(NamedTuple):
    terms: Indices
    variances: Floats  # of their coefficients
    noise: float  # its variance


def suits(x: Floats) -> bool:
    return _LEAST_ROWS <= len(x) <= _MOST_ROWS and x.shape[1] <= _MOST_VARIABLES


def shrink(space: Space, limits: TermLimits, x: Floats, y: Floats, scale: Floats) -> Shrunk:
    """The posterior mean and covariance. Each row's noise is inversely proportional to its `scale`."""
    scale = scale / np.median(scale)
    mean = float(np.average(y, weights=scale**2))
    unit = float(np.abs(y - mean).max())
    terms = np.zeros((1, len(space)), np.intp)
    if np.ptp(y) == 0 or limits.count() == 1:
        return Shrunk(model_of(space, terms, np.array([mean]))[0], None, 0.0)
    unit *= float(np.std(y / unit))
    b = (y - mean) / unit * scale
    terms, variances, noise = learn_prior(space, limits, x, b, scale)
    final = _Posterior.of(space.matrix(x, terms) * scale[:, None], b, variances, noise)
    kept, coefficients = _needed(final.coefficients, _NEGLIGIBLE * final.error), final.coefficients * unit
    coefficients[0] += mean
    model, places = model_of(space, terms[kept], coefficients[kept])
    root = np.zeros((len(model.terms), DRAWS))
    root[places] = unit * final.draws(DRAWS)[kept] / np.sqrt(DRAWS)
    return Shrunk(model, Covariance(root, min(len(y), DRAWS)), unit * float(np.sqrt(final.noise)))


def learn_prior(space: Space, limits: TermLimits, x: Floats, b: Floats, scale: Floats) -> Prior:
    """`b` has the values with mean 0 and variance 1, times each row's `scale`."""
    terms = np.zeros((1, len(space)), np.intp)
    count = int(np.clip(_TERMS_PER_ROW * len(b), _LEAST_TERMS, MAX_TERMS))
    effects, noise = np.zeros(_traits(terms).shape[1]), _FIRST_NOISE
    for stage, updates in enumerate(_UPDATES):
        terms = _likeliest(terms, limits, effects, count, _REACH if stage else limits.total)
        if stage == 0:  # the variances add up to that of b
            effects[0] = -np.log(np.exp(_log_variances(terms[1:], effects)).sum()) / _traits(terms)[0, 0]
        matrix, traits, own = space.matrix(x, terms) * scale[:, None], _traits(terms), np.ones(len(terms))
        for _ in range(updates):
            posterior = _Posterior.of(matrix, b, _variances(terms, effects, own), noise)
            step = posterior.step(traits, effects)
            own = (_FREEDOM + posterior.squares * own * np.exp(-traits @ step)) / (
                _FREEDOM + posterior.shares
            )
            effects, noise = effects + step, posterior.noise
    return Prior(terms, _variances(terms, effects, own), noise)


@dataclass(frozen=True, eq=False)
class _Posterior:
    coefficients: Floats
    squares: Floats  # of the coefficients, over their prior variances
    shares: Floats  # how far the data determines each coefficient, from 0 to 1
    noise: float  # the next estimate of its variance
    error: float  # the median, by leaving out one row at a time
    deviations: Floats  # of the prior
    whitened: Floats  # the matrix, scaled by the prior, and whitened by the root of the kernel's inverse
    noise_root: Floats  # takes standard normal numbers to the noise, whitened likewise

    @staticmethod
    def of(matrix: Floats, b: Floats, variances: Floats, noise: float) -> _Posterior:
        scaled = matrix * np.sqrt(variances)
        kernel = scaled @ scaled.T
        noise = max(noise, 1e-15 * float(kernel.trace()))
        root = Gram.of(kernel + noise * np.eye(len(b))).root
        whitened = blas.dtrmm(1.0, root, scaled, trans_a=1)
        dual, diagonal = root @ (b @ root), row_norms_squared(root)
        standard, is_learnt = b @ root @ whitened, np.arange(len(variances)) > 0  # all but the constant
        return _Posterior(
            standard * np.sqrt(variances),
            standard**2 * is_learnt,
            row_norms_squared(whitened.T) * is_learnt,
            noise * float(noise * dual @ dual + 1e-9) / float(noise * diagonal.sum() + 1e-9),
            float(np.median(np.abs(dual / diagonal))),
            np.sqrt(variances),
            whitened,
            np.sqrt(noise) * root.T,
        )

    def draws(self, count: int) -> Floats:
        """Columns that scatter as the coefficients do around their means, by Matheron's rule."""
        rng, (rows, terms) = np.random.default_rng(0), self.whitened.shape
        prior, noise = rng.standard_normal((terms, count)), rng.standard_normal((rows, count))
        explained = self.whitened.T @ (self.whitened @ prior + self.noise_root @ noise)
        return self.deviations[:, None] * (prior - explained)

    def step(self, traits: Floats, effects: Floats) -> Floats:
        """The change in the effects that makes squares and shares agree, under a standard normal prior."""
        step = np.zeros(len(effects))
        for _ in range(3):
            squares = self.squares * np.exp(-traits @ step)
            curvature = (traits.T * np.maximum(squares, self.shares) / 2) @ traits + np.eye(len(step))
            step += Gram.of(curvature).solve((squares - self.shares) @ traits / 2 - effects - step)
        return step


def _traits(terms: Indices) -> Floats:
    """A row a term. Each trait is multiplied by how large its effect may plausibly be."""
    from scipy.special import gammaln

    is_used, degrees = terms > 0, terms.sum(axis=1)
    first, second = np.triu_indices(terms.shape[1], 1)
    of_all = [np.full(len(terms), 10), 2 * degrees, is_used.sum(axis=1), 0.7 * gammaln(degrees + 1)]
    of_each = [2 * is_used, terms, terms % 2, 1.5 * (terms > 1), is_used[:, first] & is_used[:, second]]
    return np.column_stack([*of_all, gammaln(terms + 1).sum(axis=1), *of_each])


def _log_variances(terms: Indices, effects: Floats) -> Floats:
    return (
        _traits(terms) @ effects - _PER_DEGREE * terms.sum(axis=1) - _PER_VARIABLE * (terms > 0).sum(axis=1)
    )


def _variances(terms: Indices, effects: Floats, own: Floats) -> Floats:
    return np.append(1.0, np.exp(np.clip(_log_variances(terms[1:], effects), -60, 5)) * own[1:])


def _likeliest(terms: Indices, limits: TermLimits, effects: Floats, count: int, reach: int) -> Indices:
    """The constant, and the terms of the largest variance among these and those up to `reach` above."""
    size = terms.shape[1]
    keys = np.random.default_rng(0).integers(2**62, size=size)  # a hash of a term
    scores, fresh, seen = np.append(np.inf, _log_variances(terms[1:], effects)), terms, terms @ keys
    for _ in range(reach):
        above = (fresh[:, None] + np.eye(size, dtype=np.intp)).reshape(-1, size)
        codes, index = np.unique(above @ keys, return_index=True)
        above, seen = above[index[~np.isin(codes, seen)]], np.append(seen, codes)
        above = above[limits.allows(above)]
        known, terms = len(terms), np.vstack([terms, above])
        scores = np.append(scores, _log_variances(above, effects))
        kept = np.argsort(-scores, kind="stable")[:count]
        terms, scores, fresh = terms[kept], scores[kept], terms[kept[kept >= known]]
        if len(fresh) == 0:
            break
    return terms


def _needed(coefficients: Floats, allowance: float) -> Indices:
    """The constant, and the terms that are left once the smallest have used up the allowance."""
    order = np.argsort(np.abs(coefficients[1:])) + 1
    return np.append(0, order[np.hypot.accumulate(np.abs(coefficients[order])) > allowance])
