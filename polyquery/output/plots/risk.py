"""What the inputs' distributions do to the output: its own distribution, and each variable's main effect."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from polyquery._types import Floats
from polyquery.analysis.chances.risk import SHOWN_SHARES, Risk, shown_quantiles
from polyquery.analysis.variance import moments
from polyquery.analysis.variance.sensitivity import main_effect
from polyquery.models.record import FitRecord
from polyquery.output.plots import axes
from polyquery.output.plots.sections import across

_POINTS, _BINS = 1 << 16, 60
_LEFT_OUT = 1e-3  # the chance beyond either end of the histogram
_MOST_PANELS, _EFFECT_POINTS = 6, 41


def draw_distribution(record: FitRecord, ax: Any) -> None:
    """A histogram, or a bar for each of a few values, with the quantiles of the summary."""
    moments.warn_if_unsound(record)
    risk, scale = Risk(record, _POINTS), record.yscale
    values, masses = scale.fitted(risk.bulk.values), risk.bulk.masses
    ends = np.quantile(values, [_LEFT_OUT, 1 - _LEFT_OUT], weights=masses, method="inverted_cdf")
    single = risk.single_values()
    if single is not None and len(single[0]) <= _BINS:
        ax.vlines(single[0], 0, single[1], axes.DATA, linewidth=4)
        ax.set_ylabel("chance")
    else:
        chances, edges = np.histogram(values, _BINS, tuple(ends), weights=masses)
        heights = chances / np.diff(edges) * (math.log(10) if scale.is_log else 1)
        ax.stairs(heights, scale.natural(edges), fill=True, color=axes.DATA, alpha=0.6)
        ax.set_ylabel("chance per decade" if scale.is_log else "density")
    _mark_quantiles(ax, shown_quantiles(record))
    ax.set(xlabel=axes.response_label(record), ylim=(0, None))
    axes.scale_response(ax, record, "x")
    is_uniform = all(variable.is_interval for variable in record.model.space.variables)
    axes.set_title(ax, "distribution of the fit's values" + ", for uniform inputs" * is_uniform)


def _mark_quantiles(ax: Any, quantiles: Floats) -> None:
    for share, value, style in zip(SHOWN_SHARES, quantiles, (":", "-", "--"), strict=True):
        ax.axvline(value, color=axes.FIT, linestyle=style, linewidth=1.3, label=f"{share:.0%}: {value:.4g}")
    ax.legend(title="quantiles", **axes.SMALL_LEGEND)


def draw_main_effects(record: FitRecord, ax: Any) -> None:
    """A panel for each of the variables that matter most alone, with the others averaged out."""
    moments.warn_if_unsound(record)
    surface, space = record.surface, record.model.space
    ranked = np.argsort(-surface.variance_parts().alone, kind="stable").tolist()
    places = sorted([j for j in ranked if not space.variables[j].is_constant][:_MOST_PANELS])
    columns = min(2 if len(places) == 4 else 3, len(places))
    panels = axes.divided(ax, len(places), columns, sharey=ax)
    for panel, place in zip(panels, places, strict=True):
        variable = space.variables[place]
        is_apart = variable.is_category or 0 < len(variable.levels or ()) <= _EFFECT_POINTS
        values = np.array(variable.codes, float) if is_apart else across(variable, _EFFECT_POINTS)
        style = "o" if variable.is_category else "o-" if is_apart else "-"
        panel.plot(axes.on_axis(space, values), main_effect(surface, place, values), style, color=axes.DATA)
        panel.axhline(surface.mean(), color=axes.GUIDE, linewidth=0.8)
        panel.locator_params(axis="x", nbins=9 // columns)
        axes.label_x(panel, space, place, 48 // columns)
    axes.scale_response(ax, record)
    axes.label_rows(panels, columns, axes.response_label(record))
    which = f" of the {len(places)} variables that matter most" if len(places) < len(space) else ""
    titled, loc = (panels[1], "center") if columns > 2 else (ax, "left")
    axes.set_title(titled, f"main effects{which}; others averaged out", loc)
