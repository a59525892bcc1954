"""What a specification must meet before points are chosen for it, so that a refusal costs no call."""

from __future__ import annotations

import math

import numpy as np

from polyquery.active.strategies.piecewise.target import LEAST_FLOATS
from polyquery.errors import BadValueError, UnderdeterminedError, argument
from polyquery.fitting.options.pieces import Pieces
from polyquery.fitting.options.weighting import is_relative
from polyquery.fitting.specification import Specification
from polyquery.kernels.passes import Chunk, Rows
from polyquery.models.problems import model_problem


def require_feasible(spec: Specification) -> None:
    """Refuse a specification that no choice of points could meet."""
    space = spec.space
    if spec.pieces is not None:
        _require_room_for_pieces(spec, spec.pieces)
    if spec.norm.p == math.inf and not np.isfinite([variable.support for variable in space.variables]).all():
        raise BadValueError(
            argument("p", math.inf) + " has no meaning for an unbounded variable",
            "use a finite p, or an interval",
        )
    if space.interval is None and spec.is_fixed and spec.powers is None:
        len(spec.terms)  # listing them refuses more than the limit
        if spec.budget is not None:
            spec.require_at_most(spec.budget, argument("budget", spec.budget))
    if spec.budget is not None:
        require_budget(spec, spec.budget, "calls")
    if spec.is_fixed and not space.is_independent and space.every_point is not None:
        spec.matrix(space.every_point[:1])  # refuses terms that all the points together cannot tell apart
    if space.interval is not None:
        _require_resolution(spec)


def require_budget(spec: Specification, budget: int, unit: str) -> None:
    if budget < spec.least_calls:
        raise BadValueError(
            argument("budget", budget)
            + f" is too small for degree {spec.degree}, which needs at least {spec.least_calls:,} {unit}",
            "raise the budget or lower the degree",
        )


def _require_room_for_pieces(spec: Specification, pieces: Pieces) -> None:
    variable = spec.space.variables[0]
    if not (variable.is_uniform and spec.space.is_independent):
        raise BadValueError(
            argument("pieces") + " of a function need a " + argument("domain") + " that is a plain interval",
            "give (lo, hi), and any density or region as a " + argument("weight"),
        )
    if (variable.is_log_scale or spec.open_scales) and is_relative(spec.weight) and spec.norm.p < math.inf:
        raise BadValueError(
            argument("pieces")
            + " in log x take "
            + argument("weight", "relative")
            + " only with "
            + argument("p", math.inf),
            "use " + argument("yscale", "log") + " for a relative error",
        )
    if spec.budget is not None and spec.budget < spec.least_calls:
        raise BadValueError(
            argument("budget", spec.budget)
            + " is too small for these "
            + argument("pieces")
            + f", which need at least {spec.least_calls} calls",
            "raise it",
        )
    ends = np.array([variable.support[0], *(pieces.breaks or ()), variable.support[1]])
    floats = np.diff(ends) / np.spacing(np.maximum(np.abs(ends[:-1]), np.abs(ends[1:])))
    if floats.min() < LEAST_FLOATS * (1 if pieces.breaks else 4 * (pieces.count or 1)):
        raise BadValueError(
            "one of the " + argument("pieces") + " would hold too few floating-point numbers",
            "use fewer, or shift x towards 0",
        )


def _require_resolution(spec: Specification) -> None:
    interval, degree = spec.interval, spec.highest_degree or 0
    if interval.resolution * max(degree + 1, 32) ** 2 > 0.1:
        raise BadValueError(
            argument("domain", tuple(interval)) + " holds too few floating-point numbers", "shift x towards 0"
        )
    if spec.powers is None:
        return
    x = interval.chebyshev_points(4 * degree + 16)
    try:
        model_problem(spec.space, spec.powers, degree, Rows.of(Chunk(x, x)), Chunk(x, x))
    except UnderdeterminedError:
        raise BadValueError(
            f"on {tuple(interval)}, float64 cannot tell the powers {spec.powers.ravel().tolist()} apart",
            "use consecutive ones, or shift x towards 0",
            parameter="powers",
        ) from None
