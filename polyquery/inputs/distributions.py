"""SciPy's distributions, of its older kind and its newer one: their quantiles, masses and names."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from polyquery import _checks
from polyquery._types import Floats
from polyquery.errors import BadTypeError, BadValueError, Text, argument
from polyquery.files.fields import as_json
from polyquery.inputs.levels import MAX_NUMBERS

# A distribution is cut off where 10⁻¹⁴ of it is left on either side, and sampled at these normal scores.
_TAIL = 1e-14
SCORES = _checks.frozen(np.linspace(-7.65, 7.65, 4001))
SCORE_MASSES = _checks.frozen(np.exp(-(SCORES**2) / 2) / np.exp(-(SCORES**2) / 2).sum())
# From 10⁻⁷ to 10⁻¹⁴, an exponential tail's quantile doubles. One that grows faster defeats polynomials.
HEAVY = 2.4
_UNSEEN = 1e-6  # of the mass, which rounding in a long sum of masses may hide


class _Newer:
    """A random variable such as `stats.Normal`, with the methods of a frozen distribution."""

    def __init__(self, variable: Any) -> None:
        self.support, self.ppf, self._variable = variable.support, variable.icdf, variable

    def isf(self, shares: Any) -> Any:
        try:
            return self._variable.iccdf(np.asarray(shares))
        except TypeError:  # SciPy 1.17 fails in the far tail of a family that has no formula for this
            return self.ppf(1 - np.asarray(shares))


def is_distribution(domain: Any) -> bool:
    return hasattr(domain, "ppf") or hasattr(domain, "icdf")


def is_discrete(distribution: Any) -> bool:
    """The newer kind has both a density and masses, so its class must tell."""
    ancestors = {kind.__name__ for kind in type(distribution).__mro__}
    return "DiscreteDistribution" in ancestors or (
        hasattr(distribution, "pmf") and not hasattr(distribution, "pdf")
    )


def as_frozen(distribution: Any, label: Text) -> Any:
    """It with `ppf`, `isf` and `support`."""
    is_family = hasattr(distribution, "freeze") and getattr(distribution, "shapes", None)
    if isinstance(distribution, type) or is_family:
        raise BadTypeError(
            argument(label) + " lacks its parameters" + (f" ({distribution.shapes})" if is_family else ""),
            "call the distribution with them",
        )
    return distribution if hasattr(distribution, "ppf") else _Newer(distribution)


def quartiles_of(frozen: Any, label: Text, needs_width: bool = True) -> Floats:
    quartiles = np.asarray(frozen.ppf(np.array([[0.25], [0.5], [0.75]])), float).ravel()
    if len(quartiles) != 3 or np.isnan(quartiles).any() or (needs_width and quartiles[0] >= quartiles[2]):
        raise BadValueError(
            argument(label) + " must be one distribution with valid parameters and some width"
        )
    return quartiles


def quadrature_of(frozen: Any) -> tuple[Floats, Floats]:
    """Ascending points of a continuous distribution, and their masses."""
    from scipy.special import ndtr

    with np.errstate(all="ignore"):
        x = np.append(frozen.ppf(ndtr(SCORES[SCORES < 0])), frozen.isf(ndtr(-SCORES[SCORES >= 0])))
    masses = np.exp(-(SCORES[np.isfinite(x)] ** 2) / 2)
    return np.maximum.accumulate(x[np.isfinite(x)]), masses / masses.sum()


def frame_of(frozen: Any, quartiles: Floats) -> tuple[str, float, float]:
    """The transform, centre and scale that make x the argument of polynomials."""
    low, median, spread = float(frozen.support()[0]), float(quartiles[1]), float(quartiles[2] - quartiles[0])
    with np.errstate(all="ignore"):
        tails = [np.abs(quantile(np.array([1e-7, _TAIL])) - median) for quantile in (frozen.ppf, frozen.isf)]
    if all(far <= HEAVY * near for near, far in tails):
        return "linear", median, spread
    # Where the logarithm has light tails, as for a log-normal variable, it is the natural argument.
    if (
        math.isfinite(low)
        and frozen.ppf(_TAIL) - low > (median - low) ** 3 / (tails[1][1] + median - low) ** 2
    ):
        return "log", low, median - low
    return "asinh", median, spread


def atoms_of(distribution: Any, label: Text) -> tuple[Floats, Floats]:
    """The ascending values of a discrete distribution, and their masses."""
    frozen = as_frozen(distribution, label)
    median, family = quartiles_of(frozen, label, False)[1], getattr(distribution, "dist", distribution)
    if hasattr(family, "xk"):  # a table of values, which freezing may have shifted
        x, masses = family.xk + (frozen.support()[0] - family.xk.min()), family.pk
    else:
        x, masses = _around(distribution, median, label)
    is_kept = (masses > 0) & (np.cumsum(masses) > _TAIL) & (np.cumsum(masses[::-1])[::-1] > _TAIL)
    return np.asarray(x, float)[is_kept], masses[is_kept] / masses[is_kept].sum()


def _around(distribution: Any, median: float, label: Text) -> tuple[Floats, Floats]:
    """Whole steps from the median, as far as there is mass."""
    for reach in (64, 2048, MAX_NUMBERS):
        x = median + np.arange(-reach, reach + 1)
        masses = np.nan_to_num(distribution.pmf(x))
        is_whole = masses.sum() > 1 - _UNSEEN and max(masses[0], masses[-1]) < _TAIL / 100
        if is_whole and np.count_nonzero(masses > _TAIL) <= MAX_NUMBERS:
            return x, masses
    raise BadValueError(
        argument(label) + f" takes more than the limit of {MAX_NUMBERS:,} values",
        "give a continuous distribution and round inside f, or give draws from it as Samples",
    )


def family_of(distribution: Any) -> dict[str, Any] | None:
    """The family and its parameters by name, however they were passed. None if SciPy has no name for it."""
    from scipy import stats

    distribution = _older_twin(distribution)
    family: Any = getattr(distribution, "dist", distribution)
    namesake = getattr(stats, getattr(family, "name", None) or "", None)
    is_named = isinstance(namesake, stats.rv_continuous | stats.rv_discrete)
    if not (is_named and type(namesake).__mro__ == type(family).__mro__):
        return None
    given: dict[str, Any] = {"loc": 0} | ({} if is_discrete(family) else {"scale": 1})
    names = [*(family.shapes or "").replace(",", " ").split(), *given]
    given |= getattr(distribution, "kwds", {})
    given.update(zip(names, getattr(distribution, "args", ()), strict=False))
    if any(np.size(given[name]) != 1 for name in names):  # as the chances of a Poisson binomial
        return None
    return {
        "distribution": family.name,
        "parameters": {name: as_json(float(given[name])) for name in names},
    }


def _older_twin(distribution: Any) -> Any:
    """The same distribution in the older kind, if that has it. Else the distribution itself."""
    from scipy import stats

    if isinstance(distribution, stats.Normal):
        return stats.norm(distribution.mu, distribution.sigma)
    if isinstance(distribution, stats.Uniform):
        return stats.uniform(distribution.a, distribution.b - distribution.a)
    return distribution
