"""A quick look at the calls so far, which tells where the next ones should go and how much each counts."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, solve_triangular

from polyquery._types import Floats, Indices, Mask, Rule
from polyquery.active.strategies.protocol import Evidence
from polyquery.analysis.extrapolation.failures import will_fail
from polyquery.analysis.validation.replicates import Replicates
from polyquery.fitting.selection.growth import Growth, grow
from polyquery.fitting.selection.kernel import rival
from polyquery.fitting.selection.kernel.covariance import coordinates, squared_distances
from polyquery.fitting.selection.kernel.learning import learn
from polyquery.fitting.selection.kernel.process import Process, Standardised
from polyquery.fitting.specification import Specification
from polyquery.inputs.space import Space
from polyquery.kernels.passes import Chunk
from polyquery.regression.linalg import Gram, rms, row_norms_squared

_LEAD = 1.5  # a process places the calls unless its error is this many times that of a few terms
_TARGETS = 1024  # points of the space, over which the variance is added up
_NEIGHBOURS = 3  # calls that share each point of the space, and that say how rough f is there
_LEAST_SHARE = 0.02  # of the mean weight, for a call that is nearest to no point of the space
_ROUNDING = 5e-13  # of the largest variance: a noise that covers the rounding of all covariances together
_LEAST_SURPRISE = 0.1  # so that no part of the space is given up as known


@dataclass(frozen=True, eq=False)
class Survey:
    growth: Growth
    process: Process | None  # if it does about as well as those terms, or better
    weights: Floats  # the calls' quadrature weights
    error: float  # in least squares; both models have seen the calls that they are judged on

    @staticmethod
    def of(spec: Specification, start: Indices, evidence: Evidence) -> Survey:
        """The weights follow the terms, from those of the `start`, so both are found twice."""
        x, y = evidence.x, evidence.y
        space, rows, terms = spec.space, Replicates.of(Chunk(x, y), None, 1.0, spec.norm), start
        for _ in range(2):
            scale = np.sqrt(leverage_weights(space, rows.settings, terms))
            growth = grow(space, spec.limits, rows.settings, rows.means, scale, spec.norm.p < 2)
            weights, terms = leverage_weights(space, x, terms), np.unique([*growth.chosen, *start], axis=0)
        error, spread = rms(growth.left_out, scale**2), rms(rows.means - np.median(y), scale**2)
        if spec.norm.p == 2 and rival.suits(spec, rows.settings) and error > rival.NEAR_EXACT * spread > 0:
            process = learn(Standardised.of(space, rows.settings, rows.means, np.ones(len(rows))))
            shares = _cell_shares(process, evidence)
            if (own := rms(process.left_out, shares)) < _LEAD * rms(growth.left_out, shares):
                return Survey(growth, process, (shares / rows.sizes)[rows.index], min(own, error))
        return Survey(growth, None, weights, error)


def leverage_weights(space: Space, x: Floats, terms: Indices) -> Floats:
    """The weights with which a sum over the points estimates a mean over the domain."""
    return 1 / _leverage(space, x, terms) if are_ours(space, x, terms) else np.ones(len(x))


def are_ours(space: Space, x: Floats, terms: Indices) -> bool:
    """Whether the points are likelier under the terms' leverage density than under the domain's."""
    return bool(np.mean(np.log(_leverage(space, x, terms))) >= 0)


def _leverage(space: Space, x: Floats, terms: Indices) -> Floats:
    return row_norms_squared(space.matrix(x, terms)) / len(terms)


def _nearest(process: Process, u: Floats) -> Indices:
    """For each point, the calls that are nearest as the kernel sees it."""
    squares = squared_distances(process.kernel.stretched(u), process.kernel.stretched(process.rows.u))
    return np.argpartition(squares, _NEIGHBOURS, axis=1)[:, :_NEIGHBOURS]


def has_value(space: Space, points: Floats, evidence: Evidence) -> Mask:
    """Which points lie outside the regions where calls fail; all, if none does."""
    is_doomed = will_fail(space, points, evidence.x, evidence.failed)
    return ~is_doomed | is_doomed.all()


def covered(space: Space, evidence: Evidence) -> Rule:
    """The space's rule, without the regions where calls fail."""
    points, weights = space.far_rule
    is_kept = has_value(space, points, evidence)
    return points[is_kept], weights[is_kept]


def _cell_shares(process: Process, evidence: Evidence) -> Floats:
    """How much of the space lies around each call."""
    space, count = process.rows.space, len(process.rows.b)
    points, weights = covered(space, evidence)
    nearest = _nearest(process, coordinates(space, points))
    shares = np.bincount(nearest.ravel(), np.repeat(weights, _NEIGHBOURS), count)
    return np.maximum(shares / shares.mean(), _LEAST_SHARE)


def most_informative(process: Process, pool: Floats, evidence: Evidence, count: int) -> Floats:
    """Points of the pool that in turn most lower the variance over the space.

    A kernel is the same everywhere and f is not, so the variance counts more where calls were a surprise.
    """
    space, kernel = process.rows.space, process.kernel
    sample, offers = space.sample(_TARGETS), coordinates(space, pool)
    targets = coordinates(space, sample[has_value(space, sample, evidence)])
    # A failed call counts as seen, or its neighbours would be tried again and again.
    known = np.vstack([process.rows.u, coordinates(space, np.vstack([evidence.pending, evidence.failed]))])
    prior = kernel(offers, offers)
    noise = kernel.noise + _ROUNDING * float(prior.max())
    factor = Gram.of(kernel(known, known) + noise * np.eye(len(known))).factor
    seen, aimed = (solve_triangular(factor, kernel(known, u), trans="T") for u in (offers, targets))
    roughness = process.surprises[_nearest(process, targets)].mean(axis=1) + _LEAST_SURPRISE
    across = np.asfortranarray((kernel(offers, targets) - seen.T @ aimed) * np.sqrt(roughness))
    return pool[_greedy(prior - seen.T @ seen, across, noise, min(count, len(pool)))]


def _greedy(among: Floats, across: Floats, noise: float, count: int) -> list[int]:
    """The offers to pick, from their covariances `among` themselves and `across` to the targets."""
    variances, steps, picks = among.diagonal().copy(), np.zeros((count, len(among))), list[int]()
    for step in steps:
        gains = row_norms_squared(across) / (np.maximum(variances, 0) + noise)
        gains[picks] = -1
        picks.append(best := int(gains.argmax()))
        deviation = math.sqrt(max(variances[best], 0) + noise)
        step[:] = (among[best] - steps[:, best] @ steps) / deviation
        variances -= step**2
        across = blas.dger(-1 / deviation, step, across[best].copy(), a=across, overwrite_a=True)
    return picks
