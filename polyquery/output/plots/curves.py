"""A fit along one variable: the curve of a lone one, and slices through a surface."""

from __future__ import annotations

from typing import Any

import numpy as np

from polyquery._types import Floats
from polyquery.analysis.error_bars import function_band, uncertainty
from polyquery.analysis.searches.curves import grids_of_pieces
from polyquery.inputs.space import Space
from polyquery.models.record import FitRecord
from polyquery.output.optima import optima_of
from polyquery.output.plots import axes
from polyquery.output.plots.samples import Samples, draw_residuals
from polyquery.output.plots.sections import Anchor, across, by_influence, is_drawn, is_listed, moved
from polyquery.output.wording import is_of_function

_LEVEL = 0.95
_MOST_SLICES = 6
_MOST_LINES = 10  # as many as there are colours
_SLICE_POINTS = 201
_SPREAD = 0.6  # of the room between two levels
_AT_LEVELS: dict[str, Any] = {"linestyle": "", "marker": "_", "markersize": 18, "markeredgewidth": 2}
_AT_POINTS: dict[str, Any] = {"linestyle": "", "marker": ".", "markersize": 2}


def draw_curve(record: FitRecord, ax: Any) -> None:
    """The samples, and the fit of a lone variable with its band, over the residuals."""
    space, samples = record.model.space, Samples.of(record)
    x = axes.on_axis(space, samples.points[:, 0])
    if len(samples):
        samples.draw(ax, x, samples.y, label=samples.legend + samples.bars)
    grid = across(space.variables[0], max(400, 8 * len(record.model.terms)), samples.points)[:, None]
    if record.model.has_pieces:
        grid = _with_breaks(record, ax, grid[:, 0])[:, None]
    if space.region is not None and space.region.listed is not None:
        grid = space.region.listed
    _draw_line(record, ax, grid, 0, axes.FIT, "fit", f"{_LEVEL:.0%} band")
    for name, optimum in ({} if is_of_function(record) else optima_of(record)).items():
        if not optimum.on_boundary and not space.categories:
            ax.plot(axes.on_axis(space, optimum.point), [optimum.value], **axes.mark(name))
    if samples.failures:
        failed = samples.failed_points(space).ravel()
        style = {
            "color": axes.FAILED,
            "transform": ax.get_xaxis_transform(),
            "label": f"{len(failed):,} failed",
        }
        ax.plot(axes.on_axis(space, failed), np.full(len(failed), 0.03), "x", **style)
    ax.set_ylabel(axes.response_label(record))
    axes.scale_response(ax, record)
    ax.legend(fontsize="small", loc="best")
    if len(samples):
        ax.tick_params(labelbottom=False)
        ax.xaxis.get_offset_text().set_visible(False)
        ax = axes.beside(ax, "bottom", 0.38, 0.25, sharex=ax)
        draw_residuals(ax, samples, x)
        if function_band.has_band(record) and not (space.categories or is_listed(space)):
            reach = np.where(is_drawn(space, grid), function_band.reach(record, grid, _LEVEL), np.nan)
            ax.fill_between(grid[:, 0], -reach, reach, color=axes.FIT, alpha=0.2, linewidth=0)
    axes.label_x(ax, space, 0)


def _with_breaks(record: FitRecord, ax: Any, x: Floats) -> Floats:
    """Mark the breaks on the axis, and add points so that even a short piece is drawn, and a jump upright."""
    model = record.model
    marks = axes.on_axis(model.space, model.breaks[1:-1])
    style = {"color": axes.FIT, "transform": ax.get_xaxis_transform(), "label": "breaks"}
    ax.plot(marks, np.zeros(len(marks)), "|", markersize=12, **style)
    return x if is_listed(model.space) else np.union1d(x, grids_of_pieces(model, 2 * model.degree + 2))


def _sliced_variables(record: FitRecord) -> tuple[list[int], int | None]:
    """The places of the variables that get a panel, and of the category that gets a line a level."""
    variables, ranked = record.model.space.variables, by_influence(record)
    few = (j for j in ranked if variables[j].is_category and len(variables[j].levels or ()) <= _MOST_LINES)
    category = next(few, None)
    return sorted(
        [j for j in ranked if j != category and not variables[j].is_constant][:_MOST_SLICES]
    ), category


def draw_slices(record: FitRecord, ax: Any) -> None:
    """A panel for each of the variables that matter most, with the others held."""
    space, anchor = record.model.space, Anchor.of(record)
    places, category = _sliced_variables(record)
    columns = 2 if len(places) in (2, 4) else 3
    panels = axes.divided(ax, len(places), columns, sharey=ax)
    for panel, place in zip(panels, places, strict=True):
        _draw_slice(record, panel, anchor, place, category)
        panel.locator_params(axis="x", nbins=9 // min(columns, len(places)))
        axes.label_x(panel, space, place, 48 // min(columns, len(places)))
    axes.scale_response(ax, record)
    axes.label_rows(panels, columns, axes.response_label(record))
    if category is not None:
        handles, names = ax.get_legend_handles_labels()
        panels[-1].legend(handles, names, title=axes.variable_label(space, category, 20), **axes.SMALL_LEGEND)
    # A title that starts over a narrow panel would push the next one aside.
    titled, loc = (panels[1], "center") if min(columns, len(places)) > 2 else (ax, "left")
    axes.set_title(titled, _about_slices(record, anchor, places, category), loc)


def _about_slices(record: FitRecord, anchor: Anchor, places: list[int], category: int | None) -> str:
    space = record.model.space
    band = f", with {_LEVEL:.0%} bands" if uncertainty.has_sound_band(record) else ""
    if len(space) == 2 and category is not None:
        return f"the fit at each level{band}{Samples.of(record).bars}"
    left_out = len(space) - len(places) - (category is not None)
    which = f" in the {len(places)} variables that matter most" if left_out else ""
    rest = "; the other components make up the rest" if space.mixture else ""
    return f"slices{which}{band}; others held at the {anchor.name}{rest}"


def _draw_slice(record: FitRecord, ax: Any, anchor: Anchor, place: int, category: int | None) -> None:
    space = record.model.space
    points = moved(space, anchor.point, place, across(space.variables[place], _SLICE_POINTS))
    if space.region is not None and not space.variables[place].is_category:
        ax.set_xlim(space.variables[place].window)  # so that it shows where the region ends
    if category is None:
        _draw_line(record, ax, points, place, axes.DATA)
    else:
        _draw_levels(record, ax, points, place, category)
    if anchor.name != "centre":
        offset = 0.0 if category is None else _offset(space, place, category, anchor.point[category])
        ax.plot(anchor.point[place] + offset, record.surface(anchor.point[None]), **axes.mark(anchor.name))


def _draw_levels(record: FitRecord, ax: Any, points: Floats, place: int, category: int) -> None:
    """A line for each level. The samples show too where no variable is held, since they then lie on these."""
    space = record.model.space
    samples = Samples.of(record) if len(space) == 2 else None
    for code, level in enumerate(space.variables[category].levels or ()):
        at_level = moved(space, points, category, np.full(len(points), code))
        offset = _offset(space, place, category, code)
        _draw_line(record, ax, at_level, place, f"C{code}", axes.label(str(level), 20), offset=offset)
        if samples:
            is_at_level = samples.points[:, category] == code
            samples.draw(ax, samples.points[:, place] + offset, samples.y, is_at_level, f"C{code}")


def _offset(space: Space, place: int, category: int, code: float) -> float:
    """Over the levels of another category, those of this one stand side by side."""
    count = len(space.variables[category].levels or ())
    return _SPREAD * ((code + 0.5) / count - 0.5) if space.variables[place].is_category else 0.0


def _draw_line(
    record: FitRecord,
    ax: Any,
    points: Floats,
    place: int,
    colour: str,
    name: str = "",
    band_name: str = "",
    offset: float = 0.0,
) -> None:
    """The fit and its band at those of the points that are allowed."""
    space, variable = record.model.space, record.model.space.variables[place]
    hidden, x = np.where(is_drawn(space, points), 0.0, np.nan), axes.on_axis(space, points[:, place] + offset)
    is_apart = variable.is_category or is_listed(space)
    style = _AT_LEVELS if variable.is_category else _AT_POINTS if is_apart else {}
    ax.plot(x, record.surface(points) + hidden, color=colour, linewidth=1.6, label=name, **style)
    if not uncertainty.has_sound_band(record):
        return
    low, high = (limit + hidden for limit in record.yscale.limits(*uncertainty.band(record, points, _LEVEL)))
    if is_apart:
        ax.vlines(x, low, high, colour, alpha=0.25, linewidth=7, label=band_name)
    else:
        ax.fill_between(x, low, high, color=colour, alpha=0.2, linewidth=0, label=band_name)
