"""What several outputs have to say together: their terms, their coefficients, and their failed calls."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from polyquery._types import Floats, Indices
from polyquery.analysis import conversions
from polyquery.errors import BadValueError, argument
from polyquery.models.record import Failure, FitRecord
from polyquery.models.shared import FEW, families
from polyquery.models.terms import graded
from polyquery.output.plain_values import as_plain_values
from polyquery.output.several.gathering import Gathering, for_each, gathered, names_of, with_few_hints

_MOST_IN_FULL = 50  # outputs; the search for an optimum takes up to a second


def all_terms(records: Sequence[FitRecord]) -> Indices:
    """Those that any output has."""
    distinct = {record.model.power_terms.tobytes(): record.model.power_terms for record in records}
    return graded({tuple(term) for terms in distinct.values() for term in terms.tolist()})


def power_coefficients(records: Sequence[FitRecord]) -> Floats:
    """A row for each of `all_terms`, with 0 where an output lacks it."""
    if any(record.model.has_pieces for record in records):
        return _of_pieces(records)
    rows = {term: row for row, term in enumerate(map(tuple, all_terms(records).tolist()))}
    table, gathering = np.zeros((len(rows), len(records))), Gathering(names_of(records), len(records))
    for family in families([record.model for record in records]):
        first = family.models[0]
        own = np.ix_([rows[tuple(term)] for term in first.terms.tolist()], family.places)
        if len(family.models) <= FEW:
            table[own] = np.column_stack([model.monomials() for model in family.models])
        else:
            table[own] = first.monomials(of=family.coefficients)
        for place, powers in zip(family.places, table[own].T, strict=True):
            with gathering.about(place):
                conversions.warn_of_powers(records[place], records[place].model.sizes_of(powers))
    gathering.warn()
    return table


def _of_pieces(records: Sequence[FitRecord]) -> Floats:
    """With an axis for the pieces before that of the outputs."""
    if any(not np.array_equal(it.model.breaks[1:-1], records[0].model.breaks[1:-1]) for it in records):
        raise BadValueError(
            "these outputs have different " + argument("pieces") + ", so their coefficients form no table",
            "take those of each output, or give the breaks",
        )
    tables = for_each(records, conversions.power_coefficients)
    count = len(all_terms(records))
    return np.stack([np.pad(it, ((0, count - len(it)), (0, 0))) for it in tables], axis=-1)


def common_failures(records: Sequence[FitRecord]) -> tuple[Failure, ...]:
    """The calls or runs that gave no output at all."""
    lists = {id(record.calls.failures): record.calls.failures for record in records if record.calls}
    if not lists:
        return ()
    first, *others = lists.values()
    points = [set(map(_point, failures)) for failures in others]
    return tuple(failure for failure in first if all(_point(failure) in own for own in points))


def _point(failure: Failure) -> str:
    return repr(np.asarray(failure.x, object).tolist())


def plain_values(records: Sequence[FitRecord]) -> dict[str, Any]:
    """Each output's own values, and what holds for all. Many outputs go without their optima and tests."""
    outputs = for_each(
        with_few_hints(records), lambda record: as_plain_values(record, len(records) <= _MOST_IN_FULL)
    )
    values = {
        "outputs": outputs,
        "converged": all(record.converged for record in records),
        "warnings": gathered(records, lambda record: record.warnings),
    }
    if (calls := records[0].calls) is None:
        return values | {"n_rows": max(record.n_rows for record in records)}
    common = set(map(_point, common_failures(records)))
    pairs = zip(calls.failures, outputs[0]["failures"], strict=True)
    return values | {"n_queries": calls.count, "failures": [it for own, it in pairs if _point(own) in common]}
