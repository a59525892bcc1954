"""Sobol indices as bars, or for several outputs as lines along them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from polyquery._types import Floats
from polyquery.analysis.variance import moments
from polyquery.models.record import FitRecord
from polyquery.output.plots.axes import DATA, SMALL_LEGEND, label, new_axes, set_title

_MOST_BARS, _MOST_LINES = 20, 8
_MOST_MARKED = 20  # outputs that get a dot each
_LONGEST_NAME = 20  # characters, beside a bar


def draw_indices(record: FitRecord, ax: Any) -> None:
    moments.warn_if_unsound(record)
    plot_sobol(*map(record.model.space.by_name, moments.sobol_indices(record.surface)), ax=ax)


def plot_sobol(*indices: Any, ax: Any) -> Any:
    """The variables that matter most, from the first-order and the total indices."""
    ax = new_axes(ax)
    is_named = isinstance(indices[0], Mapping)
    first, total = (np.array(list(part.values()) if is_named else part) for part in indices)
    names = list(indices[0]) if is_named else [f"x{j + 1}" for j in range(len(total))]
    (_draw_bars if total.ndim == 1 else _draw_lines)(ax, names, first, total)
    return ax


def _draw_bars(ax: Any, names: list[str], first: Floats, total: Floats) -> None:
    order = np.argsort(-total, kind="stable")[:_MOST_BARS]
    places = np.arange(len(order))
    ax.barh(places, total[order], 0.7, color=DATA, alpha=0.35, label="total")
    ax.barh(places, first[order], 0.7, color=DATA, label="first order")
    ax.set_yticks(places, [label(names[j], _LONGEST_NAME) for j in order])
    ax.set(xlabel="Sobol index", xlim=(0, None), ylim=(len(order) - 0.4, -0.6))
    ax.legend(loc="lower right", fontsize="small")


def _draw_lines(ax: Any, names: list[str], first: Floats, total: Floats) -> None:
    """The gap between a variable's two lines is what it does together with others."""
    order = np.argsort(-np.nan_to_num(total).max(axis=1), kind="stable")[:_MOST_LINES]
    places = np.arange(total.shape[1])
    marker = "o" if len(places) <= _MOST_MARKED else ""
    for number, j in enumerate(order):
        colour = f"C{number}"
        ax.plot(total[j], color=colour, marker=marker, markersize=4, label=label(names[j], _LONGEST_NAME))
        ax.plot(first[j], color=colour, linestyle="--", linewidth=1)
        ax.fill_between(places, first[j], total[j], color=colour, alpha=0.12, linewidth=0)
    ax.set(xlabel="output", ylabel="Sobol index", ylim=(0, None))
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.legend(**SMALL_LEGEND)
    which = f" of the {len(order)} variables that matter most" * (len(order) < len(names))
    set_title(ax, f"total and, dashed, first-order indices{which}")
