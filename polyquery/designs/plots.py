"""The plot of a design: its runs, over the variance that they leave in the fit."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from polyquery._types import Floats
from polyquery.designs.criteria.efficiency import variance_of
from polyquery.designs.record import DesignRecord
from polyquery.fitting.specification import Specification
from polyquery.inputs.space import Space
from polyquery.output.plots import literal, new_axes

_RUNS, _VARIANCE, _GUIDE = "C0", "C1", "0.45"
_LABEL = "variance of the fit / of one run"
_BEHIND = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 1}  # a count, on dark shades
_MOST_NUMBERED = 60  # beyond, the counts would cover each other
_SIDE = 101  # points along each side of a contour plot
_CELLS = 24  # along each side, which leaves several points of a region's rule in each
_Variance = Callable[[Floats], Floats]


def plot_design(record: DesignRecord, title: str, ax: Any) -> Any:
    ax, spec, points, variance = new_axes(ax), record.spec, record.rows, _variance(record)
    space, axes = spec.space, _axes(spec.space)
    is_box = space.region is None and all(variable.levels is None for variable in space.variables)
    if variance is None:
        _draw_bare(ax, points, axes)
    elif len(axes) == 1:
        _draw_curve(ax, spec, points, variance, axes[0], is_box)
    elif is_box:
        _draw_slice(ax, spec, points, variance)
        title += "\nall runs, over the variance with the other variables at their centres" * (len(space) > 2)
    else:
        _draw_cells(ax, space, points, variance, axes)
        is_projected = len(space) - bool(space.mixture) > 2
        title += "\nall runs, over the largest variance that the other variables give" * is_projected
    for j, letter in zip(axes, "xy", strict=False):
        _name_axis(ax, letter, spec, j)
    ax.set_title(title, fontsize="medium", loc="left")
    return ax


def _variance(record: DesignRecord) -> _Variance | None:
    """There is none without a degree, or where the runs leave a term undetermined."""
    if not record.spec.is_fixed or record.is_singular:
        return None
    return variance_of(record.spec, record.rows, blocks=record.block_places)


def _axes(space: Space) -> list[int]:
    """The first two variables that are free to vary, with numbers before categories."""
    free = [j for j in range(len(space)) if j not in space.mixture[-1:]]
    return sorted(free, key=lambda j: space.variables[j].is_category)[:2]


def _name_axis(ax: Any, letter: str, spec: Specification, j: int) -> None:
    variable = spec.space.variables[j]
    ax.set(**{f"{letter}label": literal(spec.space.labels[j]), f"{letter}scale": _scale(spec, j)})
    if variable.is_category:
        getattr(ax, f"set_{letter}ticks")(variable.codes, list(map(literal, variable.law["levels"])))


def _scale(spec: Specification, j: int) -> str:
    variable = spec.space.variables[j]
    return "log" if variable.transform == "log" and variable.support[0] >= 0 else "linear"


def _across(spec: Specification, points: Floats, j: int, count: int) -> Floats:
    """Values of one variable that span its window and its runs."""
    ends = np.append(spec.space.variables[j].window, points[:, j])
    if _scale(spec, j) == "log":
        return np.geomspace(ends.min(), ends.max(), count)
    return np.interp(-np.cos(np.linspace(0, math.pi, count)), [-1, 1], [ends.min(), ends.max()])


def _draw_bare(ax: Any, points: Floats, axes: list[int]) -> None:
    """Only the runs. In one variable, their height is their number."""
    distinct, counts = np.unique(points[:, axes], axis=0, return_counts=True)
    if len(axes) > 1:
        _draw_runs(ax, distinct[:, 0], distinct[:, 1], counts)
        return
    ax.vlines(distinct[:, 0], 0, counts, color=_RUNS, linewidth=0.8, alpha=0.5)
    _draw_runs(ax, distinct[:, 0], counts, np.ones_like(counts))
    ax.set(ylabel="runs", ylim=(0, counts.max() + 1))
    ax.locator_params(axis="y", integer=True)


def _draw_curve(
    ax: Any, spec: Specification, points: Floats, variance: _Variance, j: int, is_box: bool
) -> None:
    """Where only some values are allowed, the variance is drawn as dots at those."""
    if is_box:
        grid = _across(spec, points, 0, max(400, 8 * len(spec.terms)))[:, None]
    else:
        grid = np.unique(spec.space.rule[0], axis=0)
    distinct, counts = np.unique(points, axis=0, return_counts=True)
    values, heights, distinct = variance(grid), variance(distinct), distinct[:, [j]]
    style = (
        {"linewidth": 1.6}
        if is_box
        else {"linestyle": "", "marker": ".", "markersize": 3 if len(grid) > 100 else 14}
    )
    ax.plot(grid[:, j], values, color=_VARIANCE, label="variance", **style)
    ax.axhline(len(spec.terms) / len(points), color=_GUIDE, linestyle=":", label="lowest possible peak")
    ax.vlines(distinct[:, 0], 0, heights, color=_RUNS, linewidth=0.8, alpha=0.5)
    _draw_runs(ax, distinct[:, 0], heights, counts)
    if values.max() > 20 * np.median(values):  # as in the tails of a distribution
        ax.set_yscale("log")
    else:
        ax.set_ylim(0, 1.25 * values.max())
    ax.set_ylabel(_LABEL)
    ax.legend(fontsize="small", loc="upper center", ncols=3)


def _draw_slice(ax: Any, spec: Specification, points: Floats, variance: _Variance) -> None:
    from matplotlib.ticker import MaxNLocator

    across, up = np.meshgrid(_across(spec, points, 0, _SIDE), _across(spec, points, 1, _SIDE))
    centres = [v.centre + v.scale * (v.transform == "log") for v in spec.space.variables[2:]]
    grid = np.column_stack([across.ravel(), up.ravel(), np.tile(centres, (across.size, 1))])
    values = variance(grid).reshape(across.shape)
    levels = MaxNLocator(16).tick_values(0, min(values.max(), 5 * np.median(values)))
    shades = ax.contourf(across, up, values, levels, cmap="Oranges", extend="max")
    ax.figure.colorbar(shades, ax=ax, label=_LABEL)
    _draw_on_top(ax, points, [0, 1])


def _draw_cells(ax: Any, space: Space, points: Floats, variance: _Variance, axes: list[int]) -> None:
    """The largest variance among the allowed points of each cell. A cell that has none stays blank."""
    allowed = np.vstack([space.rule[0], points])
    edges = [_cell_edges(allowed[:, j]) for j in axes]
    cells = tuple(np.searchsorted(ends[1:-1], allowed[:, j]) for ends, j in zip(edges, axes, strict=True))
    largest = np.full([len(ends) - 1 for ends in edges], np.nan)
    np.fmax.at(largest, cells, variance(allowed))
    shades = ax.pcolormesh(*edges, largest.T, cmap="Oranges", vmin=0)
    ax.figure.colorbar(shades, ax=ax, label=_LABEL)
    _draw_on_top(ax, points, axes)


def _cell_edges(x: Floats) -> Floats:
    """Around each value if there are few, and else evenly spaced."""
    if len(values := np.unique(x)) > _CELLS:
        return np.linspace(values[0], values[-1], _CELLS + 1)
    reach = np.diff(values).min() / 2 if len(values) > 1 else 0.5
    return np.concatenate([[values[0] - reach], (values[:-1] + values[1:]) / 2, [values[-1] + reach]])


def _draw_on_top(ax: Any, points: Floats, axes: list[int]) -> None:
    _draw_bare(ax, points, axes)
    ax.use_sticky_edges = False
    ax.margins(0.06)


def _draw_runs(ax: Any, x: Floats, y: Floats, counts: Any) -> None:
    ax.plot(
        x, y, "o", color=_RUNS, markeredgecolor="white", markersize=8 if len(x) < 100 else 4, label="runs"
    )
    if np.count_nonzero(counts > 1) <= _MOST_NUMBERED:
        for j in np.flatnonzero(counts > 1):
            ax.annotate(
                f"×{counts[j]}", (x[j], y[j]), (0, 7), textcoords="offset points", ha="center", bbox=_BEHIND
            )
