"""Several outputs as HTML: a table for notebooks, and a page that stands alone."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

from polyquery.errors import BadValueError, withheld_warnings
from polyquery.files.replacing import write_atomically
from polyquery.models.record import FitRecord
from polyquery.output import report
from polyquery.output.facts import Facts, facts_of
from polyquery.output.measures import Fact
from polyquery.output.provenance import how_it_was_made
from polyquery.output.several import export, plots
from polyquery.output.several.gathering import for_each, labels_of
from polyquery.output.several.overview import overview_of

_MOST_ROWS = 400
_MOST_COEFFICIENTS = 5000  # in the code on a page; more is for `to_code` and a file
_CAPTIONS = {
    "spread": "Each output's median and outer quantiles over the domain, above its error at new points.",
    "sobol": "Each variable's share of the variance, along the outputs.",
}


@dataclass(frozen=True)
class Section:
    """What the report of one output alone would say of it."""

    name: str
    facts: Facts
    pictures: list[report.Picture]


def as_table(records: Sequence[FitRecord]) -> str:
    return report.rendered("several_notebook.html", overview=overview_of(records))


def write_report(
    records: Sequence[FitRecord], path: str | os.PathLike[str], details: Mapping[str, object] | None
) -> None:
    report.require_arguments(path, details)
    is_few = len(records) <= plots.MOST_PANELS
    named = [replace(it, response=label) for it, label in zip(records, labels_of(records), strict=True)]
    with withheld_warnings() as later:  # they go on the page
        overview = overview_of(records, _MOST_ROWS)
        sections = for_each(named, _section) if is_few else []
        kinds = [] if is_few else ["spread", *["sobol"] * plots.has_quick_indices(records)]
        pictures, omission = report.drawn(
            {_CAPTIONS[kind]: partial(plots.plot_fits, records, kind=kind) for kind in kinds}
        )
        code = [_code(records, language) for language in report.LANGUAGES]
    page = report.rendered(
        "several_report.html",
        title=overview.title,
        overview=overview,
        warnings=list(dict.fromkeys([*overview.warnings, *map(str, later)])),
        sections=sections,
        pictures=pictures,
        omission=omission,
        code=code,
        making=[*_making(records), *(Fact(str(name), str(text)) for name, text in (details or {}).items())],
    )
    write_atomically(path, page.encode())


def _section(record: FitRecord) -> Section:
    report.warn_of_errors(record)
    return Section(record.response or "", facts_of(record, is_full=True), report.pictures_of(record)[0])


def _making(records: Sequence[FitRecord]) -> list[Fact]:
    """The facts that hold for every output."""
    others = [set(how_it_was_made(record)) for record in records[1:]]
    return [fact for fact in how_it_was_made(records[0]) if all(fact in facts for facts in others)]


def _code(records: Sequence[FitRecord], language: str) -> report.Code:
    title = report.LANGUAGES[language]
    is_formula = language in ("excel", "latex")
    if sum(len(record.model.terms) for record in records) > _MOST_COEFFICIENTS or (
        is_formula and len(records) > plots.MOST_PANELS
    ):
        return report.Code(title, obstacle="it is too long for this page; export the model instead")
    try:
        text = export.to_code(records, language)
    except BadValueError as error:
        return report.Code(title, obstacle=error.problem)
    remark = "It has a line for each output, and reads the variables from row 1." * (language == "excel")
    return report.Code(title, text, remark=remark)
