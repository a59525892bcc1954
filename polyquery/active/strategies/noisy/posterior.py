"""What noisy runs say about the response: an average over the families, each by its evidence."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from polyquery._types import Floats, Indices
from polyquery.active.strategies.noisy.prior import FAMILIES, Family, coordinates, trend_terms
from polyquery.active.strategies.noisy.tempering import (
    CAREFUL,
    QUICK,
    Pace,
    Sample,
    resampled,
    sample_posterior,
)
from polyquery.analysis.validation.replicates import Replicates
from polyquery.fitting.specification import Specification
from polyquery.inputs.space import Space
from polyquery.kernels.passes import Chunk
from polyquery.regression.norm import Norm

_DRAWS = 256
# The families with the best quick evidence are sampled again with care: so many, within this of the best.
_FINALISTS, _WITHIN_REACH = 4, 12.0
_TRUST = 0.8  # the power of the evidence, which is itself an estimate
# A feature must reach this part of its height at some run, or this part if there are two. Runs say nothing
# about a peak that hides between them, and its mere possibility would swamp every variance.
_SEEN = (0.03, 0.4)
_UNSEEN_PENALTY = 1e3  # on the logarithm of the likelihood
_TALL = 1.1  # settings per column, above which the smaller matrix is faster
_JITTER = 1e-13  # of the largest variance; it keeps a covariance matrix definite in float64


class Belief(NamedTuple):
    """The response at some points. Its covariance is root @ root.T."""

    mean: Floats
    root: Floats


class _Draws(NamedTuple):
    """Particles of one family. The last axis of the coefficients has their mean, and a deviation from it."""

    family: Family
    particles: Floats
    trend: Floats
    local: Floats


@dataclass(frozen=True, eq=False)
class Posterior:
    """All that it takes and gives is in the user's units."""

    _runs: _Runs
    _draws: list[_Draws]

    @staticmethod
    def of(spec: Specification, x: Floats, y: Floats) -> Posterior:
        """The values must not all be equal. The same runs give the same result, in any order."""
        runs, rng = _Runs.of(spec, x, y), np.random.default_rng(0)
        families = [Family(spec.space, runs.terms, features) for features in FAMILIES]
        samples = [runs.sample(family, QUICK, rng) for family in families]
        scores = _scores(samples)
        for j in np.argsort(-scores)[:_FINALISTS]:
            if scores[j] > -_WITHIN_REACH:
                samples[j] = runs.sample(families[j], CAREFUL, rng)
        counts = np.bincount(resampled(np.exp(_scores(samples)), _DRAWS, rng), minlength=len(families))
        draws = [
            runs.draws(family, np.resize(rng.permutation(sample.particles), (count, family.size)), rng)
            for family, sample, count in zip(families, samples, counts, strict=True)
            if count
        ]
        return Posterior(runs, draws)

    @cached_property
    def noise(self) -> float:
        """The standard deviation of one run."""
        levels = np.concatenate([draws.family.noise(draws.particles) for draws in self._draws])
        return float(np.median(levels)) * self._runs.unit

    def at(self, points: Floats) -> Belief:
        runs, parts = self._runs, []
        t, matrix = coordinates(runs.space, points), runs.space.matrix(points, runs.terms)
        for family, particles, trend, local in self._draws:
            parts.append(matrix @ trend + _joined(family.columns(t, particles), particles, t) @ local)
        means, deviations = np.concatenate(parts).T
        mean = means.mean(axis=1)
        root = np.hstack([means - mean[:, None], deviations]) / math.sqrt(_DRAWS)
        return Belief(runs.centre + runs.unit * mean, runs.unit * root)


def _scores(samples: list[Sample]) -> Floats:
    """The logarithm of each family's probability, less that of the likeliest."""
    scores = _TRUST * np.array([sample.log_evidence for sample in samples]) + np.log(list(FAMILIES.values()))
    return scores - scores.max()


def _joined(columns: list[Floats], particles: Floats, t: Floats) -> Floats:
    return np.concatenate([np.empty((len(particles), len(t), 0)), *columns], axis=2)


@dataclass(frozen=True, eq=False)
class _Runs:
    """The runs, grouped by their settings, with values that are centred and scaled to a range of 1."""

    space: Space
    terms: Indices
    rows: Replicates
    centre: float
    unit: float

    @staticmethod
    def of(spec: Specification, x: Floats, y: Floats) -> _Runs:
        order, centre, unit = np.lexsort([y, *x.T]), y.min() / 2 + y.max() / 2, float(np.ptp(y))
        rows = Replicates.of(Chunk(x[order], (y[order] - centre) / unit), None, 1.0, Norm(2.0))
        return _Runs(spec.space, trend_terms(spec), rows, centre, unit)

    @cached_property
    def _t(self) -> Floats:
        return coordinates(self.space, self.rows.settings)

    @cached_property
    def _matrix(self) -> Floats:
        return self.space.matrix(self.rows.settings, self.terms)

    @cached_property
    def _products(self) -> Floats:
        """For each term of the trend, its part in the covariance matrix, as a row."""
        return np.einsum("it,jt->tij", self._matrix, self._matrix).reshape(len(self.terms), -1)

    def sample(self, family: Family, pace: Pace, rng: np.random.Generator) -> Sample:
        return sample_posterior(partial(self._log_likelihood, family), family.size, pace, rng)

    def _covariances(self, family: Family, particles: Floats, local: Floats) -> Floats:
        """The covariance matrix of the mean values at the settings, for each particle."""
        matrices = local @ local.transpose(0, 2, 1)
        matrices += (family.deviations(particles) ** 2 @ self._products).reshape(matrices.shape)
        diagonals = np.einsum("pii->pi", matrices)
        diagonals += _JITTER * diagonals.max(axis=1, keepdims=True)
        diagonals += family.noise(particles)[:, None] ** 2 / self.rows.sizes
        return matrices

    def _log_likelihood(self, family: Family, particles: Floats) -> Floats:
        rows, columns, noise = self.rows, family.columns(self._t, particles), family.noise(particles)
        local = _joined(columns, particles, self._t)
        is_tall = len(rows) > _TALL * (len(self.terms) + local.shape[2])
        logs = (self._by_coefficients if is_tall else self._by_settings)(family, particles, local)
        logs -= rows.pure_freedom * np.log(noise) + (rows.pure_error / noise) ** 2 / 2
        for part in columns:
            logs -= _UNSEEN_PENALTY * (part[..., 0].max(axis=1) < _SEEN[len(columns) - 1])
        return logs

    def _by_settings(self, family: Family, particles: Floats, local: Floats) -> Floats:
        """The log-likelihood of the means. As a border, they come out whitened in the Cholesky factor."""
        bordered = np.empty((len(particles), len(self.rows) + 1, len(self.rows) + 1))
        bordered[:, :-1, :-1] = self._covariances(family, particles, local)
        bordered[:, -1, :-1] = bordered[:, :-1, -1] = self.rows.means
        bordered[:, -1, -1] = np.finfo(float).max
        factors = np.linalg.cholesky(bordered)
        return -np.sum(np.log(np.einsum("pii->pi", factors)[:, :-1]) + factors[:, -1, :-1] ** 2 / 2, axis=1)

    def _by_coefficients(self, family: Family, particles: Floats, local: Floats) -> Floats:
        """The same by Woodbury's identity, which is faster where the settings outnumber the columns."""
        rows, noise, terms = self.rows, family.noise(particles), len(self.terms)
        means = np.broadcast_to(rows.means[:, None], (*local.shape[:2], 1))
        rest, trend = (
            np.concatenate([local, means], axis=2) * rows.roots[:, None],
            self._matrix.T * rows.roots,
        )
        gram = np.zeros((len(particles), terms + rest.shape[2], terms + rest.shape[2]))  # its lower triangle
        gram[:, :terms, :terms], gram[:, terms:, terms:] = trend @ trend.T, rest.transpose(0, 2, 1) @ rest
        gram[:, terms:, :terms] = (trend @ rest).transpose(0, 2, 1)
        scales = (
            np.pad(family.deviations(particles), [(0, 0), (0, rest.shape[2])], constant_values=1)
            / noise[:, None]
        )
        gram *= scales[:, None] * scales[..., None]
        diagonals = np.einsum("pii->pi", gram)
        diagonals += 1 + _JITTER * diagonals
        pivots = np.einsum("pii->pi", np.linalg.cholesky(gram))
        of_noise = len(rows) * np.log(noise) - np.log(rows.roots).sum()
        return -of_noise - np.log(pivots[:, :-1]).sum(axis=1) - (pivots[:, -1] ** 2 - 1) / 2

    def draws(self, family: Family, particles: Floats, rng: np.random.Generator) -> _Draws:
        """The coefficients for each particle. Their deviations are drawn by Matheron's rule."""
        deviations, local = (
            family.deviations(particles),
            _joined(family.columns(self._t, particles), particles, self._t),
        )
        design = np.concatenate([self._matrix * deviations[:, None], local], axis=2)
        prior = rng.standard_normal((len(particles), design.shape[2]))
        noise = rng.standard_normal(design.shape[:2]) * family.noise(particles)[:, None] / self.rows.roots
        values = np.stack(
            np.broadcast_arrays(self.rows.means, np.einsum("pnc,pc->pn", design, prior) + noise), axis=2
        )
        coefficients = design.transpose(0, 2, 1) @ np.linalg.solve(
            self._covariances(family, particles, local), values
        )
        coefficients[..., 1] -= prior
        trend, rest = np.split(coefficients, [len(self.terms)], axis=1)
        return _Draws(family, particles, trend * deviations[..., None], rest)
