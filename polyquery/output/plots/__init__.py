"""Plots of a fit. matplotlib is imported on use."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from polyquery import _checks
from polyquery.errors import BadValueError, argument
from polyquery.models.record import FitRecord
from polyquery.output.facts import has_distribution, has_sobol_indices
from polyquery.output.measures import error_of
from polyquery.output.plots.axes import beside, divided, literal, new_axes, set_title
from polyquery.output.plots.contours import draw_contours, has_plane
from polyquery.output.plots.curves import draw_curve, draw_slices
from polyquery.output.plots.indices import draw_indices, plot_sobol
from polyquery.output.plots.risk import draw_distribution, draw_main_effects
from polyquery.output.plots.samples import Samples, draw_by_fitted_value, draw_by_order, draw_predictions
from polyquery.output.plots.sections import is_listed
from polyquery.output.wording import degree_of, is_of_function

__all__ = ["KINDS", "literal", "new_axes", "plot_fit", "plot_sobol", "require_kind", "useful_kinds"]

_PANEL_SIZE = 5.8, 4.4  # inches, for each kind in a figure of all


def _draw_curve(record: FitRecord, ax: Any) -> None:
    draw_curve(record, ax)
    _name_the_fit(record, ax)


_DRAWINGS: dict[str, Callable[[FitRecord, Any], None]] = {
    "curve": _draw_curve,
    "contour": draw_contours,
    "slices": draw_slices,
    "predicted": draw_predictions,
    "sobol": draw_indices,
    "effects": draw_main_effects,
    "distribution": draw_distribution,
    "residuals": draw_by_fitted_value,
    "order": draw_by_order,
}
KINDS = tuple(_DRAWINGS)


def plot_fit(record: FitRecord, ax: Any, kind: str | None = None) -> Any:
    """Draw one kind of plot, "all" that are useful, or the usual one. Return the main axes."""
    if kind is None:
        return _draw_usual(record, new_axes(ax))
    if _checks.choice("kind", kind, [*_DRAWINGS, "all"]) == "all":
        return _draw_all(record, new_axes(ax))
    require_kind(record, kind)
    _DRAWINGS[kind](record, ax := new_axes(ax))
    return ax


def require_kind(record: FitRecord, kind: str) -> None:
    if obstacle := _obstacle(record, kind):
        others = ", ".join(repr(other) for other in _DRAWINGS if not _obstacle(record, other))
        raise BadValueError(argument("kind", kind) + f" {obstacle}", f"this fit has {others or 'no plot'}")


def useful_kinds(record: FitRecord) -> list[str]:
    """The kinds of plot that are informative for this fit, and do not repeat one another."""
    samples, is_function = Samples.of(record), is_of_function(record)
    spread = ["distribution"] * has_distribution(record)
    if len(record.model.space) == 1:  # its curve has the residuals by x, which is often the order too
        steps = np.diff(samples.points[:, 0])
        is_sorted = (steps >= 0).all() or (steps <= 0).all()
        return ["curve", *spread] if is_function or is_sorted else ["curve", *spread, "residuals", "order"]
    kinds = ["contour", "slices", *["sobol", "effects"] * has_sobol_indices(record), *spread]
    kinds += ["predicted"] if is_function else ["residuals", "order"]
    return [kind for kind in kinds if not _obstacle(record, kind)]


def _obstacle(record: FitRecord, kind: str) -> str:
    """Why the fit has no plot of this kind. Empty if it has."""
    space = record.model.space
    if kind == "curve":
        return "" if len(space) == 1 else "is for one variable"
    if kind in ("predicted", "residuals", "order"):
        if record.calls is None and record.observations is None:
            return "needs the rows, which a model file does not hold"
        return "is for rows or runs, not for calls" if kind == "order" and is_of_function(record) else ""
    if kind == "distribution":
        return ""
    if len(space) == 1:
        return "is for several variables"
    if kind in ("sobol", "effects"):
        return "" if space.is_independent else "needs independent variables, and these are tied together"
    if is_listed(space) and not (kind == "contour" and has_plane(space)):
        return "needs the test of the allowed region, which a model file does not hold"
    return "needs two numeric variables" if kind == "contour" and not has_plane(space) else ""


def _draw_usual(record: FitRecord, ax: Any) -> Any:
    """One variable: the curve. Several: predicted against actual, beside the indices or the residuals."""
    if len(record.model.space) == 1:
        return plot_fit(record, ax, "curve")
    if _obstacle(record, "predicted"):
        possible = (kind for kind in ("sobol", "contour") if not _obstacle(record, kind))
        return plot_fit(record, ax, next(possible, "slices"))
    draw_predictions(record, ax)
    _name_the_fit(record, ax)
    if has_sobol_indices(record):
        draw_indices(record, beside(ax, "right", 0.65, 1.1))
    else:
        draw_by_fitted_value(record, side := beside(ax, "right", 0.65, 1.1))
        side.set_title("", loc="left")
    return ax


def _draw_all(record: FitRecord, ax: Any) -> Any:
    """The panels need room, so this sets the size and the layout of the figure."""
    figure, kinds = ax.figure, useful_kinds(record)
    if figure.axes != [ax] or figure is not figure.figure:
        raise BadValueError(
            argument("kind", "all")
            + " fills a whole figure, and that of "
            + argument("ax")
            + " has other parts",
            "give the only axes of a figure, or draw one kind in each",
        )
    if len(kinds) < 2:
        return plot_fit(record, ax, kinds[0] if kinds else None)
    columns = 2 if len(kinds) in (2, 4) else 3
    figure.set_layout_engine("constrained")
    figure.set_size_inches(columns * _PANEL_SIZE[0], -(-len(kinds) // columns) * _PANEL_SIZE[1])
    for kind, panel in zip(kinds, divided(ax, len(kinds), columns), strict=True):
        _DRAWINGS[kind](record, panel)
    return ax


def _name_the_fit(record: FitRecord, ax: Any) -> None:
    set_title(ax, f"{degree_of(record)}, {error_of(record)}")
