"""The distribution of a fit's output, as one of SciPy's. It is imported on use, as `scipy.stats` is slow."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import rv_continuous

from polyquery._types import Floats
from polyquery.analysis.chances.risk import Risk
from polyquery.analysis.variance import moments
from polyquery.errors import warn
from polyquery.models.record import FitRecord

# The density is a difference of quantiles over this many normal scores either way.
_STEP = 0.06
_FARTHEST_SCORE, _NODES = 6.0, 4000  # for expectations


def distribution_of(record: FitRecord) -> Any:
    moments.warn_if_unsound(record)
    return Output(Risk(record))()


class Output(rv_continuous):  # type: ignore[misc]
    """SciPy would answer 0 beyond the support without asking, so only `support` tells where that ends."""

    def __init__(self, risk: Risk, **options: Any) -> None:
        self._risk = risk
        super().__init__(**{"name": "output", **options})

    def _updated_ctor_param(self) -> dict[str, Any]:
        """Freezing makes a copy from these."""
        return {**super()._updated_ctor_param(), "risk": self._risk}

    def _cdf(self, x: Floats) -> Floats:
        return _shaped(self._risk.chance, x, -1)

    def _sf(self, x: Floats) -> Floats:
        return _shaped(self._risk.chance, x, 1)

    def _ppf(self, q: Floats) -> Floats:
        return _shaped(self._risk.limit, q, -1)

    def _isf(self, q: Floats) -> Floats:
        return _shaped(self._risk.limit, q, 1)

    def support(self) -> tuple[float, float]:
        return self._risk.end(-1), self._risk.end(1)

    def ppf(self, q: Any) -> Any:
        return self._ended(super().ppf(q))

    def isf(self, q: Any) -> Any:
        return self._ended(super().isf(q))

    def _ended(self, limits: Any) -> Any:
        return np.clip(limits, *self.support()) if np.isinf(limits).any() else limits

    def _rvs(self, size: Any = None, random_state: Any = None) -> Floats:
        return _shaped(self._risk.limit, random_state.uniform(size=size), -1, False)

    def _at_scores(self, scores: Floats) -> Floats:
        values = np.empty(len(scores))
        for side, which in [(-1, scores < 0), (1, scores >= 0)]:
            values[which] = self._risk.limit(ndtr(-np.abs(scores[which])), side, False)
        return values

    def _pdf(self, x: Floats) -> Floats:
        if self._risk.single_values() is not None:
            warn("the output takes single values, so it has no density; use cdf or sf", "discrete-output")
            return np.full(np.shape(x), np.nan)
        below, above = (self._risk.chance(np.ravel(x), side, False) for side in (-1, 1))
        scores = np.where(below < above, ndtri(below), -ndtri(above))
        density, scores = np.zeros(len(scores)), scores[is_inside := np.isfinite(scores)]
        low, high = self._at_scores(scores - _STEP), self._at_scores(scores + _STEP)
        with np.errstate(divide="ignore"):
            density[is_inside] = 2 * _STEP * _normal_density(scores) / (high - low)
        return density.reshape(np.shape(x))

    def _stats(self, moments: str = "mv") -> tuple[float, float, None, None]:
        return *_mean_and_variance(self._risk.record), None, None

    def _munp(self, n: int) -> float:
        return float(self._risk.bulk.masses @ self._risk.bulk.values**n)

    def _entropy(self) -> float:
        scores = np.linspace(-4, 4, _NODES)
        return -float(np.average(np.log(self._pdf(self._at_scores(scores))), weights=_normal_density(scores)))

    def expect(
        self,
        func: Callable[[float], float] | None = None,
        args: tuple[()] = (),
        loc: float = 0,
        scale: float = 1,
        lb: float | None = None,
        ub: float | None = None,
        conditional: bool = False,
    ) -> float:
        """A sum over quantiles, since SciPy's own quadrature stumbles over the density of a sample."""
        start = -math.inf if lb is None else float(-ndtri(self.sf(lb)))
        stop = math.inf if ub is None else float(ndtri(self.cdf(ub)))
        if not start < stop:
            return math.nan if conditional else 0.0
        edges = np.linspace(
            max(start, min(-_FARTHEST_SCORE, stop - 1)),
            min(stop, max(_FARTHEST_SCORE, start + 1)),
            _NODES + 1,
        )
        scores = (edges[1:] + edges[:-1]) / 2
        masses, values = _normal_density(scores) * np.diff(edges), self._at_scores(scores)
        total = masses @ (values if func is None else np.array([func(value) for value in values.tolist()]))
        return float(total / masses.sum() if conditional else total)


def _mean_and_variance(record: FitRecord) -> tuple[float, float]:
    return moments.mean(record.surface), moments.variance(record.surface)


def _normal_density(scores: Floats) -> Floats:
    return np.exp(-(scores**2) / 2) / math.sqrt(2 * math.pi)


def _shaped(method: Callable[..., Floats], x: Any, *options: Any) -> Floats:
    return method(np.ravel(x), *options).reshape(np.shape(x))
