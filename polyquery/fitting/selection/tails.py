"""The error beyond the outermost rows, which held-out rows cannot show.

Where an input thins out, a few new points lie far beyond all rows. A polynomial may swing so widely there
that those few decide its error. The fits that lack a fold then disagree with the whole one by about as much.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import ndtri

from polyquery._types import Floats, Rule
from polyquery.analysis.validation.replicates import Replicates
from polyquery.fitting.selection.kernel.ends import has_thin_ends
from polyquery.inputs.space import Space
from polyquery.regression.norm import Norm

_DRAWS = 4096
_FARTHEST = 3.9  # in normal scores: one new row in 10,000 lies beyond, and a table says nothing of those
_STEEPEST = 4.0  # a higher power would be decided by the farthest point alone
_OUTER = 0.1  # the part of the rows that counts as outermost
# An error is rough if the swings are this part of the held-out error, or the outermost rows have this
# many times the error of the others.
_TELLING, _GROWING = 0.7, 3.5


def beyond(space: Space, x: Floats) -> Rule | None:
    """The new rows in the tails beyond the range of a table's x, with their chances."""
    if not has_thin_ends(space, x):
        return None
    points, chances = _future_rows(space, x)
    is_beyond = ((points < x.min(axis=0)) | (points > x.max(axis=0))).any(axis=1)
    return (points[is_beyond], chances[is_beyond]) if is_beyond.any() else None


def _future_rows(space: Space, x: Floats) -> Rule:
    """The columns are tied as their normal scores are, and each tail goes on as its last values begin it."""
    from scipy.stats import qmc

    count, size = x.shape
    width = math.sqrt(1 + size**-0.75)  # so that more of the draws are far out
    narrow = ndtri(qmc.Sobol(size, seed=0).random(_DRAWS) + 2.0**-31)
    weights = np.exp((narrow**2).sum(axis=1) * (1 - width**2) / 2)
    scores = _scores(x)
    sizes, axes = np.linalg.eigh(scores.T @ scores / ((scores**2).mean(axis=0).max() * count))
    drawn = width * narrow @ (axes * np.sqrt(sizes.clip(0)) @ axes.T)
    points = np.column_stack([_column(space, x, j, drawn[:, j]) for j in range(size)])
    is_kept = (np.abs(drawn) < _FARTHEST).all(axis=1)
    return points[is_kept], weights[is_kept] / weights.sum()


def _scores(x: Floats) -> Floats:
    """The normal score of each value's rank in its column."""
    from scipy.stats import rankdata

    return ndtri((rankdata(x, axis=0) - 0.375) / (len(x) + 0.25))


def _column(space: Space, x: Floats, j: int, drawn: Floats) -> Floats:
    """The values at these scores. Only an end of the domain that is the table's own is passed."""
    variable, values = space.variables[j], np.sort(x[:, j])
    scores = _scores(np.arange(len(x), dtype=float))
    result = values[np.searchsorted(scores[:-1] / 2 + scores[1:] / 2, drawn)]
    if not variable.is_uniform or variable.is_constant:
        return result
    u, count = variable.argument(values), max(round(math.sqrt(len(x))), min(len(x), 4))
    for end, outermost in ((0, slice(count)), (-1, slice(-count, None))):
        if values[end] == variable.support[end] and np.ptp(u[outermost]):
            slope = np.polyfit(scores[outermost], u[outermost] - u[end], 1)[0]
            is_beyond = drawn * np.sign(scores[end]) > abs(scores[end])
            result[is_beyond] = variable.from_argument(u[end] + slope * (drawn[is_beyond] - scores[end]))
    return result


def swing(rows: Replicates, differences: Floats, chances: Floats) -> float:
    """What some points add to the error. Each row of `differences` has a partial fit's from the whole one."""
    norm = Norm(min(rows.norm.p, _STEEPEST))
    sizes = [norm(it * chances ** (1 / norm.p)) if np.isfinite(it).all() else math.inf for it in differences]
    return float(np.median(sizes)) * rows.error(np.ones(len(rows.y)))


def with_swing(rows: Replicates, error: float, added: float) -> float:
    return Norm(rows.norm.p)(np.array([error, added])) if 0 < added < math.inf else error + added


def on_thin_ends(rows: Replicates, residuals: Floats, added: float) -> str:
    """Why the error of a table with thin ends is rough, or nothing. The `residuals` are held out."""
    if not (error := rows.error(residuals)) > rows.rounding:
        return ""
    distances = (_scores(rows.settings) ** 2).sum(axis=1)[rows.index]
    is_outer = distances >= np.quantile(distances, 1 - _OUTER)
    outer, inner = (rows.error(np.where(part, residuals, np.nan)) for part in (is_outer, ~is_outer))
    if not (added > _TELLING * error or outer > _GROWING * inner):
        return ""
    return (
        "the inputs thin out towards their ends, and the few new rows beyond the outermost ones decide the "
        "error, so prediction_error is rough, and the true error may be many times as large; use the fit "
        "only among its rows, add rows at the extremes, or give a low degree"
    )
