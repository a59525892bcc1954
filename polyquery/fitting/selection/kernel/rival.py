"""A Gaussian process as a rival of the best polynomial, which it joins in a weighted mean."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from polyquery._types import Floats, Indices, Rule
from polyquery.analysis.validation.replicates import Replicates
from polyquery.fitting.selection.kernel.ends import has_thin_ends, margin_for, widened
from polyquery.fitting.selection.kernel.holding_out import HeldOut, error_in_tails
from polyquery.fitting.selection.kernel.learning import learn
from polyquery.fitting.selection.kernel.process import Process, Standardised
from polyquery.fitting.selection.kernel.projection import project
from polyquery.fitting.selection.shrinkage import DRAWS, Shrunk
from polyquery.fitting.specification import Specification
from polyquery.models.record import Covariance

# The work grows with the cube of the rows. With few of them, the kernel's own numbers are not determined.
_LEAST_ROWS, _ROWS_PER_COORDINATE, _MOST_ROWS, _MOST_COORDINATES = 16, 3, 1000, 24
NEAR_EXACT = 1e-5  # of the values' spread: an error that a process, with its rounding, seldom gets below
_ALONE = 0.9  # a share from which the polynomial adds nothing
_LEAST_OWN = 0.3  # of the error, the part that is taken to be the process's own and no noise
# Of the values' spread. A few new rows beyond all others can outweigh an error below this many times over.
_EASILY_OUTWEIGHED = 2e-3


def suits(spec: Specification, x: Floats) -> bool:
    """Categories and mixtures get complete models, which have no place for a process."""
    space, size = spec.space, sum(not variable.is_constant for variable in spec.space.variables)
    is_few = 0 < size <= _MOST_COORDINATES and not (space.categories or space.mixture)
    return is_few and max(_LEAST_ROWS, _ROWS_PER_COORDINATE * size) <= len(x) <= _MOST_ROWS


@dataclass(frozen=True, eq=False)
class Blend:
    """The process has this `share`, and the polynomial the rest."""

    process: Process
    share: float
    residuals: Floats  # held out, for each row
    exposure: float  # the error at new points, over that of these


def challenge(
    spec: Specification, rows: Replicates, rule: Rule | None, folds: Indices, residuals: Floats, target: float
) -> Blend | None:
    """The blend with a polynomial that has these held-out `residuals`, if its error is below the `target`."""
    if not suits(spec, rows.settings) or not rows.unexplained(target) > NEAR_EXACT or not np.ptp(rows.means):
        return None
    if rule is None and has_thin_ends(spec.space, rows.settings):
        return None
    scale = rows.roots if rule is None else np.ones(len(rows))
    process = learn(Standardised.of(spec.space, rows.settings, rows.means, scale))
    flattered = rows.y - (rows.means - process.left_out)[rows.index]
    if not rows.error(_blended(rows, folds, flattered, residuals)) < target:
        return None
    held_out = HeldOut.of(process, folds, np.unique(folds[rows.total(np.isnan(residuals)) == 0]))
    own = rows.y - held_out.means[rows.index]
    blended, share = _blended(rows, folds, own, residuals), _share(rows, own, residuals)
    if not (share > 0 and rows.error(blended) < target):
        return None
    exposure = held_out.exposure(rows.sizes, rule)
    if rule is not None and spec.space.has_tails:
        expected = rows.error(np.full(len(rows.y), error_in_tails(process, rule)))
        exposure = max(exposure, expected / (rows.error(own) or math.inf))
    return Blend(process, share, blended, 1 + share * (exposure - 1))


def _share(rows: Replicates, own: Floats, other: Floats) -> float:
    """That of the first residuals in the mean of both with the least squares. NaN entries are left out."""
    weights = rows.factors / rows.factors.max() * np.sqrt(rows.counts) / np.ptp(rows.y)
    gain, start = np.nan_to_num((other - own) * weights), np.nan_to_num(other * weights)
    share = max(float(gain @ start / (gain @ gain or 1.0)), 0.0)
    return 1.0 if share >= _ALONE else share


def _blended(rows: Replicates, folds: Indices, own: Floats, other: Floats) -> Floats:
    """The residuals when each fold gets the share that suits the others."""
    of_rows = folds[rows.index]
    shares = [_share(rows, np.where(of_rows == fold, np.nan, own), other) for fold in range(folds.max() + 1)]
    return other + np.array(shares)[of_rows] * (own - other)


def on_unreached_ends(rows: Replicates, blend: Blend, error: float) -> str:
    """Why a table's `error` is rough, or nothing. A row near the end of an oblique ridge is rare."""
    noise = blend.process.noise * rows.error(np.ones(len(rows.y)))
    is_close = rows.unexplained(error) < _EASILY_OUTWEIGHED and noise < error / 3
    if not (is_close and blend.process.kernel.directions.size):
        return ""
    return (
        "the fit follows its rows so closely that corners which no row has reached decide its error, so "
        "prediction_error is rough, and the true error may be many times as large; add rows at the extremes"
    )


def projected(
    spec: Specification,
    rows: Replicates,
    blend: Blend,
    function: Callable[[Floats], Floats],
    rule: Rule | None,
) -> tuple[Shrunk, float]:
    """The blend's `function` as a polynomial, and what that adds to the error in a sum of squares."""
    space, factor = spec.space, rows.error(np.ones(len(rows.y)))
    margin = margin_for(space, rows.settings) if rule is None else 0.0
    if rule is None:
        points, weights = space.far_rule
        judges = [(widened(space, points, margin), weights), (rows.settings, np.ones(len(rows)))]
    else:
        judges = [rule]
    noise = blend.process.noise * factor
    error = blend.exposure * rows.error(blend.residuals)
    of_function = math.sqrt(max(1 - (noise / error) ** 2, _LEAST_OWN**2)) * error
    projection = project(function, space, spec.limits, of_function / factor, judges, margin)
    covariance = None
    if rule is None:
        root = projection.alike(partial(blend.process.draws, count=DRAWS)) / math.sqrt(DRAWS)
        covariance = Covariance(root, min(len(rows), DRAWS))
    return Shrunk(projection.model, covariance, blend.process.noise), projection.loss * factor
