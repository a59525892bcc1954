"""A fit in other languages.

Each language lists the `schemes` that it can write, cheapest first. `accuracy` runs them against the fit, and
the first that matches is written.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from polyquery import _checks
from polyquery.errors import BadValueError, argument
from polyquery.output.export.excel import to_excel
from polyquery.output.export.latex import to_latex
from polyquery.output.export.programs import to_c, to_python
from polyquery.output.export.symbolic import to_sympy

if TYPE_CHECKING:
    from polyquery.result import Fit

__all__ = ["LANGUAGES", "to_code", "to_sympy"]

LANGUAGES = ("c", "python", "excel", "latex")


def to_code(fit: Fit, language: str, name: str = "f", cells: str | Sequence[str] | None = None) -> str:
    """`name` is that of the function. An Excel formula has none, and reads its inputs from `cells`."""
    language = _checks.choice(
        "language", language.lower() if isinstance(language, str) else language, LANGUAGES
    )
    if language == "excel":
        return to_excel(fit, cells)
    if cells is not None:
        raise BadValueError(argument("cells") + f" are for excel, not {language}", "leave them out")
    return {"c": to_c, "python": to_python, "latex": to_latex}[language](fit, name)
