"""A hint for a fit with one polynomial: how few pieces would be as accurate."""

from __future__ import annotations

import math
from dataclasses import replace

from polyquery.active.strategies.adaptive.conclusion import OF_THE_TOL, interpolated_noise
from polyquery.active.strategies.piecewise.local_errors import LocalErrors
from polyquery.active.strategies.piecewise.partition import Partitioner
from polyquery.active.strategies.piecewise.target import Target
from polyquery.active.strategies.protocol import Conclusion

_HIGH_DEGREE = 12  # from which a chosen degree gets a hint
_HIGH_WITHOUT_TOL = 50  # the same where full precision is the aim, for which a smooth f needs dozens
_DEGREES = (3, 5, 7, 11)  # the first that needs few pieces is suggested
_FEW, _MOST = 12, 40
_FIRST_PARTS = 12
_LEAST_SAMPLES = 12


def with_hint(result: Conclusion, target: Target) -> Conclusion:
    """Where the tol is missed, the warning has the hint too."""
    reconstruction, degree = target.reconstruction, int(result.model.terms.max())
    spec = reconstruction.spec
    is_missed = spec.tol is not None and not result.converged
    if spec.is_fixed or spec.is_restricted or len(target.samples) < _LEAST_SAMPLES:
        return result
    if not is_missed and degree < (_HIGH_DEGREE if spec.tol else _HIGH_WITHOUT_TOL):
        return result
    aim = (spec.tol or result.error) / reconstruction.error_unit
    unknown = max(target.uncertainty_elsewhere, interpolated_noise(reconstruction))
    if not unknown < OF_THE_TOL * aim < math.inf:
        return result
    highest = degree // 2 if not is_missed else spec.highest_degree or _DEGREES[-1]
    degrees = [it for it in _DEGREES if it <= highest] or [highest]
    if (found := _few_pieces(target, degrees, aim - unknown)) is None:
        return result
    gain = "meet tol" if spec.tol else "be as accurate"
    hint = f"about {found[0]} pieces of degree {found[1]} would {gain}"
    message, warning = (f"{text}; {hint}" if text else hint for text in (result.message, result.warning))
    return replace(result, message=message, warning=warning if is_missed else result.warning)


def _few_pieces(target: Target, degrees: list[int], aim: float) -> tuple[int, int] | None:
    """An estimate of the count and degree of the pieces needed. It is quick, as it seldom places a break."""
    p = target.reconstruction.spec.norm.p
    for degree in degrees:
        partitioner = Partitioner(LocalErrors(target, degree, p))
        most = _MOST if degree == degrees[-1] else _FEW
        if (guess := partitioner.likely_count(aim, most, _FIRST_PARTS)) > most:
            continue
        if len(target.features):  # the guess is too rough beside those
            found = partitioner.longest(aim / math.ceil(guess) ** (1 / p), 2 * _MOST)
            guess = found.count * max(partitioner.total(found) / aim, 1) ** (1 / (degree + 1))
        count = math.ceil(guess)
        return (count, degree) if 1 < count <= 2 * _MOST else None
    return None
