"""A design in a few lines, for a person."""

from __future__ import annotations

import numpy as np

from polyquery.designs.optimal import MOST_TERMS
from polyquery.designs.record import DesignRecord
from polyquery.output.formula import describe_domain

_MOST_SHOWN = 20


def title(record: DesignRecord) -> str:
    return f"{len(record.rows):,} runs for degree {record.spec.degree}, criterion {record.criterion}"


def describe(record: DesignRecord) -> str:
    """What was planned and how good it is, without the points."""
    spec = record.spec
    lines = [f"{title(record)}, p = {spec.norm.p:g}, {describe_domain(spec.space)}"]
    if len(spec.terms) <= MOST_TERMS:  # beyond, they would keep the reader waiting
        lines.append(f"D-efficiency {record.d_efficiency:.0%}, G-efficiency {record.g_efficiency:.0%}")
    return "\n  ".join(filter(None, [*lines, record.message]))


def table_of_points(record: DesignRecord) -> list[str]:
    points, counts = np.unique(record.rows, axis=0, return_counts=True)
    digits = 6 if all(v.window.resolution < 1e-14 for v in record.spec.space.variables) else 15
    table = [[*record.spec.space.labels, "runs"]] + [
        [*(f"{value:.{digits}g}" for value in point), str(count)]
        for point, count in zip(points[:_MOST_SHOWN], counts, strict=False)
    ]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = ["  ".join(map(str.rjust, row, widths)) for row in table]
    if len(points) > _MOST_SHOWN:
        lines.append(f"and {len(points) - _MOST_SHOWN:,} more points")
    return lines
