"""The choice of a strategy, by the method and by what the domain is."""

from __future__ import annotations

import math

import numpy as np

from polyquery._types import Floats
from polyquery.active.strategies.beyond import Beyond
from polyquery.active.strategies.logarithm import InLogarithm, suits_logarithm
from polyquery.active.strategies.noisy import MOST_SETTINGS, Noisy, suits
from polyquery.active.strategies.on_levels import OnLevels
from polyquery.active.strategies.one_round import OneRound
from polyquery.active.strategies.piecewise import Hinting, Piecewise
from polyquery.active.strategies.protocol import Conclusion, Evidence, Strategy
from polyquery.active.strategies.rounded_ends import RoundedEnds
from polyquery.active.strategies.scaled import Scaled
from polyquery.active.strategies.surrogate import Surrogate
from polyquery.errors import BadValueError, argument
from polyquery.fitting.specification import Specification

METHODS = ("adaptive", "lewis", "lewis-iid", "uniform")


def strategy_for(
    spec: Specification, method: str, rng: np.random.Generator, settings: Floats | None = None
) -> Strategy:
    """`settings` are those that an experiment can reach. Its results are noisy, which needs no test."""
    if method != "adaptive" and spec.pieces is not None:
        raise BadValueError(
            argument("method", method)
            + " places its points for one polynomial, not for "
            + argument("pieces"),
            "use " + argument("method", "adaptive"),
        )
    if method != "adaptive" and not spec.is_fixed:
        raise BadValueError(
            argument("method", method) + " needs a degree and takes no tol",
            "use " + argument("method", "adaptive"),
        )
    if spec.has_open_scales or spec.yscale != "linear":
        return Scaled(spec, lambda settled: strategy_for(settled, method, rng, settings))
    if settings is None and (spec.space.interval is not None or suits_logarithm(spec)):
        return RoundedEnds(spec, lambda inner: _between_two_ends(inner, method, rng))
    return _within_the_domain(spec, method, rng, settings)


def _between_two_ends(spec: Specification, method: str, rng: np.random.Generator) -> Strategy:
    if spec.space.interval is None:
        return _within_the_domain(spec, method, rng, None)
    return Beyond(spec, lambda inner: _within_the_domain(inner, method, rng, None))


def _within_the_domain(
    spec: Specification, method: str, rng: np.random.Generator, settings: Floats | None
) -> Strategy:
    usual = _usual_strategy(spec, method, rng)
    if spec.pieces is not None or not suits(spec):
        return usual
    if settings is not None:
        return Noisy(spec, usual, lambda *_: math.inf, settings, rng)
    if spec.space.interval is None or (spec.budget or math.inf) > MOST_SETTINGS:
        return usual
    adaptive = Hinting(spec)
    return Noisy(
        spec, OnInterval(adaptive), lambda seen, sure: adaptive.most_noise(_flat(seen), sure), None, rng
    )


def _usual_strategy(spec: Specification, method: str, rng: np.random.Generator) -> Strategy:
    if suits_logarithm(spec):
        return InLogarithm(spec, lambda inner: strategy_for(inner, method, rng))
    if any(variable.levels is not None for variable in spec.space.variables):
        return OnLevels(spec, lambda inner: Surrogate(inner, method, rng))
    if spec.space.interval is None:
        return Surrogate(spec, method, rng)
    if spec.pieces is not None:
        return OnInterval(Piecewise(spec))
    return OnInterval(Hinting(spec) if method == "adaptive" else OneRound(spec, method, rng))


class OnInterval:
    """Lets a strategy for one variable take and give plain numbers where the study has rows."""

    def __init__(self, strategy: Strategy) -> None:
        self._strategy, self.budget = strategy, strategy.budget

    @property
    def estimate(self) -> float | None:
        return self._strategy.estimate

    def stride(self, evidence: Evidence) -> int:
        return self._strategy.stride(_flat(evidence))

    def propose(self, evidence: Evidence, count: int) -> Floats:
        return self._strategy.propose(_flat(evidence), count)[:, None]

    def is_satisfied(self, evidence: Evidence) -> bool:
        return self._strategy.is_satisfied(_flat(evidence))

    def conclude(self, evidence: Evidence) -> Conclusion:
        return self._strategy.conclude(_flat(evidence))


def _flat(evidence: Evidence) -> Evidence:
    return Evidence(evidence.x[:, 0], evidence.y, evidence.failed[:, 0], evidence.pending[:, 0])
