"""Sobol indices as bars."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from polyquery.analysis import moments
from polyquery.models.record import FitRecord
from polyquery.output.plots.axes import DATA, label, new_axes

_MOST_BARS = 20
_LONGEST_NAME = 20  # characters, beside a bar


def draw_indices(record: FitRecord, ax: Any) -> None:
    moments.warn_if_unsound(record)
    plot_sobol(*map(record.model.space.by_name, moments.sobol_indices(record.model)), ax=ax)


def plot_sobol(*indices: Any, ax: Any) -> Any:
    """Bars for the variables that matter most, from the first-order and the total indices."""
    ax = new_axes(ax)
    is_named = isinstance(indices[0], Mapping)
    first, total = (np.array(list(part.values()) if is_named else part) for part in indices)
    names = list(indices[0]) if is_named else [f"x{j + 1}" for j in range(len(total))]
    order = np.argsort(-total, kind="stable")[:_MOST_BARS]
    places = np.arange(len(order))
    ax.barh(places, total[order], 0.7, color=DATA, alpha=0.35, label="total")
    ax.barh(places, first[order], 0.7, color=DATA, label="first order")
    ax.set_yticks(places, [label(names[j], _LONGEST_NAME) for j in order])
    ax.set(xlabel="Sobol index", xlim=(0, None), ylim=(len(order) - 0.4, -0.6))
    ax.legend(loc="lower right", fontsize="small")
    return ax
