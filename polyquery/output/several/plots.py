"""Pictures of several outputs: a panel for each of a few, or the curve that many of them make."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from polyquery import _checks
from polyquery.analysis import moments
from polyquery.errors import BadValueError, argument
from polyquery.models.record import FitRecord
from polyquery.output import plots
from polyquery.output.plots import axes
from polyquery.output.plots.samples import Samples
from polyquery.output.plots.sections import across
from polyquery.output.several.gathering import for_each, labels_of, names_of

MOST_PANELS = 12
_PANEL_SIZE = 5.2, 4.0  # inches
_MOST_TICKS = 6
_CURVE_POINTS = 400


def plot_fits(records: Sequence[FitRecord], ax: Any, kind: str | None) -> Any:
    """Draw the "spread" along the outputs, or a panel of one fit's kind for each. Return the main axes."""
    if kind is not None:
        _checks.choice("kind", kind, ["spread", "all", *plots.KINDS])
    is_usual = kind in (None, "all")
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
    if may_resize and ax.figure.axes == [ax] and ax.figure is ax.figure.figure:
        ax.figure.set_layout_engine("constrained")
        ax.figure.set_size_inches(columns * _PANEL_SIZE[0], -(-len(records) // columns) * _PANEL_SIZE[1])
    panels = axes.divided(ax, len(records), columns)
    for record, label, panel in zip(records, labels_of(records), panels, strict=True):
        plots.plot_fit(replace(record, response=label), panel, kind or _usual_kind(record))
        title = panel.get_title("left")
        panel.set_title("\n".join(filter(None, [axes.label(label), title])), fontsize="medium", loc="left")
    return ax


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
    ax.legend(**axes.SMALL_LEGEND)
    return ax


def _draw_spread(records: Sequence[FitRecord], ax: Any) -> Any:
    """Each output's mean and standard deviation over the domain, above the fits' errors."""
    mean, deviation = np.transpose(for_each(records, _mean_and_deviation))
    places = np.arange(len(records))
    style = {"color": axes.FIT, "alpha": 0.25, "linewidth": 0, "label": "± one standard deviation"}
    ax.fill_between(places, mean - deviation, mean + deviation, **style)
    ax.plot(places, mean, color=axes.FIT, label="mean")
    ax.set_ylabel("y")
    ax.legend(**axes.SMALL_LEGEND)
    axes.set_title(ax, f"{len(records):,} outputs, and their spread over the domain")
    ax.tick_params(labelbottom=False)
    below = axes.beside(ax, "bottom", 0.38, 0.25, sharex=ax)
    below.plot(places, [record.error for record in records], color=axes.DATA)
    below.set_ylabel("error")
    below.set_ylim(bottom=0)
    label_outputs(below, names_of(records), len(records))
    return ax


def _mean_and_deviation(record: FitRecord) -> tuple[float, float]:
    moments.warn_if_unsound(record, is_for_mean=True)
    return moments.mean(record.surface), moments.standard_deviation(record.surface)


def label_outputs(ax: Any, names: Sequence[str] | None, count: int) -> None:
    """Mark an x axis that runs along the outputs."""
    ax.set_xlabel("output")
    ax.xaxis.get_major_locator().set_params(integer=True)
    if names is not None:
        ticks = np.unique(np.linspace(0, count - 1, _MOST_TICKS).round().astype(int)).tolist()
        ax.set_xticks(ticks, [axes.label(names[place], 16) for place in ticks])
