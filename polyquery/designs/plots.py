"""A picture of a design: its runs, over the variance that they leave in the fit."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from polyquery._types import Floats
from polyquery.designs.efficiency import variance_of
from polyquery.fitting.specification import Specification
from polyquery.output.plots import literal, new_axes

_RUNS, _VARIANCE, _GUIDE = "C0", "C1", "0.45"
_LABEL = "variance of the fit / of one run"
_MOST_NUMBERED = 60  # beyond, the counts would cover each other
_SIDE = 101  # points along each side of a contour plot


def plot_design(spec: Specification, points: Floats, title: str, ax: Any) -> Any:
    ax = new_axes(ax)
    if len(spec.space) == 1:
        _draw_curve(ax, spec, points)
    else:
        _draw_slice(ax, spec, points)
        title += "\nall runs, over the variance with the other variables at their centres" * (
            len(spec.space) > 2
        )
    ax.set(xlabel=literal(spec.space.labels[0]), xscale=_scale(spec, 0))
    ax.set_title(title, fontsize="medium", loc="left")
    return ax


def _scale(spec: Specification, j: int) -> str:
    variable = spec.space.variables[j]
    return "log" if variable.transform == "log" and variable.support[0] >= 0 else "linear"


def _across(spec: Specification, points: Floats, j: int, count: int) -> Floats:
    """Values of one variable that span its window and its runs."""
    ends = np.append(spec.space.variables[j].window, points[:, j])
    if _scale(spec, j) == "log":
        return np.geomspace(ends.min(), ends.max(), count)
    return np.interp(-np.cos(np.linspace(0, math.pi, count)), [-1, 1], [ends.min(), ends.max()])


def _draw_curve(ax: Any, spec: Specification, points: Floats) -> None:
    variance, grid = variance_of(spec, points), _across(spec, points, 0, max(400, 8 * len(spec.terms)))
    distinct, counts = np.unique(points, axis=0, return_counts=True)
    values, heights = variance(grid[:, None]), variance(distinct)
    ax.plot(grid, values, color=_VARIANCE, linewidth=1.6, label="variance")
    ax.axhline(len(spec.terms) / len(points), color=_GUIDE, linestyle=":", label="lowest possible peak")
    ax.vlines(distinct[:, 0], 0, heights, color=_RUNS, linewidth=0.8, alpha=0.5)
    _draw_runs(ax, distinct[:, 0], heights, counts)
    if values.max() > 20 * np.median(values):  # as in the tails of a distribution
        ax.set_yscale("log")
    else:
        ax.set_ylim(0, 1.25 * values.max())
    ax.set_ylabel(_LABEL)
    ax.legend(fontsize="small", loc="upper center", ncols=3)


def _draw_slice(ax: Any, spec: Specification, points: Floats) -> None:
    from matplotlib.ticker import MaxNLocator

    across, up = np.meshgrid(_across(spec, points, 0, _SIDE), _across(spec, points, 1, _SIDE))
    centres = [v.centre + v.scale * (v.transform == "log") for v in spec.space.variables[2:]]
    grid = np.column_stack([across.ravel(), up.ravel(), np.tile(centres, (across.size, 1))])
    values = variance_of(spec, points)(grid).reshape(across.shape)
    levels = MaxNLocator(16).tick_values(0, min(values.max(), 5 * np.median(values)))
    shades = ax.contourf(across, up, values, levels, cmap="Oranges", extend="max")
    ax.figure.colorbar(shades, ax=ax, label=_LABEL)
    distinct, counts = np.unique(points[:, :2], axis=0, return_counts=True)
    _draw_runs(ax, distinct[:, 0], distinct[:, 1], counts)
    ax.use_sticky_edges = False
    ax.margins(0.06)
    ax.set(ylabel=literal(spec.space.labels[1]), yscale=_scale(spec, 1))


def _draw_runs(ax: Any, x: Floats, y: Floats, counts: Any) -> None:
    ax.plot(
        x, y, "o", color=_RUNS, markeredgecolor="white", markersize=8 if len(x) < 100 else 4, label="runs"
    )
    if np.count_nonzero(counts > 1) <= _MOST_NUMBERED:
        for j in np.flatnonzero(counts > 1):
            ax.annotate(f"×{counts[j]}", (x[j], y[j]), (0, 7), textcoords="offset points", ha="center")
