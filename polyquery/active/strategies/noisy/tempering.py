"""Sampling a posterior on the unit cube by sequential Monte Carlo (Del Moral, Doucet and Jasra, 2006)."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from polyquery._types import Floats, Indices

_PARTICLES = 64
_FIRST_DRAWS = 8  # for each particle, so that a narrow mode is seldom missed from the start
_MOST_STAGES = 60
_JUMPS = 0.6  # the part of the moves that are random jumps; the others follow the particles' own scatter
_JUMP_SIZES = (0.5, 16.0)  # in standard deviations of the particles; the long ones can reach another mode
_LEAST_SCATTER = 0.005  # so that particles which have all become one can part again
_FOLLOWED = 0.4  # the part of the coordinates that follow the scatter in one move


class Pace(NamedTuple):
    kept: float  # the effective part of the particles that each rise in the likelihood's power leaves
    moves: int  # after each rise


# The first leaves about 4 in the logarithm of the evidence, and the second about 2 for three times the work.
QUICK, CAREFUL = Pace(0.5, 2), Pace(0.8, 5)


class Sample(NamedTuple):
    particles: Floats  # equally likely, a row each
    log_evidence: float


def sample_posterior(
    log_likelihood: Callable[[Floats], Floats], size: int, pace: Pace, rng: np.random.Generator
) -> Sample:
    """The prior is uniform on a cube of this many dimensions. The likelihood's power rises from 0 to 1."""
    particles = rng.random((_FIRST_DRAWS * _PARTICLES, size))
    logs, left, log_evidence = log_likelihood(particles), 1.0, 0.0
    for stage in range(1, _MOST_STAGES + 1):
        rise = left if stage == _MOST_STAGES else _rise(logs, left, pace.kept)
        weights, left = np.exp(rise * (logs - logs.max())), left - rise
        log_evidence += rise * logs.max() + math.log(weights.mean())
        kept = resampled(weights, _PARTICLES, rng)
        particles, logs = particles[kept], logs[kept]
        for _ in range(pace.moves + size // 8):
            proposed = _proposals(particles, rng)
            new = log_likelihood(proposed)
            is_taken = (1 - left) * (new - logs) > -rng.exponential(size=len(logs))
            particles[is_taken], logs[is_taken] = proposed[is_taken], new[is_taken]
        if left == 0:
            break
    return Sample(particles, log_evidence)


def resampled(weights: Floats, count: int, rng: np.random.Generator) -> Indices:
    """The places of `count` draws, with each as near to its expected number as can be."""
    running = np.cumsum(weights)
    return np.searchsorted(running / running[-1], (np.arange(count) + rng.random()) / count)


def _rise(logs: Floats, left: float, kept: float) -> float:
    """The largest on a fine scale that leaves enough effective particles."""
    rises = left * 0.8 ** np.arange(100)
    weights = np.exp(np.outer(rises, logs - logs.max()))
    effective = weights.sum(axis=1) ** 2 / (weights**2).sum(axis=1)
    return float(rises[np.argmax(effective >= kept * _PARTICLES)])


def _proposals(particles: Floats, rng: np.random.Generator) -> Floats:
    """Symmetric ones: a jump in a coordinate or two, or a part of the difference between two particles."""
    count, size = particles.shape
    differences = (rng.permutation(particles) - rng.permutation(particles)) * rng.random((count, 1))
    sizes = np.exp(np.interp(rng.random((count, 1)), [0, 1], np.log(_JUMP_SIZES)))
    sizes = sizes * (particles.std(axis=0) + _LEAST_SCATTER)
    is_jump, keys = rng.random((count, 1)) < _JUMPS, rng.random((count, size))
    is_moved = (keys == keys.min(axis=1, keepdims=True)) | (keys < np.where(is_jump, 1 / size, _FOLLOWED))
    steps = np.where(is_jump, sizes * rng.standard_normal((count, size)), differences)
    return (particles + steps * is_moved) % 1
