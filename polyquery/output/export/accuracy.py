"""Running a scheme against the fit, and choosing the first that is accurate."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

import numpy as np

from polyquery._types import EPS, Floats
from polyquery.errors import BadValueError, warn
from polyquery.models.record import FitRecord
from polyquery.models.schemes.expressions import Meanings, Operation, Scheme, product

_T = TypeVar("_T")

# A scheme may add this part of the fit's own error, within these parts of its size. The lower one is what
# a good scheme loses to rounding. The upper one keeps an export interchangeable with a fit of noisy data.
_PART_OF_ERROR, _TIGHTEST, LOOSEST = 1e-3, 8 * EPS, 1e-13
# This far beyond the model's `tolerance`, a difference is as large as the fit's own error.
_USELESS = 1e3


def _by_cases(x: Floats, *cases: Floats | float, breaks: tuple[float, ...]) -> Floats:
    pieces = np.searchsorted(breaks, x, side="right")
    return np.select([pieces == piece for piece in range(len(cases))], cases)


ON_ARRAYS: Meanings = {
    "sum": lambda *parts: functools.reduce(operator.add, parts),
    "product": lambda *parts: functools.reduce(operator.mul, parts),
    "quotient": np.divide,
    "power": np.power,
    "log": np.log,
    "asinh": np.arcsinh,
    "equals": lambda x, level: 1.0 * (x == level),
    "negative": np.negative,
    "lookup": lambda x, breaks, column: np.take(column, np.searchsorted(breaks, x, side="right")),
    "cases": _by_cases,
}


class TooLargeError(ValueError):
    """A scheme is beyond the limits of a language. Another may not be."""


class Reference:
    """A fit's values over its domain, and how closely an export should match them."""

    def __init__(self, record: FitRecord) -> None:
        model, error = record.model, record.error
        with np.errstate(all="ignore"):
            points, weights = model.check_points()
            values, reach = model(points), model.term_sums(points)
        usable = np.isfinite(values) & np.isfinite(reach)
        self._columns = list(points[usable].T)
        self._values, self._weights = values[usable], weights[usable]
        # No scheme can be held to the fit more closely than the fit's own rounding.
        self._rounding = 2 * EPS * math.sqrt(len(model.terms)) * reach[usable]
        self._yscale = record.yscale
        self.model, self.tolerance = model, model.tolerance(error)
        self.share = 0.0 if math.isnan(error) else min(_PART_OF_ERROR * error, self.tolerance)
        self.goal = min(max(self.share, _TIGHTEST * model.size), LOOSEST * model.size)

    def difference(self, scheme: Scheme, rounded: Callable[[float], float]) -> float:
        """The largest weighted one, beyond rounding, if each number of the scheme is `rounded`."""
        with np.errstate(all="ignore"):
            values = scheme.run(self._columns, {**ON_ARRAYS, "number": rounded})
            excess = (np.abs(values - self._values) - self._rounding) * self._weights
        return float(excess.max(initial=0)) if len(excess) and np.isfinite(excess).all() else math.inf

    def written(
        self,
        language: str,
        schemes: Iterable[Scheme],
        write: Callable[[Scheme], _T],
        goal: float,
        rounded: Callable[[float], float] = float,
    ) -> _T:
        """The first scheme that meets the goal, or else the closest, with a warning if it matters."""
        obstacle = None
        for difference, scheme in self._by_merit(schemes, goal, rounded):
            if difference > _USELESS * self.tolerance:
                break
            try:
                result = write(self._in_users_units(scheme))
            except TooLargeError as error:
                obstacle = obstacle or str(error)
                continue
            if difference > self.tolerance:
                warn(f"written for {language}, this fit loses accuracy: it moves by about {difference:.1g}")
            return result
        raise BadValueError(
            f"this fit cannot be written accurately for {language}: "
            f"{obstacle or 'its numbers need more digits, or a wider range, than there are'}",
            "lower the degree"
            + " or use fewer pieces" * self.model.has_pieces
            + ", or save the fit and evaluate that",
        )

    def _in_users_units(self, scheme: Scheme) -> Scheme:
        """A scheme for a logarithm is judged as it is, since its errors are then relative ones."""
        if not self._yscale.is_log:
            return scheme
        return scheme._replace(result=product(float(self._yscale.sign), Operation("exp", (scheme.result,))))

    def _by_merit(
        self, schemes: Iterable[Scheme], goal: float, rounded: Callable[[float], float]
    ) -> Iterator[tuple[float, Scheme]]:
        others = []
        for scheme in schemes:
            if (difference := self.difference(scheme, rounded)) <= goal:
                yield difference, scheme
            else:
                others.append((difference, scheme))
        yield from sorted(others, key=operator.itemgetter(0))
