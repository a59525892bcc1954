"""The `weight` of a function's fit, which multiplies the residual."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from polyquery import _checks
from polyquery._types import Floats
from polyquery.errors import BadTypeError, BadValueError, argument
from polyquery.inputs.space import Space

# Nearer to 0 than this part of its largest value, f would get a weight whose square is close to overflow.
RELATIVE_FLOOR = 1e-100


@dataclass(frozen=True)
class Weighting:
    function: Callable[[Any], Any] | None  # of a float, or of a list for a row; None for a relative error

    @staticmethod
    def checked(weight: Any, space: Space) -> Weighting | None:
        if weight is None:
            return None
        if not callable(weight):
            if not isinstance(weight, str):
                raise BadTypeError(
                    argument("weight") + f" must be a function of x or 'relative', got {weight!r}"
                )
            _checks.choice("weight", weight, ["relative"])
            return Weighting(None)
        x = space.rule[0][:64] if space.interval is None else space.interval.chebyshev_points(64)
        weighting = Weighting(partial(_as_f_is_called, weight, space))
        if np.count_nonzero(weighting(x, x, 1.0)) < 2:
            raise BadValueError(argument("weight") + " must be finite and above 0 on some part of the domain")
        return weighting

    @property
    def kind(self) -> str:
        return "relative" if self.function is None else "weighted"

    def __call__(self, x: Floats, y: Floats, size: float) -> Floats:
        """The weights at x, where f is y and is at most `size`. A pole of the weight gets 0.

        For a relative error, a value of 0 weighs as much as the smallest other one.
        """
        if self.function is None:
            least = np.abs(y[y != 0]).min(initial=size or 1.0)
            return 1 / np.maximum(np.abs(y), max(least, RELATIVE_FLOOR * size))
        return np.array([self._at(point, self.function) for point in x.tolist()])

    @staticmethod
    def _at(x: Any, function: Callable[[Any], Any]) -> float:
        try:
            with np.errstate(divide="ignore", invalid="ignore"):
                value = abs(float(function(x)))
        except ArithmeticError:
            return 0.0
        except (TypeError, ValueError) as error:
            if "domain" in str(error) or "expected a" in str(error):  # math.log(0) and the like
                return 0.0
            raise BadTypeError(
                argument("weight")
                + f" must take a point as f does and return a real number, but at {x}: {error}"
            ) from error
        return value if math.isfinite(value) else 0.0


def _as_f_is_called(weight: Callable[..., Any], space: Space, x: Any) -> Any:
    """A lone variable comes as a float, however the domain is spelt."""
    if len(space) == 1 and not space.categories:
        return weight(x[0] if isinstance(x, list) else x)
    point = space.shown(np.array([x], float).reshape(1, -1))[0]
    return weight(**dict(zip(space.names, point.tolist(), strict=True))) if space.names else weight(point)


def is_relative(weight: Weighting | None) -> bool:
    return weight is not None and weight.function is None
