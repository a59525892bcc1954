"""A design in a few lines, for a person."""

from __future__ import annotations

import numpy as np

from polyquery.designs.criteria.optimal import MOST_TERMS
from polyquery.designs.record import DesignRecord, are_even, weight_range
from polyquery.inputs.space import Space
from polyquery.output.formula import describe_domain

_MOST_SHOWN = 20


def title(record: DesignRecord) -> str:
    runs = f"{len(record.rows):,} run{'s' * (len(record.rows) > 1)}"
    if record.blocks is not None:
        count = len(np.unique(record.blocks))
        runs += f" in {count:,} block{'s' * (count > 1)}"
    return f"{runs} {_aim(record)}, criterion {record.criterion}"


def _aim(record: DesignRecord) -> str:
    spec = record.spec
    if not spec.is_fixed:
        return "with no degree"
    return f"for degree {spec.degree}" if record.terms.powers is None else f"for {len(spec.terms)} terms"


def describe(record: DesignRecord) -> str:
    """What was planned and how good it is, without the points."""
    spec = record.spec
    lines = [
        f"{title(record)}, p = {spec.norm.p:g}, {describe_domain(spec.space)}",
        _terms(record),
        _region(spec.space),
        f"to measure {', '.join(record.responses)}" * bool(record.responses),
        _efficiencies(record),
        _weights(record),
        record.message,
    ]
    return "\n  ".join(filter(None, lines))


def _terms(record: DesignRecord) -> str:
    if record.terms.powers is None or len(record.spec.terms) > _MOST_SHOWN:
        return ""
    return "terms " + ", ".join(record.spec.space.term_names(record.spec.terms))


def _region(space: Space) -> str:
    if (region := space.region) is None:
        return ""
    rules = [" + ".join(space.labels[j] for j in space.mixture) + " = 1"] if space.mixture else []
    if region.test is not None or region.listed is not None:
        rules.append(region.formula or "the given test holds")
    return f"where {', and '.join(rules)}"


def _efficiencies(record: DesignRecord) -> str:
    if not record.spec.is_fixed:
        return "extend it once there are results: they decide where further runs go"
    if len(record.spec.terms) > MOST_TERMS:  # they would keep the reader waiting
        return ""
    return f"D-efficiency {record.d_efficiency:.0%}, G-efficiency {record.g_efficiency:.0%}"


def _weights(record: DesignRecord) -> str:
    if are_even(record.weights):
        return ""
    return f"the fit will weight the runs, {weight_range(record.weights)}, so that they stand for the domain"


def table_of_points(record: DesignRecord) -> list[str]:
    """The distinct points of each block, with their numbers of runs and the weight of each such run."""
    space, blocks = record.spec.space, record.blocks
    keys = record.rows if blocks is None else np.column_stack([blocks, record.rows])
    _, firsts, counts = np.unique(keys, axis=0, return_index=True, return_counts=True)
    shown, digits = (
        firsts[:_MOST_SHOWN],
        6 if all(v.window.resolution < 1e-14 for v in space.variables) else 15,
    )
    points = space.shown(record.rows[shown]).reshape(len(shown), -1)
    columns = [] if blocks is None else [["block", *map(str, blocks[shown])]]
    columns += [
        [label, *(value if isinstance(value, str) else f"{value:.{digits}g}" for value in values)]
        for label, values in zip(space.labels, points.T, strict=True)
    ]
    columns.append(["runs", *map(str, counts[:_MOST_SHOWN])])
    if not are_even(record.weights):
        columns.append(["weight", *(f"{weight:.3g}" for weight in record.weights[shown])])
    widths = [max(map(len, column)) for column in columns]
    lines = ["  ".join(map(str.rjust, row, widths)) for row in zip(*columns, strict=True)]
    if len(firsts) > _MOST_SHOWN:
        lines.append(f"and {len(firsts) - _MOST_SHOWN:,} more points")
    return lines
