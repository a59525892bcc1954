"""The lowest degree that meets a tolerance under constraints, or with only odd or even powers.

The series of f then no longer tells which degree that is, nor whether there is one. So degrees are tried
upwards, until one meets the tolerance or higher ones have ceased to gain.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

from polyquery.active.strategies.adaptive.approximation import Approximant, Approximator, first_true
from polyquery.errors import UnderdeterminedError

_FIRST, _GROWTH = 4, 1.5
# A step has stalled if it keeps this part of the error, while a free fit would be this many times closer.
_KEPT, _CLOSER = 0.9, 4.0
_STALLS = 2  # in a row, that end the search
# Under shapes and bounds, the work grows so fast that no degree is tried beyond the first, unless a free
# fit needs it too or the user allows it. Linear programs are slower still.
_HIGHEST, _HIGHEST_IF_LINEAR = 100, 60
_AS_GOOD = 1.05  # times the least error


def lowest_restricted(
    approximator: Approximator, tolerance: float, bound: Callable[[int], float], guess: int, most: int
) -> Approximant:
    """`bound` gives about the error of a free fit, which needs about the degree `guess`."""
    spec = approximator.reconstruction.spec
    if spec.constraints.has_inequalities and spec.degree is None:
        highest = _HIGHEST if 1 < spec.norm.p < float("inf") else _HIGHEST_IF_LINEAR
        most = min(most, max(highest, guess + _FIRST if bound(guess) <= tolerance else 0))
    rough = cache(lambda degree: approximator.best(degree, roughly=True).error)
    least = spec.least_degree
    errors, stalls = {(degree := max(min(_FIRST, most), least)): rough(degree)}, 0
    while errors[degree] > tolerance and degree < most and stalls < _STALLS:
        before, degree = errors[degree], min(max(int(_GROWTH * degree), degree + _FIRST), most)
        try:
            errors[degree] = rough(degree)
        except UnderdeterminedError:  # float64 cannot tell so many powers apart
            break
        is_held = errors[degree] > _CLOSER * bound(degree) or degree > guess
        stalls = stalls + 1 if is_held and errors[degree] > _KEPT * before else 0
    if min(errors.values()) > tolerance:
        goal = _AS_GOOD * min(errors.values())
        top = min(degree for degree, error in errors.items() if error <= goal)
        return approximator.best(first_true(lambda it: rough(it) <= goal, top, least - 1, top))
    # A rough fit's error is that on fewer points, so a degree that fails roughly fails for certain.
    failing = max((it for it, error in errors.items() if error > tolerance), default=least - 1)
    start = first_true(
        lambda it: rough(it) <= tolerance, min(max(guess, failing + 1), degree), failing, degree
    )
    best = cache(approximator.best)
    return best(
        first_true(
            lambda it: best(it).error <= tolerance,
            start,
            start - 1,
            max(min(most, 2 * start + _FIRST), start),
        )
    )
