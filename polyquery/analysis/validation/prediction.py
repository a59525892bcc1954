"""The error to expect at new points, and the warnings that follow from it."""

from __future__ import annotations

import math
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from polyquery._types import Floats
from polyquery.analysis.validation import held_out, refits
from polyquery.analysis.validation.new_points import NewPoints, new_points
from polyquery.analysis.validation.replicates import Replicates
from polyquery.errors import warn
from polyquery.inputs.scales import log_places
from polyquery.inputs.space import Space
from polyquery.models.record import FitRecord, Observations, Validation
from polyquery.regression.linalg import orthonormalise

# From this many settings per term on, the error on the rows is so nearly right that no refit is needed.
PLENTY = 50
# With fewer spare rows, an estimate of the error is below a quarter of the truth in over 1 case of 200.
_ENOUGH_SPARE = 4
# Where the gaps amplify the misses at the rows more, one or two rows decide the estimate.
_UNSTABLE = 4.0
_SEVERAL = 10  # rows a term
_OVERFITTED = 5.0  # times the error on the rows
_VOUCHING = 3  # settings beyond its coefficients, with which a piece shows that it is straight to its ends
_INSEPARABLE = 1e-50  # of the range of x: an interpolant overflows in a narrower gap

_VALIDATIONS: WeakKeyDictionary[FitRecord, Validation] = WeakKeyDictionary()


def validation_of(record: FitRecord) -> Validation:
    """A choice of terms brings its own. That of given terms is worked out on first use."""
    if record.validation is not None:
        return record.validation
    if record.observations is None:
        return Validation(math.nan if record.calls is None else record.error)
    if record not in _VALIDATIONS:
        _VALIDATIONS[record] = _of_given_terms(record, record.observations)
    return _VALIDATIONS[record]


def on_explaining_little(record: FitRecord, least: float, cause: str = "") -> str:
    """A finding if the fit leaves at least this part of what a constant leaves, or else nothing.

    `cause` is the likely one with its remedy, where the caller knows it.
    """
    validation = validation_of(record)
    if not validation.unexplained >= least:
        return ""
    finding = f"the fit explains little: its error at new points is {beside_a_constant(validation)}"
    if cause:
        return f"{finding}. {cause}"
    if record.calls is not None:
        return (
            f"{finding}. f may be noisy, or vary too fast for these calls or this degree; raise the budget "
            "or the degree, narrow the domain, or fit log f if it spans decades"
        )
    if is_overfitted(record):
        return f"{finding}, though it is close to its rows; give a lower degree, or add rows"
    return (
        f"{finding}. y may be mostly noise, depend on something that x lacks, or vary too fast for these "
        "rows; check the variables, or add rows"
    )


def beside_a_constant(validation: Validation) -> str:
    return (
        "no less than a constant's"
        if validation.unexplained >= 1
        else f"{validation.unexplained:.0%} of a constant's"
    )


def is_overfitted(record: FitRecord) -> bool:
    return validation_of(record).error > _OVERFITTED * record.error


def warn_if_rough(record: FitRecord) -> None:
    if caveat := validation_of(record).caveat:
        warn(caveat, "rough-prediction-error")


def spare_rows(rows: Replicates, error: float, terms: int) -> int:
    """The degrees of freedom behind an error. Replicates count only if their scatter is much of it."""
    is_noise = rows.error(rows.y - rows.means[rows.index]) > error / 3
    return max(len(rows) - terms, 0) + rows.pure_freedom * is_noise


def validation(
    rows: Replicates, error: float, residuals: Floats | None, terms: int, amplification: float = 1.0
) -> Validation:
    """From the held-out residuals of a fit with so many terms, and the error that they lead to."""
    if error <= rows.rounding and terms < len(rows):
        return Validation(error, rows.unexplained(error))
    spare = spare_rows(rows, error, terms)
    # From few rows an error is more often too low than too high, so it is widened as by Student's t.
    widened = error * (1 + 1 / max(spare, 2)) if spare else math.nan
    return Validation(
        widened, rows.unexplained(error, residuals), caveat_of(len(rows), terms, spare, amplification)
    )


def caveat_of(settings: int, terms: int, spare: int, amplification: float) -> str:
    rough = "so prediction_error is rough, and the true error may be several times as large"
    if spare == 0:
        return ""  # the error is then unknown, and says so itself
    if settings <= terms:
        return (
            f"the fit passes through the mean at each of the {settings} settings, so prediction_error holds "
            "only if the model is right between them; add rows at other settings"
        )
    if spare < _ENOUGH_SPARE:
        return (
            f"the fit has {terms} terms for {settings} distinct settings, {rough}; add rows at other settings"
        )
    if amplification > _UNSTABLE:
        return (
            f"the fit is far less certain in the widest gaps and at the ends than at the rows, {rough}; "
            "add rows there, or lower the degree"
        )
    return ""


def points_between(rows: Replicates, space: Space) -> NewPoints | None:
    """On a log scale, the gaps between the rows are those of the logarithms."""
    if not (places := log_places(space)):
        return new_points(rows)
    settings = rows.settings.copy()
    settings[:, places] = np.log(settings[:, places])
    if (new := new_points(replace(rows, settings=settings))) is not None:
        new.x[:, places] = np.exp(new.x[:, places])
    return new


def _is_thinned_too_far(rows: Replicates, count: int, terms: int) -> bool:
    """Whether these rows are few for the terms, though all `count` are not, and seldom share an x."""
    return len(rows.y) / 2 < len(rows) < PLENTY * terms and count > max(len(rows.y), _SEVERAL * terms)


def _beside_corners(new: NewPoints, rows: Replicates, record: FitRecord) -> NewPoints:
    """The limits of y come from smooth interpolants, so they say nothing in a gap with a corner or a jump.

    A jump that was chosen keeps them, since it may lie anywhere in its gap.
    """
    model = record.model
    is_known = (model.continuity == 0) | ((model.continuity < 0) & (not record.is_chosen))
    if new.limits is None or not len(corners := model.breaks[1:-1][is_known]):
        return new
    settings = rows.settings[:, 0]
    is_free = np.isin(np.searchsorted(settings, new.x[:, 0]), np.searchsorted(settings, corners))
    low, high = new.limits
    return replace(new, limits=(np.where(is_free, -np.inf, low), np.where(is_free, np.inf, high)))


def _unseen_bends(new: NewPoints, rows: Replicates, record: FitRecord) -> float:
    """How far chosen corners lie from a smooth curve with the same values at the rows.

    Held-out rows cannot tell the two apart. Pieces with rows to spare do confirm the corner between them.
    """
    from scipy.interpolate import PchipInterpolator

    model, settings, x = record.model, rows.settings[:, 0], new.x[:, 0]
    if not (record.is_chosen and (model.continuity == 0).any()):
        return 0.0
    inner = model.breaks[1:-1]
    counts = np.bincount(np.searchsorted(inner, settings, "right"), minlength=len(inner) + 1)
    is_thin = counts < model.degree + 1 + _VOUCHING
    corners = inner[(model.continuity == 0) & (is_thin[:-1] | is_thin[1:])]
    gaps = np.searchsorted(settings, x)
    is_open = np.isin(gaps, np.searchsorted(settings, corners)) | is_thin[np.searchsorted(inner, x, "right")]
    is_open &= (settings[0] < x) & (x < settings[-1])
    knots, at = (np.log(it) if log_places(model.space) else it for it in (settings, x))
    knots, at = ((it - knots[0]) / np.ptp(knots) for it in (knots, at))
    if np.diff(knots).min() < _INSEPARABLE:
        return 0.0
    smooth = model.size * PchipInterpolator(knots, model(rows.settings) / (model.size or 1.0))(at)
    return new.size(rows, np.where(is_open, smooth - model(new.x), 0.0))


def _of_given_terms(record: FitRecord, kept: Observations) -> Validation:
    model, rows = record.model, Replicates.of(kept.rows, kept.repeats, kept.unit, record.norm)
    residuals, new = rows.y - model(rows.settings)[rows.index], points_between(rows, model.space)
    on_rows = record.error if record.calls is None else rows.error(residuals)
    if (
        kept.whitening is None or not kept.whitening.size
    ):  # a sample or the pins have decided it, and not these rows
        return validation(rows, on_rows, residuals, 0)
    if model.has_pieces and _is_thinned_too_far(rows, record.n_rows, terms := kept.whitening.shape[1]):
        share = terms / record.n_rows
        return validation(rows, on_rows * math.sqrt((1 + share) / (1 - share)), residuals, 0)
    # A thinned copy of the rows may determine fewer terms than all of them do.
    back = (
        kept.whitening @ orthonormalise(model.matrix(rows.settings) @ kept.whitening * rows.roots[:, None])[1]
    )
    with np.errstate(over="ignore", invalid="ignore"):
        at_new = None if new is None else model.matrix(new.x) @ back
        basis = held_out.Basis.of(rows, model.matrix(rows.settings) @ back, at_new, new)
    terms, amplification = back.shape[1], held_out.amplification(rows, basis)
    if len(rows) >= PLENTY * terms:
        share = len(rows.y) / record.n_rows  # the fit to all rows varies less than one to these would
        amplification = share * (terms / len(rows) if new is None else amplification)
        error = on_rows * math.sqrt((1 + amplification) / (1 - share * terms / len(rows)))
    else:
        # Pins leave a fit free to move from where it is, and not from 0.
        moving = replace(rows, y=residuals) if record.constraints else rows
        if record.relaxed is None:
            residuals = held_out.expected_residuals(moving, basis)
        else:
            residuals = refits.expected_residuals(record, moving, back, basis)
        error = max(rows.error(residuals), on_rows)
    straying = 0.0 if new is None else _beside_corners(new, rows, record).straying(rows, model(new.x))
    if new is not None and model.has_pieces:
        straying = max(straying, _unseen_bends(new, rows, record))
    return validation(rows, max(error, straying), residuals, terms, amplification)
