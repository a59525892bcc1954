"""What summaries, plots and reports call the parts of a fit, so that they all agree."""

from __future__ import annotations

import math
import re

import numpy as np

from polyquery._types import Floats
from polyquery.analysis.inference.scatter import scatter_of
from polyquery.inputs.space import Space
from polyquery.inputs.variable import Variable
from polyquery.models.record import FitRecord
from polyquery.output.digits import within

# These would break a line, steer a terminal, or make a file invalid.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]")


def one_line(text: str) -> str:
    return _UNPRINTABLE.sub(" ", text)


def printable(text: str) -> str:
    return "\n".join(map(one_line, text.split("\n")))


def response_name(record: FitRecord) -> str:
    return record.response or "y"


def variable_names(space: Space) -> tuple[str, ...]:
    return (space.column,) if space.is_scalar and space.column else space.labels


def is_of_function(record: FitRecord) -> bool:
    return record.calls is not None and not record.calls.are_runs


def sample_noun(record: FitRecord) -> str:
    return "row" if record.calls is None else "run" if record.calls.are_runs else "call"


def counted(count: float, noun: str) -> str:
    return f"{count:,.15g} {noun}" + ("" if count == 1 else "s")


def effort(record: FitRecord, failures: int | None = None) -> str:
    """`failures` replaces the number of the record's own."""
    calls = record.calls
    if failures is None:
        failures = len(calls.failures) if calls else 0
    failed = f" ({failures:,} failed)" if failures else ""
    count = record.n_rows if calls is None else calls.count
    return f"{counted(count, sample_noun(record))}{failed}, method {record.method}"


def measure(record: FitRecord) -> str:
    """How the norm sums up the misses, to stand before "error" or "residual"."""
    name = {1: "mean absolute", 2: "RMS", math.inf: "maximum"}.get(record.norm.p, f"L{record.norm.p:g}")
    scatter = scatter_of(record) if record.yscale.is_log else None
    kind = "relative" if record.yscale.is_log and not (scatter and scatter.sigma_kind) else record.weighting
    return f"{name.removesuffix(' absolute')} {kind}" if kind else name


def accuracy(record: FitRecord) -> str:
    """`Fit.error` in few words, for a comment in exported code."""
    if math.isnan(record.error):
        return "error unknown"
    quantile = "" if record.norm.quantile is None else f"quantile {record.norm.quantile:g}, "
    return f"{quantile}{measure(record)} error {record.error:.6g}" + " (estimated)" * (
        record.calls is not None
    )


def setting(space: Space, place: int, value: float, digits: int) -> str:
    """A variable's value, to so many digits of its range."""
    variable = space.variables[place]
    if variable.levels is not None and variable.is_category:
        return str(variable.levels[round(value)])
    if variable.clock is not None and variable.clock.has_dates:
        return _time(variable, value) + variable.clock.zone_note
    return within(value, 2 * variable.window.radius, digits) + (
        f" {variable.clock}" if variable.clock else ""
    )


def _time(variable: Variable, value: float) -> str:
    """In the coarsest unit of which the variable's range has a thousand."""
    assert variable.clock is not None
    time, (first, last) = variable.clock.time(value), variable.given
    unit = next((it for it in ("D", "m", "s", "ms") if last - first >= np.timedelta64(1000, it)), None)
    return str(time if unit is None else time.astype(f"M8[{unit}]"))


def settings(space: Space, point: Floats, digits: int, leaving: tuple[int, ...] = ()) -> str:
    """Such as "Time = 86.9, catalyst = Pd", without the variables at the places in `leaving`."""
    named = ((j, name) for j, name in enumerate(variable_names(space)) if j not in leaving)
    return ", ".join(f"{name} = {setting(space, j, point[j], digits)}" for j, name in named)


def degree_of(record: FitRecord) -> str:
    """Such as "degree 3", or "degree 3 in 6 pieces"."""
    model = record.model
    return f"degree {model.degree}" + f" in {len(model.continuity) + 1:,} pieces" * model.has_pieces


def breaks_of(record: FitRecord, most: int = 12) -> str:
    """The inner breaks, and how smooth the fit is there."""
    model, orders = record.model, record.model.continuity.tolist()
    places = [model.space.shown_number(x) for x in model.breaks[1:-1]]
    if is_mixed := len(set(orders)) > 1:
        places = [f"{place} ({_smoothness(order)})" for place, order in zip(places, orders, strict=True)]
    shown = places if len(places) <= most else [*places[: most - 2], "...", places[-1]]
    return ", ".join(shown) + f"; {_smoothness(orders[0])}" * (not is_mixed)


def _smoothness(order: int) -> str:
    words = {-1: "free to jump", 0: "continuous", 1: "continuous in slope"}
    return words.get(order, f"continuous in {order} derivatives")
