"""Pictures of a fit. matplotlib is imported on use."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from polyquery._types import Floats
from polyquery.analysis import moments, uncertainty
from polyquery.errors import BadTypeError, argument
from polyquery.inputs.interval import Interval
from polyquery.inputs.space import Space
from polyquery.models.record import Failure, FitRecord
from polyquery.output.summary import accuracy

_DATA, _FIT, _FAILED, _GUIDE = "C0", "C1", "C3", "0.45"
_MOST_BARS = 20


def new_axes(ax: Any) -> Any:
    """The user's axes, or those of a new figure."""
    if ax is not None:
        if not hasattr(ax, "figure") or not hasattr(ax, "plot"):
            raise BadTypeError(argument("ax") + f" must be one matplotlib Axes, got {ax!r:.60}")
        return ax
    try:
        from matplotlib.pyplot import figure
    except ImportError:
        raise ImportError("plots need matplotlib: install polyquery with its `plot` extra") from None
    return figure(figsize=(8, 5.5), layout="tight").add_subplot()


def literal(text: str) -> str:
    """A user's text, which matplotlib must not read as mathematics."""
    return text.replace("$", r"\$")


def plot_fit(record: FitRecord, ax: Any) -> Any:
    """One variable: the samples and the curve over the residuals. Several: predicted against actual."""
    ax, model = new_axes(ax), record.model
    points, y = _samples(record)
    if len(model.space) == 1:
        _draw_curve(record, ax, points, y)
    elif len(y):
        _draw_predictions(record, ax, model(points), y)
        if not (moments.is_constant(model) or moments.caveat(record)):
            _draw_indices(record, _beside(ax, "right", 0.65, 1.1))
    else:
        return _draw_indices(record, ax)
    ax.set_title(f"degree {model.degree}, {accuracy(record)}", fontsize="medium", loc="left")
    return ax


def _draw_indices(record: FitRecord, ax: Any) -> Any:
    moments.warn_if_unsound(record)
    return plot_sobol(*map(record.model.space.by_name, moments.sobol_indices(record.model)), ax=ax)


def plot_sobol(*indices: Any, ax: Any) -> Any:
    """Bars for the variables that matter most, from the first-order and the total indices."""
    ax = new_axes(ax)
    is_named = isinstance(indices[0], Mapping)
    first, total = (np.array(list(part.values()) if is_named else part) for part in indices)
    names = list(indices[0]) if is_named else [f"x{j + 1}" for j in range(len(total))]
    order = np.argsort(-total, kind="stable")[:_MOST_BARS]
    places = np.arange(len(order))
    ax.barh(places, total[order], 0.7, color=_DATA, alpha=0.35, label="total")
    ax.barh(places, first[order], 0.7, color=_DATA, label="first order")
    ax.set_yticks(places, [literal(names[j]) for j in order])
    ax.set(xlabel="Sobol index", xlim=(0, None), ylim=(len(order) - 0.4, -0.6))
    ax.legend(loc="lower right", fontsize="small")
    return ax


def _samples(record: FitRecord) -> tuple[Floats, Floats]:
    """Those that the fit has kept: none if it is a fit of data that was loaded from a file."""
    kept = record.calls or (None if record.observations is None else record.observations.rows)
    x, y = (np.empty(0), np.empty(0)) if kept is None else (kept.x, kept.y)
    return record.model.space.as_rows(x), y


def _failures(record: FitRecord) -> tuple[Failure, ...]:
    return () if record.calls is None else record.calls.failures


def _draw_curve(record: FitRecord, ax: Any, points: Floats, y: Floats) -> None:
    model, space = record.model, record.model.space
    ends = np.append(space.variables[0].window, points)
    angles = np.linspace(0, math.pi, max(400, 8 * len(model.terms)))
    grid = Interval(ends.min(), ends.max()).from_unit(-np.cos(angles))[:, None]
    x, across = _on_axis(space, points), _on_axis(space, grid)
    if len(y):
        ax.plot(x, y, label=_sample_label(record, len(y)), **_dots(len(y)))
    ax.plot(across, model(grid), color=_FIT, linewidth=1.6, label="fit")
    band = uncertainty.band(record, grid, 0.95) if uncertainty.has_sound_errors(record) else None
    if band is not None:
        ax.fill_between(across, *band, color=_FIT, alpha=0.25, linewidth=0, label="95% band")
    if failures := _failures(record):
        failed = np.array([failure.x for failure in failures])
        style = {"color": _FAILED, "transform": ax.get_xaxis_transform(), "label": f"{len(failed):,} failed"}
        ax.plot(_on_axis(space, failed), np.full(len(failed), 0.03), "x", **style)
    ax.set_ylabel("y")
    ax.legend(fontsize="small", loc="best")
    if len(y):
        ax = _draw_residuals(ax, x, y - model(points))
        if band is not None:
            reach = (band[1] - band[0]) / 2
            ax.fill_between(across, -reach, reach, color=_FIT, alpha=0.25, linewidth=0)
    _label_x(space, ax)


def _draw_predictions(record: FitRecord, ax: Any, predicted: Floats, actual: Floats) -> None:
    ax.plot(actual, predicted, label=_sample_label(record, len(actual)), **_dots(len(actual)))
    ends = [actual.min(), actual.max()]
    ax.plot(ends, ends, color=_GUIDE, linewidth=0.8)
    if failures := _failures(record):
        ax.plot([], [], "x", color=_FAILED, label=f"{len(failures):,} failed, not shown")
    ax.set(xlabel="actual", ylabel="predicted")
    ax.legend(fontsize="small", loc="upper left")


def _draw_residuals(main: Any, x: Any, residuals: Floats) -> Any:
    ax = _beside(main, "bottom", 0.38, 0.25, sharex=main)
    ax.plot(x, residuals, **_dots(len(residuals)))
    ax.axhline(0, color=_FIT, linewidth=0.8)
    ax.set_ylabel("residual")
    main.tick_params(labelbottom=False)
    main.xaxis.get_offset_text().set_visible(False)
    return ax


def _beside(ax: Any, side: str, size: float, gap: float, **options: Any) -> Any:
    """More axes to the right or at the bottom, `size` times as large, within the space that `ax` had."""
    from matplotlib.layout_engine import ConstrainedLayoutEngine
    from mpl_toolkits.axes_grid1 import make_axes_locatable

    place = ax.get_subplotspec()
    if place is None or not isinstance(ax.figure.figure.get_layout_engine(), ConstrainedLayoutEngine):
        return make_axes_locatable(ax).append_axes(side, size=f"{size:.0%}", pad=gap, **options)
    if side == "right":  # that engine leaves room only for the labels of axes on a grid
        grid = place.subgridspec(1, 2, width_ratios=[1, size])
    else:
        grid = place.subgridspec(2, 1, height_ratios=[1, size])
    ax.set_subplotspec(grid[0])
    return ax.figure.add_subplot(grid[1], **options)


def _dots(count: int) -> dict[str, Any]:
    is_crowded = count > 1000
    return {
        "linestyle": "",
        "marker": "o",
        "markersize": 1.8 if is_crowded else 3 if count > 100 else 4.5,
        "markeredgewidth": 0,
        "alpha": 0.5 if is_crowded else 0.9,
        "color": _DATA,
        "rasterized": is_crowded,
        "zorder": 0.5 if is_crowded else 2.5,
    }


def _sample_label(record: FitRecord, shown: int) -> str:
    if record.calls is not None:
        return f"{shown:,} calls"
    return f"{shown:,} rows" if shown >= record.n_rows else f"{shown:,} of {record.n_rows:,} rows"


def _on_axis(space: Space, points: Floats) -> Any:
    return space.clock.times(points.ravel()) if space.clock and space.clock.has_dates else points.ravel()


def _label_x(space: Space, ax: Any) -> None:
    if space.clock and space.clock.has_dates:
        from matplotlib.dates import ConciseDateFormatter

        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
    else:
        ax.set_xlabel(literal(space.names[0]) if space.names else str(space.clock or "x"))
