"""Pilots: the few outputs that are fitted in full, and of which the others are nearly combinations."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import eigh
from scipy.special import roots_legendre

from polyquery._types import Floats, Indices
from polyquery.active.strategies.protocol import Conclusion, Evidence
from polyquery.active.strategies.several.goal import Goal, seen_by
from polyquery.active.strategies.several.nested import columns
from polyquery.models.terms import TermLimits

# A pilot's error counts by this part when its weight is chosen. In full, the weights would spread over many
# pilots as if their errors cancelled, which they seldom do.
_CAUTION = 0.3
_LEAST_ERROR = 1e-15


@dataclass(frozen=True, eq=False)
class Pilot:
    """A fit of standardised values, with its coefficients on the orthonormal `columns`."""

    values: Floats  # NaN where the output is missing
    terms: Indices
    coefficients: Floats
    conclusion: Conclusion

    @staticmethod
    def of(goal: Goal, evidence: Evidence, values: Floats, offset: float) -> Pilot:
        """The closest fit that the calls allow. On an interval, a degree or a tol is applied later.

        It is made with the `offset` put back, since an output's sign and rounding tell of its form.
        """
        space = goal.spec.space
        spec = replace(goal.spec, degree=None, tol=None, powers=None, weight=None, budget=evidence.answered)
        if space.interval is not None:
            spec = replace(spec, limits=TermLimits.checked(None, None, space))
        result = goal.strategy_for(spec).conclude(seen_by(evidence, values + offset))
        model = result.model
        if space.interval is None:
            return Pilot(values, model.terms, model.coefficients - offset * ~model.terms.any(axis=1), result)
        t, weights = roots_legendre(len(model.terms))
        x = space.interval.from_unit(t)[:, None]
        # Solving, where a sum over the rule would do, keeps the last digits.
        roots = np.sqrt(weights)
        matrix = columns(space, x, model.terms) * roots[:, None]
        coefficients = np.linalg.solve(matrix, (model(x) - offset) * roots)
        return Pilot(values, model.terms, coefficients, result)

    @property
    def error(self) -> float:
        """The estimated error. If it is unknown, it is taken to be as large as the values."""
        return max(min(2.0, self.conclusion.error), _LEAST_ERROR)


@dataclass(frozen=True, eq=False)
class Combination:
    """Outputs as a constant plus weighted pilots, on rows at which all of them have values."""

    weights: Floats  # pilots by outputs
    remainder: Floats  # rows by outputs, which holds the constant
    unexplained: Floats  # the same about its mean, times the roots of the rows' shares
    freedom: float  # the part of the rows that the weights have not used up

    @staticmethod
    def of(pilots: Floats, errors: Floats, values: Floats, shares: Floats) -> Combination:
        """The weights lower the remainder and the error that the pilots bring, together."""
        roots = np.sqrt(shares)[:, None]
        basis, factor = np.linalg.qr(
            np.vstack([(pilots - shares @ pilots) * roots, np.diag(_CAUTION * errors)])
        )
        basis = basis[: len(shares)]
        weights = np.linalg.solve(factor, basis.T @ ((values - shares @ values) * roots))
        remainder = values - pilots @ weights
        freedom = max(len(shares) - np.sum(basis**2), 1) / len(shares)
        return Combination(weights, remainder, (remainder - shares @ remainder) * roots, float(freedom))


def most_telling(unexplained: Floats) -> int:
    """The column that has the most of what all columns share."""
    rows, count = unexplained.shape
    if rows < count:
        direction = eigh(unexplained @ unexplained.T, subset_by_index=[rows - 1] * 2)[1][:, 0]
        return int(np.abs(direction @ unexplained).argmax())
    return int(np.abs(eigh(unexplained.T @ unexplained, subset_by_index=[count - 1] * 2)[1]).argmax())
