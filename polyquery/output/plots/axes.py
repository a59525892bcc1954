"""Axes, their texts, and the colours that all plots share."""

from __future__ import annotations

import textwrap
from typing import Any

import numpy as np

from polyquery._types import Floats
from polyquery.errors import BadTypeError, argument
from polyquery.inputs.space import Space
from polyquery.models.record import FitRecord
from polyquery.output.wording import one_line, response_name, variable_names

DATA, FIT, FAILED, GUIDE = "C0", "C1", "C3", "0.45"
SMALL_LEGEND = {"fontsize": "small", "title_fontsize": "small", "loc": "best"}
_LONGEST_NAME = 36  # characters; more would not fit beside a panel
_MOST_TICKS = 5  # numeric levels that get one each
_TITLE_WIDTH, _TITLE_LINES = 56, 3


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
    return figure(figsize=(8, 5.5), layout="constrained").add_subplot()


def literal(text: str) -> str:
    """A user's text, which matplotlib must not read as mathematics, nor as a label to hide."""
    return " " * text.startswith("_") + one_line(text).replace("$", r"\$")


def label(name: str, longest: int = _LONGEST_NAME) -> str:
    """A name as literal text. A long one loses its middle, since names often differ only at their ends."""
    half = longest // 2
    return literal(name if len(name) <= longest else f"{name[:half]}…{name[1 - half :]}")


def response_label(record: FitRecord) -> str:
    units = record.model.space.units
    return label(response_name(record)) + (f" ({literal(units.y)})" if units and units.y else "")


def variable_label(space: Space, place: int, longest: int = _LONGEST_NAME) -> str:
    unit = space.units and space.units.x[place]
    return label(variable_names(space)[place], longest) + (f" ({literal(unit)})" if unit else "")


def set_title(ax: Any, text: str, loc: str = "left") -> None:
    lines = textwrap.wrap(
        one_line(text).replace(" = ", "\xa0=\xa0"), _TITLE_WIDTH, max_lines=_TITLE_LINES, placeholder=" …"
    )
    ax.set_title("\n".join(map(literal, lines)), fontsize="medium", loc=loc)


def on_axis(space: Space, values: Floats) -> Any:
    """A variable's values as matplotlib takes them: as dates, where they count those."""
    return space.clock.times(values) if space.clock and space.clock.has_dates else values


def scale_response(ax: Any, record: FitRecord, which: str = "y") -> None:
    """Give an axis the fit's own scale, once all is drawn."""
    if record.yscale.is_log:
        make_logarithmic(ax, which, record.yscale.sign)


def make_logarithmic(ax: Any, which: str, sign: int = 1) -> None:
    """For values of one sign. Ticks are plain numbers, and few enough for a narrow panel."""
    from matplotlib import ticker

    def forward(values: Floats) -> Floats:
        return -np.log10(np.maximum(-values, np.finfo(float).tiny))

    set_scale = getattr(ax, f"set_{which}scale")
    if sign > 0:
        set_scale("log")
    else:
        set_scale("function", functions=(forward, lambda values: -(10.0**-values)))
    ax.autoscale_view()
    axis = getattr(ax, f"{which}axis")
    ticks = sign * log_ticks(*np.sort(np.abs(axis.get_view_interval())))
    axis.set_major_locator(ticker.FixedLocator(ticks.tolist()))
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: tick_text(value)))
    axis.set_minor_formatter(ticker.NullFormatter())


def log_ticks(low: float, high: float) -> Floats:
    """Round numbers between two positive ones: even steps, or 1 and 3 times the decades, or those alone."""
    from matplotlib import ticker

    decades = np.log10(high) - np.log10(low)
    locator: ticker.Locator
    if decades < 1:
        locator = ticker.MaxNLocator(_MOST_TICKS - 1, steps=[1, 2, 5, 10])
    else:
        locator = ticker.LogLocator(subs=(1,) if decades > 2 else (1, 3), numticks=_MOST_TICKS + 1)
    ticks = np.asarray(locator.tick_values(low, high))
    return ticks[(low <= ticks) & (ticks <= high)]


def tick_text(value: float) -> str:
    return (
        f"{value:.6g}".replace("e+0", "e")
        .replace("e-0", "e-")
        .replace("e+", "e")
        .replace("-", "\N{MINUS SIGN}")
    )


def label_rows(panels: list[Any], columns: int, text: str) -> None:
    """Panels that share their y axis show it only on the left."""
    for number, panel in enumerate(panels):
        panel.tick_params(labelleft=number % columns == 0)
    panels[0].set_ylabel(text)


def label_x(ax: Any, space: Space, place: int, longest: int = _LONGEST_NAME) -> None:
    variable, clock = space.variables[place], space.clock
    if variable.is_log_scale:
        make_logarithmic(ax, "x")
    if clock and clock.has_dates:
        from matplotlib.dates import ConciseDateFormatter

        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
        ax.set_xlabel(label(space.column or ""))
    elif clock:
        ax.set_xlabel(f"{label(space.column)}, {clock}" if space.column else str(clock))
    else:
        ax.set_xlabel(variable_label(space, place, longest))
    if variable.levels is not None and not variable.is_category and len(variable.levels) <= _MOST_TICKS:
        ax.set_xticks(variable.levels)
    if variable.levels is not None and variable.is_category:
        names = [label(str(level), _LONGEST_NAME // 2) for level in variable.levels]
        is_crowded = len(names) * max(map(len, names)) > _LONGEST_NAME // 2
        ax.set_xticks(range(len(names)), names, **({"rotation": 40, "ha": "right"} if is_crowded else {}))
        ax.set_xlim(-0.5, len(names) - 0.5)


def dots(count: int, colour: Any = DATA) -> dict[str, Any]:
    is_crowded = count > 1000
    return {
        "linestyle": "",
        "marker": "o",
        "markersize": 1.8 if is_crowded else 3 if count > 100 else 4.5,
        "markeredgewidth": 0,
        "alpha": 0.5 if is_crowded else 0.9,
        "color": colour,
        "rasterized": is_crowded,
        "zorder": 0.5 if is_crowded else 2.5,
    }


def mark(kind: str) -> dict[str, Any]:
    """The style of the "maximum" or the "minimum", which shows on any colour and on the edge of the axes."""
    shape = {"marker": "*", "markersize": 14} if kind == "maximum" else {"marker": "v", "markersize": 8}
    colours = {"markerfacecolor": FAILED, "markeredgecolor": "white", "markeredgewidth": 0.8}
    return {"linestyle": "", "zorder": 4, "clip_on": False, "label": kind, **shape, **colours}


def beside(ax: Any, side: str, size: float, gap: float, **options: Any) -> Any:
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


def divided(ax: Any, count: int, columns: int, **options: Any) -> list[Any]:
    """So many axes in rows, within the space that `ax` had. The first is `ax`."""
    from matplotlib.gridspec import GridSpec

    if count == 1:
        return [ax]
    shape = -(-count // columns), columns
    if (place := ax.get_subplotspec()) is None:
        left, bottom, right, top = ax.get_position().extents
        grid = GridSpec(*shape, ax.figure, left=left, bottom=bottom, right=right, top=top)
    else:
        grid = place.subgridspec(*shape)
    ax.set_subplotspec(grid[0])
    return [ax, *(ax.figure.add_subplot(grid[i], **options) for i in range(1, count))]
