"""A fit's coefficients and effects as tables of text, each number to the digits that its error justifies."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from polyquery._types import Floats
from polyquery.analysis.error_bars import uncertainty
from polyquery.analysis.inference.scatter import scatter_of
from polyquery.analysis.inference.statistics import Statistics
from polyquery.models.protocol import Model
from polyquery.models.record import FitRecord, SigmaKind
from polyquery.output.digits import p_value, with_error
from polyquery.output.formula import Written

_ROUNDED = "rounded to their errors; for values, use the full digits of the formula or of an export"


@dataclass(frozen=True)
class Table:
    """The first column has names, and the others have numbers."""

    title: str
    header: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]
    notes: tuple[str, ...] = ()


def has_error_bars(record: FitRecord) -> bool:
    """Whether there are errors to show: sound ones, and more than rounding."""
    return uncertainty.has_sound_errors(record) and not is_noiseless(record)


def is_noiseless(record: FitRecord) -> bool:
    return record.error <= record.model.tolerance(0) and sigma_kind(record) != "absolute"


def sigma_kind(record: FitRecord) -> SigmaKind:
    return None if (scatter := scatter_of(record)) is None else scatter.sigma_kind


def coefficient_table(record: FitRecord, written: Written) -> Table:
    """The table of the formula's coefficients, in its own variables."""
    model = record.model
    values = model.monomials(written.frames)
    roots = uncertainty.root_of_powers(record, written.frames)
    errors = np.hypot.reduce(roots, axis=1, initial=0.0)
    names, fitted = _term_names(model, written), np.flatnonzero(model.is_held & (errors > 0))
    rows = tuple((names[i], *with_error(values[i], errors[i])) for i in fitted)
    notes = (*_covariance(roots[fitted]), _ROUNDED)
    title = "coefficients" + " in the exponent" * record.yscale.is_log
    return Table(title, ("term", "coefficient", "standard error"), rows, notes)


def _term_names(model: Model, written: Written) -> list[str]:
    """In the user's names, or in the formula's where that shifts or transforms a variable."""
    space = model.space
    if written.frames is not None or space.transforms:
        pairs = zip(space.variables, written.names, strict=True)
        renamed = tuple(
            v if v.is_category else replace(v, name=name, is_log_scale=False) for v, name in pairs
        )
        space = replace(space, variables=renamed, column=None)
    return space.term_names(model.terms)


def _covariance(roots: Floats) -> list[str]:
    """The covariance of a line's two coefficients, which a certificate of calibration states."""
    if len(roots) != 2 or not roots.any(axis=1).all():
        return []
    errors = np.hypot.reduce(roots, axis=1, initial=0.0)
    correlation = float((roots[0] / errors[0]) @ (roots[1] / errors[1]))
    covariance = round(correlation, 9) * errors[0] * errors[1] + 0.0
    return [f"their covariance is {covariance:#.2g}, and their correlation {round(correlation, 3) + 0.0:.3f}"]


def effect_table(statistics: Statistics, most: int) -> Table:
    """The table of effects. Above `most` of them, those with the largest t are listed."""
    # A term without an error is not fitted. It is only there because a higher one is.
    effects, notes = tuple(it for it in statistics.effects if it.standard_error != 0), []
    if len(effects) > most:
        strongest = np.argsort([-abs(effect.t) for effect in effects], kind="stable")[:most]
        notes.append(f"these are the {most} of {len(effects):,} with the largest |t|; statistics() has all")
        effects = tuple(effects[i] for i in sorted(strongest))
    rows = tuple(
        (it.name, *with_error(it.estimate, it.standard_error), _t_value(it.t), p_value(it.p_value))
        for it in effects
    )
    if not statistics.coding:  # as in a mixture
        header = ("term", "coefficient", "standard error", "t", "p")
        return Table("coefficients", header, rows, (*notes, _ROUNDED))
    header = ("term", "effect", "standard error", "t", "p")
    return Table("effects in coded units", header, rows, (*notes, f"coded as {'; '.join(statistics.coding)}"))


def _t_value(t: float) -> str:
    return "" if math.isnan(t) else f"{round(t, 2) + 0.0:.2f}" if abs(t) < 1e6 else f"{t:.3g}"
