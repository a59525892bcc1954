"""What several outputs have to say together: their terms, their coefficients, and their failed calls."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from polyquery._types import Floats, Indices
from polyquery.analysis import conversions
from polyquery.analysis.validation.prediction import warn_if_rough
from polyquery.errors import BadValueError, argument
from polyquery.models.precision import rounding_of_each
from polyquery.models.record import Failure, FitRecord
from polyquery.models.shared import FEW
from polyquery.models.terms import graded
from polyquery.output.plain_values import as_plain_values
from polyquery.output.several.gathering import Gathering, for_each, names_of, warnings_of, with_few_hints
from polyquery.output.several.records import Records

_MOST_IN_FULL = 50  # outputs; the search for an optimum takes up to a second


def all_terms(records: Sequence[FitRecord]) -> Indices:
    """The terms that any output has."""
    distinct = {
        record.model.power_terms.tobytes(): record.model.power_terms for record in Records.of(records).samples
    }
    return graded({tuple(term) for terms in distinct.values() for term in terms.tolist()})


def power_coefficients(records: Records) -> Floats:
    """A row for each of `all_terms`, with 0 where an output lacks it."""
    if any(record.model.has_pieces for record in records.samples):
        return _of_pieces(records)
    rows = {term: row for row, term in enumerate(map(tuple, all_terms(records).tolist()))}
    table, gathering = np.zeros((len(rows), len(records))), Gathering(names_of(records), len(records))
    errors = records.field("error")
    for family in records.families:
        first, places = family.models[0], np.array(family.places)
        if len(places) <= FEW:
            powers = np.column_stack([model.monomials() for model in family.models])
        else:
            powers = first.monomials(of=family.coefficients)
        own_rows = np.array([rows[tuple(term)] for term in first.power_terms.tolist()])
        table[np.ix_(own_rows, places)] = powers
        with gathering.about(*family.places):
            conversions.warn_if_transformed(records[places[0]])
        differences = np.where(family.coefficients.any(axis=0), rounding_of_each(first.sizes_of(powers.T)), 0)
        texts = defaultdict[str, list[int]](list)
        for k in np.flatnonzero(~(differences <= first.tolerances(family.coefficients, errors[places]))):
            texts[conversions.on_inexact("powers of x", differences[k])].append(int(places[k]))
        for text, own in texts.items():
            gathering.add(own, text)
    gathering.warn()
    return table


def table_by_terms(records: Sequence[FitRecord], columns: Sequence[Floats | None]) -> Floats:
    """Each output's entries for its own terms, laid out as the coefficients are. None gives NaN."""
    if any(record.model.has_pieces for record in Records.of(records).samples):
        _require_same_breaks(records)
    rows = {term: row for row, term in enumerate(map(tuple, all_terms(records).tolist()))}
    pieces = next(column for column in columns if column is not None).shape[1:]
    table = np.zeros((len(rows), *pieces, len(records)))
    for places, record in Records.of(records).groups():
        own_rows = [rows[tuple(term)] for term in record.model.power_terms.tolist()]
        for place in places:
            table[own_rows, ..., place] = np.nan if columns[place] is None else columns[place]
    return table


def _of_pieces(records: Sequence[FitRecord]) -> Floats:
    """With an axis for the pieces before that of the outputs."""
    _require_same_breaks(records)
    tables = for_each(records, conversions.power_coefficients)
    count = len(all_terms(records))
    return np.stack([np.pad(it, ((0, count - len(it)), (0, 0))) for it in tables], axis=-1)


def _require_same_breaks(records: Sequence[FitRecord]) -> None:
    if any(not np.array_equal(it.model.breaks[1:-1], records[0].model.breaks[1:-1]) for it in records):
        raise BadValueError(
            "these outputs have different " + argument("pieces") + ", so their coefficients form no table",
            "take those of each output, or give the breaks",
        )


def prediction_errors(records: Records) -> Floats:
    """Each output's error at new points, with a warning where that is rough."""
    gathering, rough = Gathering(names_of(records), len(records)), defaultdict[str, list[int]](list)
    for place, validation in enumerate(records.validations):
        if validation.caveat:
            rough[validation.caveat].append(place)
    for places in rough.values():
        with gathering.about(*places):
            warn_if_rough(records[places[0]])
    gathering.warn()
    return np.array([validation.error for validation in records.validations])


def common_failures(records: Sequence[FitRecord]) -> tuple[Failure, ...]:
    """The calls or runs that gave no output at all."""
    lists = {
        id(record.calls.failures): record.calls.failures
        for record in Records.of(records).samples
        if record.calls
    }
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
        "warnings": warnings_of(records),
    }
    if (calls := records[0].calls) is None:
        return values | {"n_rows": max(record.n_rows for record in records)}
    common = set(map(_point, common_failures(records)))
    pairs = zip(calls.failures, outputs[0]["failures"], strict=True)
    return values | {"n_queries": calls.count, "failures": [it for own, it in pairs if _point(own) in common]}
