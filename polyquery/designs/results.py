"""The fit of the runs that came back."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.linalg import qr, solve_triangular

from polyquery import _checks
from polyquery._types import Floats
from polyquery.active.placement.quadrature import fit_samples
from polyquery.active.strategies.surrogate import fit_terms, weighted
from polyquery.analysis.uncertainty import Observations, Spread
from polyquery.designs.aim import Aim
from polyquery.designs.efficiency import variance_of
from polyquery.designs.lewis import lewis_weights
from polyquery.errors import BadValueError, argument, warn
from polyquery.kernels.passes import Chunk
from polyquery.models.problems import Model
from polyquery.regression.linalg import Gram, row_norms_squared, triangle_of
from polyquery.regression.norm import Norm
from polyquery.result import Failure, Fit

# A setting may miss an interval by this part of its width. Farther out, it is a slip or another experiment.
SLACK = 0.05
_UNCOVERED = 5.0


def run_weights(aim: Aim, criterion: str, points: Floats) -> Floats:
    """Optimal designs assume pure noise, under which all runs count alike."""
    return lewis_weights(aim, points) if criterion == "lewis" else np.ones(len(points))


def fit_runs(aim: Aim, criterion: str, points: Floats, results: Any) -> Fit:
    """Fit the runs that have a result, with weights for just those."""
    y = _checked_results(results, len(points))
    is_good = np.isfinite(y)
    failures = tuple(map(_failure, aim.shown(points[~is_good]), y[~is_good]))
    x, y = points[is_good], y[is_good]
    _require_enough(aim, points, is_good)
    aim = _holding(aim, x)
    samples = weighted(x[:, 0] if aim.interval else x, y, run_weights(aim, criterion, x), aim.norm.p)
    model, converged = _solved(aim, samples)
    assert samples.scale is not None
    matrix, loss = model.matrix(samples.x), aim.norm((y - model(samples.x)) * samples.scale)
    spare = len(y) - len(aim.terms)
    scaled = matrix * samples.scale[:, None]
    root = Gram.of_rows(scaled).root
    # The fit shrinks each residual by its leverage, and most of all those of the heaviest runs.
    kept = np.average(1 - row_norms_squared(scaled @ root), weights=samples.scale**2)
    _warn_if_uncovered(aim, x)
    return Fit(
        model,
        aim.norm.p,
        criterion,
        loss / math.sqrt(kept) if spare and kept > 0 else math.nan,
        converged,
        n_rows=len(y),
        message="" if spare else "the fit passes through every run; more runs would show its error",
        n_queries=len(points),
        x=aim.shown(x),
        y=y,
        failures=failures,
        _observations=Observations(samples, None, len(y), loss, root),
        _known_spread=_spread(matrix, y, samples.scale) if aim.norm.p == 2 and spare else None,
    )


def is_astray(aim: Aim, points: Floats) -> Any:
    """For each point, whether it is farther outside the domain than a setting would miss by."""
    low, high = np.transpose([variable.support for variable in aim.space.variables])
    slack = np.array([2 * SLACK * variable.window.radius for variable in aim.space.variables])
    return ((points < low - slack) | (points > high + slack)).any(axis=1)


def _checked_results(results: Any, count: int) -> Floats:
    y = _checks.floats("y", results)
    if y.shape not in ((count,), (count, 1)):
        raise BadValueError(
            argument("y") + f" has shape {y.shape}, but there are {count} runs",
            "give a result for each, with None for a failed one, or give their points as x",
        )
    return y.ravel()


def _failure(point: Floats, value: float) -> Failure:
    return Failure(
        _checks.frozen(point) if point.ndim else float(point),
        "no result" if math.isnan(value) else f"the result is {value}",
    )


def _require_enough(aim: Aim, points: Floats, is_good: Any) -> None:
    arguments = np.transpose([v.argument(x) for v, x in zip(aim.space.variables, points.T, strict=True)])
    if (is_bad := is_good & ~np.isfinite(arguments).all(axis=1)).any():
        row = int(is_bad.argmax())
        raise BadValueError(
            argument("x") + f" is {aim.shown(points)[row]} in row {row}, where the domain has no value",
            "correct it, or leave that run out",
        )
    if (distinct := len(np.unique(points[is_good], axis=0))) < len(aim.terms):
        raise BadValueError(
            f"there are results at {distinct} distinct points, but degree {aim.degree} needs "
            f"{len(aim.terms)}",
            "repeat the failed runs, add runs, or fit a lower degree",
        )


def _holding(aim: Aim, x: Floats) -> Aim:
    if not (astray := is_astray(aim, x)).any():
        return aim
    warn(
        f"{astray.sum()} of the runs, such as the one at {aim.shown(x)[astray.argmax()]}, lie well outside "
        "the planned domain. They are fitted, but check them for a slip"
    )
    return Aim.checked(aim.degree, aim.domain_holding(x), aim.norm.p, aim.interactions)


def _warn_if_uncovered(aim: Aim, x: Floats) -> None:
    if aim.interval is None:
        return
    grid = np.append(aim.interval, aim.interval.chebyshev_points(4 * len(aim.terms)))
    deviations = np.sqrt(variance_of(aim, x)(grid[:, None]))
    if deviations.max() > _UNCOVERED:
        warn(
            f"the runs do not cover the domain: at {grid[deviations.argmax()]:.6g} the fit is "
            f"{deviations.max():.0f} times as uncertain as one run, which `error` does not show; "
            "add runs there"
        )


def _solved(aim: Aim, samples: Chunk) -> tuple[Model, bool]:
    if aim.interval is None:
        model, _, converged = fit_terms(aim.space, aim.terms, samples, aim.norm, aim.degree)
        return model, converged
    curve, best = fit_samples(samples, aim.degree, aim.interval, aim.norm)
    return curve, best.converged


def _spread(matrix: Floats, y: Floats, scale: Floats) -> Spread:
    """The covariance of weighted least squares when all runs are equally noisy.

    The weights are not inverse variances, so the noise is measured by the residuals of the unweighted fit.
    """
    basis, triangle = qr(matrix * scale[:, None], mode="economic")
    plain, freedom = qr(matrix, mode="economic")[0], len(y) - matrix.shape[1]
    noise = Norm(2.0)(y - plain @ (plain.T @ y)) / math.sqrt(freedom)
    return Spread(noise * solve_triangular(triangle, triangle_of(basis * scale[:, None]).T), freedom)
