"""A short account of several outputs, however many they are: a line each for some, and what all share."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from polyquery.analysis.validation.prediction import validation_of
from polyquery.models.record import FitRecord
from polyquery.output import summary, wording
from polyquery.output.formula import formula
from polyquery.output.measures import error_of
from polyquery.output.several.gathering import labels_of, messages_of, warnings_of
from polyquery.output.several.records import Records
from polyquery.output.several.values import common_failures
from polyquery.output.tables import Table, sigma_kind

MOST_LISTED = 12
_LONGEST_FORMULA = 160  # characters; more is no summary
_LONGEST_NAME = 40


@dataclass(frozen=True)
class Overview:
    title: str
    scope: str
    table: Table
    formulas: list[str]
    notes: list[str]
    warnings: list[str]


def overview_of(records: Sequence[FitRecord], most: int = MOST_LISTED) -> Overview:
    """Above `most` outputs, the overview lists evenly spaced ones and the one with the largest error."""
    records = Records.of(records)
    labels, notes, counts = labels_of(records), messages_of(records), records.field("n_rows", int)
    places: Sequence[int] = range(len(records))
    if len(records) > most:
        worst = int(np.nan_to_num(records.field("error")).argmax())
        places = sorted({worst, *np.linspace(0, len(records) - 1, most - 3).round().astype(int).tolist()})
        notes.insert(0, f"{len(places)} outputs are listed, with {labels[worst]}, whose error is the largest")
    if failed := sum(not record.converged for record in records.singles.values()):
        notes.append(f"{wording.counted(failed, 'output')} did not converge")
    formulas = [f"{labels[j]} = {formula(records[j])}" for j in places] if len(records) <= MOST_LISTED else []
    return Overview(
        title(records),
        wording.effort(records[int(counts.argmax())], len(common_failures(records))),
        _table([records[j] for j in places], [labels[j] for j in places], bool(np.ptp(counts))),
        formulas if max(map(len, formulas), default=0) <= _LONGEST_FORMULA else [],
        notes,
        warnings_of(records),
    )


def title(records: Sequence[FitRecord]) -> str:
    names = wording.variable_names(records[0].model.space)
    listed = ", ".join(names)
    variables = wording.counted(len(names), "variable") if len(listed) > 2 * _LONGEST_NAME else listed
    return f"Fits of {wording.counted(len(records), 'output')} in {variables}"


def _table(shown: Sequence[FitRecord], labels: Sequence[str], do_rows_differ: bool) -> Table:
    columns = {
        "output": list(labels),
        "degree": [wording.degree_of(record).removeprefix("degree ") for record in shown],
        "terms": [
            f"{np.count_nonzero(record.model.coefficients * record.model.is_held):,}" for record in shown
        ],
    }
    if do_rows_differ:
        columns[f"{wording.sample_noun(shown[0])}s used"] = [f"{record.n_rows:,}" for record in shown]
    columns["error"] = [_size(record, record.error) for record in shown]
    if not all(map(wording.is_of_function, shown)):
        columns["at new points"] = [_size(record, validation_of(record).error) for record in shown]
    meanings = {error_of(record).name for record in shown if not math.isnan(record.error)}
    notes = tuple(f"the error is the {meaning}" for meaning in meanings if len(meanings) == 1)
    return Table("outputs", tuple(columns), tuple(zip(*columns.values(), strict=True)), notes)


def _size(record: FitRecord, error: float) -> str:
    if math.isnan(error):
        return "unknown"
    if sigma_kind(record) is not None:
        return f"{error:.3g} sigma"
    return f"{error:.3g} {'relative' if record.yscale.is_log else record.weighting}".rstrip()


def describe(records: Sequence[FitRecord]) -> str:
    overview = overview_of(records)
    _, *table = summary.laid_out(overview.table)
    lines = [overview.title, overview.scope, *table, *overview.formulas, *overview.notes]
    return "\n  ".join(map(wording.one_line, lines))
