"""What there is to say about a fit, as plain data. The summary, the notebook and the report all render it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from polyquery._types import Floats
from polyquery.analysis.chances import risk
from polyquery.analysis.error_bars.uncertainty import covariance_if_any, why_no_covariance
from polyquery.analysis.inference.scatter import scatter_of
from polyquery.analysis.inference.statistics import (
    SIGNIFICANT,
    Statistics,
    findings,
    has_statistics,
    statistics_of,
)
from polyquery.analysis.searches.optimum import Extremum
from polyquery.analysis.searches.stationary import Stationary, stationary_point
from polyquery.analysis.validation.scales import message_of
from polyquery.analysis.variance import moments
from polyquery.models.record import FitRecord
from polyquery.output import digits, tables, wording
from polyquery.output.formula import Written, describe_domain, formula, written_out
from polyquery.output.measures import Fact, Line, error_lines
from polyquery.output.optima import LARGEST_SEARCH, optima_of, search_size

_T = TypeVar("_T")

_SAME_PLACE = 1e-4  # of a variable's radius, to which a search finds a peak
_SUMMITS = {"peak": "maximum", "trough": "minimum"}
_FEWEST_SIMULATED = 30  # rows; a smaller table is taken for an experiment
_MOST_PINS = 4  # that are listed
_WELL = 1e-3  # of a fit's standard deviation, an error that is small
_PLACE_DIGITS = 7  # of a variable's range, in the place of an optimum


class _Limits(NamedTuple):
    coefficients: int  # with more, there is no table of them
    effects: int  # in their table
    tested: int  # with more terms, the effects take too long to work out
    indices: int
    search: float  # the largest `search_size` at which the optima are looked for


# A summary must fit on a screen and come at once. A report may take seconds.
_BRIEF, _FULL = _Limits(12, 24, 150, 12, 200), _Limits(200, 200, 1000, 64, math.inf)


@dataclass(frozen=True)
class Facts:
    equation: str  # with enough digits to be used as written
    scope: tuple[str, ...]  # the degree, the domain, the effort and the units
    errors: tuple[Line, ...]  # and the other statistics
    tables: tuple[tables.Table, ...]
    optima: Line
    moments: tuple[Line, ...]
    findings: tuple[str, ...]  # what should worry the reader
    notes: tuple[str, ...]


def facts_of(record: FitRecord, is_full: bool = False) -> Facts:
    """Unless `is_full`, what is long or slow is left out. Nothing is warned of: the text says it all."""
    limits, variable = _FULL if is_full else _BRIEF, record.model.space.column or "x"
    with np.errstate(all="ignore"):
        is_tested = has_statistics(record) and len(record.model.terms) <= limits.tested
        statistics, written = statistics_of(record) if is_tested else None, written_out(record, variable)
        optima, doubts = _optima(record, limits)
        moment_lines, unsound = _moments(record, limits)
        notes = [
            "" if written else "to_code() and `polyquery export` write the polynomial out",
            *_on_statistics(record, statistics),
            _on_transforms(record),
            message_of(record),
        ]
        return Facts(
            f"{wording.response_name(record)} = {formula(record, variable)}",
            _present([_extent(record), _breaks(record), _constraints(record), _units(record)]),
            _present(error_lines(record, statistics)),
            tuple(_tables(record, written, statistics, limits)),
            optima,
            moment_lines,
            _present([*findings(record, SIGNIFICANT), *doubts, unsound]),
            _present(notes),
        )


def _present(items: Iterable[_T]) -> tuple[_T, ...]:
    """The texts that are not empty, each once."""
    return tuple(dict.fromkeys(filter(None, items)))


def _extent(record: FitRecord) -> str:
    space = record.model.space
    domain = f"in {space.column}" if space.column and not space.is_pair else describe_domain(space)
    return f"{wording.degree_of(record)} {domain}, {wording.effort(record)}"


def _breaks(record: FitRecord) -> str:
    return f"breaks at {wording.breaks_of(record)}" if record.model.has_pieces else ""


def _constraints(record: FitRecord) -> str:
    """Such as "increasing, at most 1, through (x = 0: 0)"."""
    space, constraints = record.model.space, record.constraints
    (low, high), pins = constraints.bounds, []
    for x, y, slope in constraints.through[:_MOST_PINS]:
        point = f"({wording.settings(space, np.array(x), 10)}: {y:.10g}"
        pins.append(point + (")" if slope is None else f", slope {slope:.10g})"))
    if more := constraints.through[_MOST_PINS:]:
        pins.append(f"and {len(more)} more")
    limits = [f"at least {low:g}"] * math.isfinite(low) + [f"at most {high:g}"] * math.isfinite(high)
    return ", ".join([*constraints.shapes, *limits, *["through " + " ".join(pins)] * bool(pins)])


def _units(record: FitRecord) -> str:
    space = record.model.space
    if space.units is None:
        return ""
    names = [*wording.variable_names(space), wording.response_name(record)]
    pairs = zip(names, [*space.units.x, space.units.y], strict=True)
    return ", ".join(f"{name} in {unit}" for name, unit in pairs if unit)


def _tables(
    record: FitRecord, written: Written | None, statistics: Statistics | None, limits: _Limits
) -> Iterator[tables.Table]:
    if not tables.has_error_bars(record):
        return
    tested = statistics if _has_effects(record) else None
    are_the_same = (tested is not None and not tested.coding) or record.model.has_pieces
    if written and len(record.model.terms) <= limits.coefficients and not are_the_same:
        yield tables.coefficient_table(record, written)
    # Where the rows chose many terms, the few that the table could show would say little.
    if tested is not None and not (record.is_chosen and len(tested.effects) > limits.effects):
        yield tables.effect_table(tested, limits.effects)


def _has_effects(record: FitRecord) -> bool:
    """Whether to show effects. For one numeric variable they add nothing, except with blocks or corners."""
    has_corners = record.model.has_pieces and record.model.degree <= 1
    return not _is_curve(record) or record.blocks is not None or has_corners


def _is_curve(record: FitRecord) -> bool:
    return len(record.model.space) == 1 and not record.model.space.categories


def _on_statistics(record: FitRecord, statistics: Statistics | None) -> Sequence[str]:
    """What has no meaning, or is left out, and why."""
    scatter = scatter_of(record)
    on_scatter = () if scatter is None else scatter.notes
    if not has_statistics(record):
        return ()
    if tables.is_noiseless(record):  # which is worth a word only if it could not have been otherwise
        is_forced = scatter is not None and bool(scatter.freedom == 0) and record.calls is None
        return ["the fit passes through every row, so there are no error bars; add rows"] * is_forced
    if not tables.has_error_bars(record):
        return [*on_scatter, _without_error_bars(record)]
    if not _has_effects(record):
        return on_scatter
    return statistics.notes if statistics else [*on_scatter, "statistics() has the effects, too many to list"]


def _without_error_bars(record: FitRecord) -> str:
    if record.norm.p == math.inf or covariance_if_any(record) is not None:
        return f"there are no error bars, since a few rows decide this fit at p = {record.norm.p:g}"
    return f"there are no error bars: {why_no_covariance(record)}"


# The optimum


def _optima(record: FitRecord, limits: _Limits) -> tuple[Line, list[str]]:
    """The stationary point of a quadratic, the extremes that add to it, and any warnings about them."""
    stationary = stationary_point(record) if search_size(record) <= LARGEST_SEARCH else None
    extremes, facts, summit = _extremes(record, limits), [], ""
    if stationary is not None:
        name = _SUMMITS.get(stationary.kind, "")
        summit = name if name in extremes and _is_at(record, extremes[name], stationary.point) else ""
        facts.append(Fact("stationary point", _about_stationary(record, stationary, summit), ": "))
    for name, it in extremes.items():
        if name != summit:
            facts.append(
                Fact(name, _at(record, it.value, it.point) + ", on the boundary" * it.on_boundary, ": ")
            )
    if len({it.caveat for it in extremes.values()}) < 2:
        return tuple(facts), [it.caveat for it in extremes.values()]
    return tuple(facts), [f"for the {name}, {it.caveat}" for name, it in extremes.items() if it.caveat]


def _is_at(record: FitRecord, optimum: Extremum, point: Floats) -> bool:
    """A peak may lie outside the domain, or between the levels that a variable can take."""
    radii = np.array([variable.window.radius for variable in record.model.space.variables])
    return not optimum.on_boundary and bool((np.abs(optimum.point - point) <= _SAME_PLACE * radii).all())


def _extremes(record: FitRecord, limits: _Limits) -> dict[str, Extremum]:
    """A function's summary does without them, and the ends of a curve are plain to see."""
    if search_size(record) > limits.search or (limits is _BRIEF and wording.is_of_function(record)):
        return {}
    return {name: it for name, it in optima_of(record).items() if not (_is_curve(record) and it.on_boundary)}


def _about_stationary(record: FitRecord, stationary: Stationary, summit: str) -> str:
    place, region = _at(record, stationary.value, stationary.point), record.model.space.region
    outside = "" if stationary.is_inside else f", outside the {'domain' if region is None else 'region'}"
    kind = "a ridge through" if stationary.kind == "ridge" else f"a {stationary.kind} of"
    text = f"{kind} {place}{outside}" + (summit and f", which is the {summit}")
    return "; ".join(filter(None, [text, stationary.caveat]))


def _at(record: FitRecord, value: float, point: Floats) -> str:
    """A variable that is in no term may take any value, so none is given."""
    model, space = record.model, record.model.space
    unused = tuple(j for j in np.flatnonzero(~model.is_used).tolist() if j not in space.mixture)
    size = abs(value) if record.yscale.is_log else model.size
    return f"{digits.within(value, size, 6)} at {wording.settings(space, point, _PLACE_DIGITS, unused)}"


# Moments


def is_surrogate(record: FitRecord) -> bool:
    """Whether the moments are worth showing. Those of an experiment only reflect its chosen ranges."""
    space = record.model.space
    if space.is_pair or (space.region is not None and not wording.is_of_function(record)):
        return False
    if wording.is_of_function(record) or not all(v.is_interval or v.levels for v in space.variables):
        return True
    scatter = scatter_of(record)
    has_replicates = scatter is not None and scatter.lack_of_fit is not None
    is_designed = record.calls is not None or record.blocks is not None or has_replicates
    is_continuous = len(space) > 1 and not any(v.levels for v in space.variables)
    return is_continuous and not is_designed and record.n_rows >= _FEWEST_SIMULATED


def has_distribution(record: FitRecord) -> bool:
    return is_surrogate(record) and not moments.is_constant(record.surface) and not moments.caveat(record)


def has_sobol_indices(record: FitRecord) -> bool:
    is_shown = len(record.model.space) > 1 and record.model.space.is_independent and is_surrogate(record)
    return is_shown and not moments.is_constant(record.model) and not moments.caveat(record)


def _moments(record: FitRecord, limits: _Limits) -> tuple[tuple[Line, ...], str]:
    """The moments and indices, or why they would mislead."""
    model, space = record.surface, record.model.space
    if not is_surrogate(record):
        return (), ""
    if reason := moments.caveat(record):
        return (), reason
    premise = "for uniform inputs, " if all(variable.is_interval for variable in space.variables) else ""
    premise = premise if space.is_independent else "with the inputs' dependence, "
    spread = Fact("standard deviation", f"{moments.standard_deviation(model):.6g}")
    lines: list[Line] = [(Fact(f"{premise}mean", f"{moments.mean(model):.6g}"), spread)]
    if len(space) > 1 and space.is_independent and not moments.is_constant(model):
        shares = zip(moments.sobol_indices(model)[1], space.labels, strict=True)
        largest = sorted(shares, key=lambda pair: -pair[0])[: limits.indices]
        lines.append(
            (Fact("total Sobol indices", ", ".join(f"{name} {share:.3f}" for share, name in largest)),)
        )
    if not moments.is_constant(model):
        lines.append((Fact("quantiles", _quantiles(record)),))
    return tuple(lines), ""


def _quantiles(record: FitRecord) -> str:
    """Each to a hundredth of the distance to the next, which is about how well a quick sample knows it."""
    values = risk.shown_quantiles(record)
    below, above = np.diff(values)
    sizes = np.array([below, min(below, above) or max(below, above), above])
    if values[0] * values[-1] > 0:
        sizes = np.minimum(sizes, np.abs(values))
    parts = zip(risk.SHOWN_SHARES, values, sizes, strict=True)
    return ", ".join(f"{share:.0%} {digits.within(value, size, 3)}" for share, value, size in parts)


def _on_transforms(record: FitRecord) -> str:
    """Terms that were chosen, or that fit well, need no word on their degree."""
    if not (transforms := record.model.space.transforms):
        return ""
    is_poor = not record.is_chosen and not record.error < _WELL * moments.standard_deviation(record.model)
    return f"for heavy tails, the polynomial is in {transforms}" + is_poor * "; a low degree may fit poorly"
