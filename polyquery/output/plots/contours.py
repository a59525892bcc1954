"""Contours of a surface over its allowed region: in two variables, or on the triangle of a mixture."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from polyquery._types import Floats
from polyquery.inputs.space import Space
from polyquery.models.record import FitRecord
from polyquery.output.optima import optima_of
from polyquery.output.plots import axes
from polyquery.output.plots.samples import Samples
from polyquery.output.plots.sections import Anchor, between, by_influence, is_drawn, is_listed, moved

_SIDE = 161  # points of the grid, each way; a region's edge is drawn to within one step
_LEVELS = 12
_MOST_DOTS = 1000  # more samples would hide the contours
_CORNERS = np.array([[0.5, math.sqrt(0.75)], [0.0, 0.0], [1.0, 0.0]])  # of the triangle, from the top
_WORTH_ZOOMING = (
    0.2  # the part of a mixture that its lower bounds take, from which the triangle leaves it out
)
_TRIANGLE_STEPS = 5  # between its grid lines


@dataclass(frozen=True)
class _Plane:
    """Two variables, or three components that share an amount above their `low` values."""

    places: tuple[int, ...]
    low: tuple[float, ...] = ()
    amount: float = 1.0

    @property
    def is_triangle(self) -> bool:
        return len(self.places) == len(_CORNERS)

    def on_page(self, points: Floats) -> Floats:
        """The two coordinates of each point, as rows."""
        shown = points[:, self.places]
        return ((shown - self.low) @ _CORNERS / self.amount if self.is_triangle else shown).T


def has_plane(space: Space) -> bool:
    if is_listed(space):  # its points lie in one plane only if there is no other
        return len(space) - bool(space.mixture) == len(_free(space)) == 2
    return len(_free(space)) >= 2


def _free(space: Space) -> list[int]:
    """The numeric variables, but for a mixture's last component, which follows from the others."""
    return [j for j, v in enumerate(space.variables) if not v.is_category and j not in space.mixture[-1:]]


def draw_contours(record: FitRecord, ax: Any) -> None:
    space, anchor = record.model.space, Anchor.of(record)
    plane = _plane(record, anchor)
    if space.region is not None and space.region.listed is not None:
        colours = ax.scatter(*plane.on_page(space.region.listed), 9, record.model(space.region.listed))
    else:
        colours = _fill(record, ax, plane, _grid(space, anchor, plane))
    _draw_colour_bar(record, ax, colours, 0.8 if plane.is_triangle else 1)
    follower = space.mixture if len(space.mixture) == 2 and {*space.mixture} & {*plane.places} else ()
    held = anchor.holding(space, (*plane.places, *follower))
    _draw_marks(record, ax, plane, anchor, is_whole=not held)
    if plane.is_triangle:
        _frame_triangle(ax, space, plane)
    else:
        ax.set(xlabel=axes.variable_label(space, plane.places[0]))
        ax.set(ylabel=axes.variable_label(space, plane.places[1]))
        for which, place in zip("xy", plane.places, strict=True):
            if space.variables[place].is_log_scale:
                axes.make_logarithmic(ax, which)
    region = "" if space.region is None else " over the allowed region"
    axes.set_title(ax, f"contours{region}" + (held and f"; {held}"))


def _draw_colour_bar(record: FitRecord, ax: Any, colours: Any, shrink: float) -> None:
    """The colours follow the polynomial, and the ticks are in the user's units."""
    bar, scale = (
        ax.figure.colorbar(colours, ax=ax, label=axes.response_label(record), shrink=shrink),
        record.yscale,
    )
    if scale.is_log:
        ticks = scale.sign * axes.log_ticks(*np.exp(np.sort([bar.vmin, bar.vmax])))
        bar.set_ticks(scale.fitted(ticks), labels=list(map(axes.tick_text, ticks)))
        if scale.sign < 0:
            bar.ax.invert_yaxis()
            colours.set_cmap(colours.get_cmap().reversed())


def _plane(record: FitRecord, anchor: Anchor) -> _Plane:
    """The plane of the two variables that matter most. For a mixture, that of its largest components."""
    space, ranked = record.model.space, by_influence(record)
    if len(space.mixture) >= len(_CORNERS):
        components = sorted(
            (j for j in ranked if j in space.mixture),
            key=lambda j: space.variables[j].support[0] - anchor.point[j],
        )
        places = sorted(components[: len(_CORNERS)])
        low, total = np.array([space.variables[j].support[0] for j in places]), anchor.point[places].sum()
        low *= _WORTH_ZOOMING * total < low.sum() < total
        return _Plane(tuple(places), tuple(low), float(total - low.sum()))
    return _Plane(tuple(sorted([j for j in ranked if j in _free(space)][:2])))


def _grid(space: Space, anchor: Anchor, plane: _Plane) -> Floats:
    """A square grid of points. On a triangle, its rows shrink towards the top corner."""
    points, steps = np.tile(anchor.point, (_SIDE**2, 1)), np.linspace(0, 1, _SIDE)
    first, second = (part.ravel() for part in np.meshgrid(steps, steps))
    if plane.is_triangle:
        shares = np.column_stack([first, (1 - first) * second, (1 - first) * (1 - second)])
        points[:, plane.places] = plane.amount * shares + plane.low
        return points
    for place, part in zip(plane.places, (first, second), strict=True):
        variable = space.variables[place]
        points = moved(space, points, place, between(variable, *variable.window, 2 * part - 1))
    return points


def _fill(record: FitRecord, ax: Any, plane: _Plane, points: Floats) -> Any:
    is_allowed = is_drawn(record.model.space, points)
    values = np.ma.masked_where(~is_allowed, record.model(points)).reshape(_SIDE, _SIDE)
    x, y = plane.on_page(points).reshape(2, _SIDE, _SIDE)
    if not is_allowed.any() or np.ptp(values.compressed()) <= record.model.tolerance(0):
        # Rounding would be drawn as a landscape.
        middle = float(values.mean()) if is_allowed.any() else 0.0
        reach = 0.01 * abs(middle) or 1.0
        return ax.contourf(x, y, values.filled(np.nan), [middle - reach, middle + reach])
    filled = ax.contourf(x, y, values, _LEVELS)
    ax.contour(x, y, values, filled.levels, colors="white", linewidths=0.4, linestyles="solid", alpha=0.6)
    return filled


def _draw_marks(record: FitRecord, ax: Any, plane: _Plane, anchor: Anchor, is_whole: bool) -> None:
    """The optima and the samples that lie in the plane: all of them if it is the whole space."""
    samples = Samples.of(record)
    if is_whole and 0 < len(samples) <= _MOST_DOTS:
        style = axes.dots(len(samples), "white") | {"markeredgecolor": "black", "markeredgewidth": 0.6}
        ax.plot(*plane.on_page(samples.points), label=samples.legend, clip_on=False, **style)
    if is_whole and samples.failures:
        failed = samples.failed_points(record.model.space)
        ax.plot(
            *plane.on_page(failed), "x", color=axes.FAILED, clip_on=False, label=f"{len(failed):,} failed"
        )
    for name, optimum in optima_of(record).items():
        if is_whole or name == anchor.name:
            ax.plot(*plane.on_page(optimum.point[None]), **axes.mark(name))
    if ax.get_legend_handles_labels()[0]:
        below = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.02 if plane.is_triangle else -0.16)}
        ax.legend(ncols=4, frameon=False, fontsize="small", handletextpad=0.2, columnspacing=1, **below)


def _frame_triangle(ax: Any, space: Space, plane: _Plane) -> None:
    """Each corner has the most of one component, and the grid lines have less of it in equal steps."""
    ax.fill(*_CORNERS.T, facecolor="none", edgecolor="black", linewidth=0.8)
    for corner, place in enumerate(plane.places):
        own, following, other = np.roll(_CORNERS, -corner, axis=0)
        outwards = (own + following) / 2 - other
        for part in np.arange(1, _TRIANGLE_STEPS) / _TRIANGLE_STEPS:
            ends = part * own + (1 - part) * np.array([following, other])
            ax.plot(*ends.T, color="0.3", linewidth=0.4, linestyle=":")
            tick = ends[0] + (0.04 if corner == 1 else 0.06) * outwards
            ax.text(
                *tick,
                f"{plane.low[corner] + part * plane.amount:.3g}",
                ha="center",
                va="center",
                fontsize="x-small",
            )
        name = f"{axes.variable_label(space, place, 20)} = {plane.low[corner] + plane.amount:.3g}"
        align = ("center", "left", "right")[corner]
        spot = own + ((0, 0.07), (-0.08, -0.11), (0.08, -0.11))[corner]
        ax.text(*spot, name, ha=align, va="center")
    ax.set(xlim=(-0.08, 1.08), ylim=(-0.15, 0.98), aspect="equal")
    ax.set_axis_off()
