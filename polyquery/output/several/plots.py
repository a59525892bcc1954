"""Plots of several outputs: a panel for each of a few, or the curve that many of them make."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from polyquery import _checks
from polyquery._types import Floats
from polyquery.analysis.chances.risk import shown_quantiles
from polyquery.analysis.validation.prediction import validation_of
from polyquery.analysis.variance import moments
from polyquery.errors import BadValueError, argument
from polyquery.models.record import FitRecord
from polyquery.output import plots
from polyquery.output.facts import has_sobol_indices
from polyquery.output.plots import axes
from polyquery.output.plots.samples import Samples
from polyquery.output.plots.sections import across
from polyquery.output.several.gathering import for_each, labels_of, names_of

MOST_PANELS = 12
_PANEL_SIZE = 5.2, 4.0  # inches
_MOST_TICKS = 6
_CURVE_POINTS = 400
_SPREAD_POINTS = 2048  # which give each output's quantiles as well as the eye can tell


def plot_fits(records: Sequence[FitRecord], ax: Any, kind: str | None) -> Any:
    """Draw the "spread" or the indices along the outputs, or a panel for each. Return the main axes."""
    if kind is not None:
        _checks.choice("kind", kind, ["spread", "all", *plots.KINDS])
    is_usual = kind in (None, "all")
    if kind == "sobol" and (len(records) > MOST_PANELS or names_of(records) is None):
        return _draw_indices(records, ax)
    if kind == "all" and len(records) > MOST_PANELS and has_quick_indices(records):
        ax = axes.new_axes(ax)
        _resize(ax, 2, 1.2)
        _draw_indices(records, axes.divided(ax, 2, 2)[1])
    if kind == "spread" or (is_usual and len(records) > MOST_PANELS):
        return _draw_spread(records, axes.new_axes(ax))
    if len(records) > MOST_PANELS:
        raise BadValueError(
            argument("kind", kind) + f" needs a panel for each of {len(records):,} outputs",
            f"draw at most {MOST_PANELS}, as in fits[:4].plot(...)",
        )
    if is_usual and _are_quantiles_of_one_curve(records):
        return _draw_quantiles(records, axes.new_axes(ax))
    return _draw_panels(records, axes.new_axes(ax), None if is_usual else kind, ax is None or kind == "all")


def _draw_panels(records: Sequence[FitRecord], ax: Any, kind: str | None, may_resize: bool) -> Any:
    columns = math.ceil(math.sqrt(len(records))) if len(records) != 3 else 3
    if may_resize:
        _resize(ax, columns, -(-len(records) // columns))
    panels = axes.divided(ax, len(records), columns)
    for record, label, panel in zip(records, labels_of(records), panels, strict=True):
        plots.plot_fit(replace(record, response=label), panel, kind or _usual_kind(record))
        title = panel.get_title("left")
        panel.set_title("\n".join(filter(None, [axes.label(label), title])), fontsize="medium", loc="left")
    return ax


def _resize(ax: Any, columns: int, rows: float) -> None:
    """Make room for so many panels, unless the figure has other parts."""
    if ax.figure.axes == [ax] and ax.figure is ax.figure.figure:
        ax.figure.set_layout_engine("constrained")
        ax.figure.set_size_inches(columns * _PANEL_SIZE[0], rows * _PANEL_SIZE[1])


def _usual_kind(record: FitRecord) -> str | None:
    has_rows = record.calls is not None or record.observations is not None
    return "predicted" if len(record.model.space) > 1 and has_rows else None


def _are_quantiles_of_one_curve(records: Sequence[FitRecord]) -> bool:
    space, levels = records[0].model.space, {record.norm.quantile for record in records} - {None}
    return len(levels) == len(records) and len(space) == 1 and not space.categories


def _draw_quantiles(records: Sequence[FitRecord], ax: Any) -> Any:
    space, samples = records[0].model.space, Samples.of(records[0])
    if len(samples):
        samples.draw(ax, axes.on_axis(space, samples.points[:, 0]), samples.y, label=samples.legend)
    grid = across(space.variables[0], _CURVE_POINTS, samples.points)
    for number, (record, label) in enumerate(zip(records, labels_of(records), strict=True), 1):
        ax.plot(
            axes.on_axis(space, grid), record.surface(grid[:, None]), f"C{number}", label=axes.label(label)
        )
    axes.label_x(ax, space, 0)
    _scale_response(ax, records)
    ax.legend(**axes.SMALL_LEGEND)
    return ax


def _draw_spread(records: Sequence[FitRecord], ax: Any) -> Any:
    """Each output's median and outer quantiles over the domain, above its error at new points."""
    low, median, high = np.transpose(for_each(records, _quantiles))
    places = np.arange(len(records))
    style = {"color": axes.FIT, "alpha": 0.25, "linewidth": 0, "label": "5% to 95%"}
    ax.fill_between(places, low, high, **style)
    ax.plot(places, median, color=axes.FIT, label="median")
    _scale_response(ax, records)
    ax.set_ylabel("y")
    ax.legend(**axes.SMALL_LEGEND)
    axes.set_title(ax, f"{len(records):,} outputs, and their spread over the domain")
    ax.tick_params(labelbottom=False)
    below = axes.beside(ax, "bottom", 0.38, 0.25, sharex=ax)
    below.plot(places, [validation_of(record).error for record in records], color=axes.DATA)
    below.set_ylabel("relative error" if all(record.yscale.is_log for record in records) else "error")
    below.axhline(0, color=axes.GUIDE, linewidth=0.8)
    label_outputs(below, names_of(records), len(records))
    return ax


def _quantiles(record: FitRecord) -> Floats:
    moments.warn_if_unsound(record, is_for_mean=True)
    return shown_quantiles(record, _SPREAD_POINTS)


def _scale_response(ax: Any, records: Sequence[FitRecord]) -> None:
    if len({record.yscale.sign for record in records}) == 1:
        axes.scale_response(ax, records[0])


def has_quick_indices(records: Sequence[FitRecord]) -> bool:
    """Whether Sobol indices are cheap enough to draw unasked. On a log scale each needs a simulation."""
    return not any(record.yscale.is_log for record in records) and any(map(has_sobol_indices, records))


def _draw_indices(records: Sequence[FitRecord], ax: Any) -> Any:
    space = records[0].model.space
    plots.require_kind(records[0], "sobol")
    first, total = np.stack(for_each(records, _indices), axis=-1)
    ax = plots.plot_sobol(*(dict(zip(space.labels, part, strict=True)) for part in (first, total)), ax=ax)
    label_outputs(ax, names_of(records), len(records))
    return ax


def _indices(record: FitRecord) -> Floats:
    """A constant output, as the start of a time series often is, leaves a gap."""
    if moments.is_constant(record.model):
        return np.full((2, len(record.model.space)), np.nan)
    moments.warn_if_unsound(record)
    return np.array(moments.sobol_indices(record.surface))


def label_outputs(ax: Any, names: Sequence[str] | None, count: int) -> None:
    """Mark an x axis that runs along the outputs."""
    ax.set_xlabel("output")
    ax.xaxis.get_major_locator().set_params(integer=True)
    if names is not None:
        ticks = np.unique(np.linspace(0, count - 1, _MOST_TICKS).round().astype(int)).tolist()
        ax.set_xticks(ticks, [axes.label(names[place], 16) for place in ticks])
