"""A fit in other languages.

Each language takes those of the model's schemes that it can write, cheapest first. `accuracy` runs them
against the fit, and the first that matches is written.
"""

from __future__ import annotations

from collections.abc import Sequence

from polyquery import _checks
from polyquery.errors import BadValueError, argument
from polyquery.models.record import FitRecord
from polyquery.output.export import narrow
from polyquery.output.export.excel import to_excel
from polyquery.output.export.latex import to_latex
from polyquery.output.export.programs import to_c, to_python
from polyquery.output.export.symbolic import to_sympy

__all__ = ["LANGUAGES", "checked_language", "to_code", "to_sympy"]

LANGUAGES = ("c", "python", "excel", "latex")


def checked_language(language: object) -> str:
    return _checks.choice("language", language.lower() if isinstance(language, str) else language, LANGUAGES)


def to_code(
    record: FitRecord,
    language: str,
    name: str = "f",
    cells: str | Sequence[str] | None = None,
    precision: str = "float64",
) -> str:
    """`name` is that of the function. An Excel formula has none, and reads its inputs from `cells`."""
    language = checked_language(language)
    narrower = narrow.checked_precision(precision, language)
    if language == "excel":
        return to_excel(record, cells)
    if cells is not None:
        raise BadValueError(argument("cells") + f" are for excel, not {language}", "leave them out")
    if narrower is not None:
        return narrow.to_c(record, name, narrower)
    return {"c": to_c, "python": to_python, "latex": to_latex}[language](record, name)
