"""`Noisy`: takes over from another strategy once the values are known to be noisy."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from polyquery._types import Floats
from polyquery.active.strategies.noisy.placement import even_candidates, informative_runs
from polyquery.active.strategies.noisy.posterior import Posterior
from polyquery.active.strategies.noisy.prior import coordinates
from polyquery.active.strategies.noisy.projection import fit_of
from polyquery.active.strategies.protocol import Conclusion, Evidence, Strategy
from polyquery.fitting.specification import Specification

# The work grows with the cube of the settings, and takes some seconds at this many.
MOST_SETTINGS = 150
# In more variables, with each level of a category as one, a bench's runs are too few to locate a feature.
_MOST_VARIABLES = 6
_LEAST_SPARE = 3  # settings beyond the number of variables
_MOST_PLACED = 1000  # runs in all
_LAST_ROUND = 2.5  # times the calls so far, up to which a budget is spent in one round
_SHIFT = 0.005  # at most, of the radius; a function would answer a repeated call with the same noise
_AS_GOOD = 2.0  # times the usual fit's error, which is judged on the same calls and is often too low


def suits(spec: Specification) -> bool:
    """Whether the aim is a least-squares fit with open terms, evenly over a domain of few variables."""
    is_open = spec.degree is None and spec.tol is None and spec.weight is None and spec.norm.p == 2
    space = spec.space
    is_even = all(variable.is_uniform or variable.levels for variable in space.variables)
    variables = coordinates(space, np.empty((0, len(space)))).shape[1]
    return (
        is_open
        and is_even
        and not spec.constraints
        and len(space.categories) < len(space)
        and variables <= _MOST_VARIABLES
    )


def says_little(x: Floats, y: Floats) -> bool:
    """Whether these runs are too few, or too alike, to show a shape."""
    return len(np.unique(x, axis=0)) < x.shape[1] + _LEAST_SPARE or y.min() == y.max()


def can_average(x: Floats, y: Floats) -> bool:
    """Whether these runs are enough for a posterior, and not too many."""
    return not says_little(x, y) and len(np.unique(x, axis=0)) <= MOST_SETTINGS


class Noisy:
    """Leaves the work to the `usual` strategy until the values are known to be noisy.

    `most_noise` gives a bound on their standard deviation, or 0 while they may be exact. A posterior that
    needs more noise than that has missed the response's shape, and is not used. `settings` are the only
    points to use, any number of times. Without them, no point of the interval is used twice.

    To choose calls, the noise must be confirmed, which is the flag of `most_noise`. Detail can pass for noise
    in a first round, and calls that were placed for noise would resolve it badly.
    """

    def __init__(
        self,
        spec: Specification,
        usual: Strategy,
        most_noise: Callable[[Evidence, bool], float],
        settings: Floats | None,
        rng: np.random.Generator,
    ) -> None:
        self._spec, self._usual, self._most_noise = spec, usual, most_noise
        self._settings, self._rng, self.budget = settings, rng, usual.budget
        self._queue, self._accounted = np.empty((0, len(spec.space))), -1
        self._is_refuted = False

    @property
    def estimate(self) -> float | None:
        return self._usual.estimate

    def _takes_over(self, evidence: Evidence, is_choosing: bool = True) -> bool:
        if self._is_refuted or self.budget > _MOST_PLACED or not can_average(evidence.x, evidence.y):
            return False
        return self._most_noise(evidence, is_choosing) > 0

    def _posterior(self, evidence: Evidence, is_choosing: bool = True) -> Posterior | None:
        if not self._takes_over(evidence, is_choosing):
            return None
        posterior = Posterior.of(self._spec, evidence.x, evidence.y)
        return posterior if posterior.noise <= self._most_noise(evidence, is_choosing) else None

    def stride(self, evidence: Evidence) -> int:
        if not self._takes_over(evidence):
            return self._usual.stride(evidence)
        return len(self._queue) or self._round_size(evidence)

    def _round_size(self, evidence: Evidence) -> int:
        """A posterior takes long, so a round doubles the calls, or spends what would be left."""
        taken = len(evidence.taken)
        return taken if _LAST_ROUND * taken < self.budget else self.budget - taken

    def propose(self, evidence: Evidence, count: int) -> Floats:
        taken = len(evidence.taken)
        if len(self._queue) < count or taken != self._accounted:
            if (posterior := self._posterior(evidence)) is None:
                self._is_refuted |= self._takes_over(evidence)
                return self._usual.propose(evidence, count)
            self._queue = self._next_round(posterior, evidence, max(count, self._round_size(evidence)))
        points, self._queue = self._queue[:count], self._queue[count:]
        self._accounted = taken + len(points)
        return points

    def _next_round(self, posterior: Posterior, evidence: Evidence, count: int) -> Floats:
        space = self._spec.space
        if self._settings is not None:
            return informative_runs(posterior, space, evidence, self._settings, count, self._rng)
        # Like the usual strategy's calls, these depend on the answers alone.
        rng, interval = np.random.default_rng(len(evidence.taken)), self._spec.interval
        t = interval.to_unit(informative_runs(posterior, space, evidence, even_candidates(space), count, rng))
        return interval.from_unit(t - np.copysign(_SHIFT, t) * rng.random(t.shape))

    def is_satisfied(self, evidence: Evidence) -> bool:
        return self._usual.is_satisfied(evidence)

    def conclude(self, evidence: Evidence) -> Conclusion:
        """The posterior's fit, unless the usual one is far better or comes with a warning."""
        usual, has_chosen = self._usual.conclude(evidence), self._accounted >= 0 and not self._is_refuted
        if has_chosen and can_average(evidence.x, evidence.y):
            posterior: Posterior | None = Posterior.of(self._spec, evidence.x, evidence.y)
        else:
            posterior = None if usual.warning else self._posterior(evidence, is_choosing=False)
        if posterior is None:
            return usual
        record = fit_of(posterior, self._spec, evidence.x, evidence.y)
        if record.error > _AS_GOOD * usual.error:
            return usual
        is_sure = has_chosen or self._takes_over(evidence)
        cause = "noise" if is_sure else "noise, or detail too fine for these calls,"
        message = f"the values have {cause} of about {posterior.noise:.1g}, which the error includes"
        return Conclusion(record.model, record.error, True, message)
