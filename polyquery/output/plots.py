"""Pictures of a fit. matplotlib is imported on use."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from polyquery._types import Floats
from polyquery.errors import BadTypeError, BadValueError, argument
from polyquery.inputs.interval import Interval
from polyquery.models.orthonormal import Sobol, Surface
from polyquery.output.summary import accuracy

if TYPE_CHECKING:
    from polyquery.result import Fit

_DATA, _FIT, _FAILED, _GUIDE = "C0", "C1", "C3", "0.45"
_MOST_BARS = 20


def new_axes(ax: Any, has_window: bool = True) -> Any:
    """The user's axes, or those of a new figure, which pyplot knows of only if it `has_window`."""
    if ax is not None:
        if not hasattr(ax, "figure") or not hasattr(ax, "plot"):
            raise BadTypeError(argument("ax") + f" must be one matplotlib Axes, got {ax!r:.60}")
        return ax
    try:
        if has_window:
            from matplotlib.pyplot import figure
        else:
            from matplotlib.figure import Figure as figure  # type: ignore[assignment,unused-ignore]
    except ImportError:
        raise ImportError("plots need matplotlib: install polyquery with its `plot` extra") from None
    return figure(figsize=(8, 5.5), layout="tight").add_subplot()


def literal(text: str) -> str:
    """A user's text, which matplotlib must not read as mathematics."""
    return text.replace("$", r"\$")


def plot_fit(fit: Fit, ax: Any) -> Any:
    """One variable: the samples and the curve over the residuals. Several: predicted against actual."""
    ax, model = new_axes(ax), fit._model
    x, y = _samples(fit)
    if not isinstance(model, Surface):
        _draw_curve(fit, ax, model.interval, x, y)
    elif len(model.space) == 1:
        ends = np.append(model.space.variables[0].window, x)
        _draw_curve(fit, ax, Interval(ends.min(), ends.max()), x.ravel(), y)
    elif len(y):
        _draw_predictions(fit, ax, model(x), y)
        if model.coefficients[1:].any() and model.variance() > model.tolerance(0) ** 2:
            plot_sobol(fit.sobol(), _beside(ax, "right", 0.65, 1.1))
    else:
        return plot_sobol(fit.sobol(), ax)
    ax.set_title(f"degree {fit.degree}, {accuracy(fit)}", fontsize="medium", loc="left")
    return ax


def plot_sobol(indices: Sobol, ax: Any) -> Any:
    """Bars for the variables with the largest total indices."""
    ax = new_axes(ax)
    is_named = isinstance(indices.total, Mapping)
    first, total = (np.array(list(part.values()) if is_named else part) for part in indices)
    names = list(indices.total) if is_named else [f"x{j + 1}" for j in range(len(total))]
    order = np.argsort(-total, kind="stable")[:_MOST_BARS]
    places = np.arange(len(order))
    ax.barh(places, total[order], 0.7, color=_DATA, alpha=0.35, label="total")
    ax.barh(places, first[order], 0.7, color=_DATA, label="first order")
    ax.set_yticks(places, [literal(names[j]) for j in order])
    ax.set(xlabel="Sobol index", xlim=(0, None), ylim=(len(order) - 0.4, -0.6))
    ax.legend(loc="lower right", fontsize="small")
    return ax


def _samples(fit: Fit) -> tuple[Floats, Floats]:
    """Those that the fit has kept: none if it is a fit of data that was loaded from a file."""
    if fit.x is not None and fit.y is not None:
        return fit.x, fit.y
    return (np.empty(0), np.empty(0)) if fit._observations is None else fit._observations.rows[:2]


def _draw_curve(fit: Fit, ax: Any, window: Interval, x: Floats, y: Floats) -> None:
    model = fit._model
    angles = np.linspace(0, math.pi, max(400, 8 * len(model.terms)))
    grid = window.from_unit(-np.cos(angles))
    points = grid[:, None] if isinstance(model, Surface) else grid
    if len(y):
        ax.plot(_on_axis(fit, x), y, label=_sample_label(fit, len(y)), **_dots(len(y)))
    ax.plot(_on_axis(fit, grid), model(points), color=_FIT, linewidth=1.6, label="fit")
    try:
        band = None if fit._spread.is_doubtful(fit.p) else fit._band(points, 0.95)
    except BadValueError:  # it has no meaning for this fit
        band = None
    if band is not None:
        ax.fill_between(_on_axis(fit, grid), *band, color=_FIT, alpha=0.25, linewidth=0, label="95% band")
    if fit.failures:
        failed = np.ravel([failure.x for failure in fit.failures])
        style = {"color": _FAILED, "transform": ax.get_xaxis_transform(), "label": f"{len(failed):,} failed"}
        ax.plot(_on_axis(fit, failed), np.full(len(failed), 0.03), "x", **style)
    ax.set_ylabel("y")
    ax.legend(fontsize="small", loc="best")
    if len(y):
        residuals = y - model(x[:, None] if isinstance(model, Surface) else x)
        ax = _draw_residuals(ax, _on_axis(fit, x), residuals)
        if band is not None:
            reach = (band[1] - band[0]) / 2
            ax.fill_between(_on_axis(fit, grid), -reach, reach, color=_FIT, alpha=0.25, linewidth=0)
    _label_x(fit, ax)


def _draw_predictions(fit: Fit, ax: Any, predicted: Floats, actual: Floats) -> None:
    ax.plot(actual, predicted, label=_sample_label(fit, len(actual)), **_dots(len(actual)))
    ends = [actual.min(), actual.max()]
    ax.plot(ends, ends, color=_GUIDE, linewidth=0.8)
    if fit.failures:
        ax.plot([], [], "x", color=_FAILED, label=f"{len(fit.failures):,} failed, not shown")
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


def _sample_label(fit: Fit, shown: int) -> str:
    if fit.n_queries is not None:
        return f"{shown:,} calls"
    return f"{shown:,} rows" if shown >= fit.n_rows else f"{shown:,} of {fit.n_rows:,} rows"


def _has_dates(fit: Fit) -> bool:
    return isinstance(fit.origin, np.datetime64)


def _on_axis(fit: Fit, x: Floats) -> Any:
    clock = fit._model.clock
    return clock.times(x) if clock is not None and _has_dates(fit) else x


def _label_x(fit: Fit, ax: Any) -> None:
    if _has_dates(fit):
        from matplotlib.dates import ConciseDateFormatter

        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
    else:
        ax.set_xlabel(literal(fit.names[0]) if fit.names else str(fit._model.clock or "x"))
