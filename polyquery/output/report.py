"""A fit's facts as HTML: a table for notebooks, and a page that stands alone. Jinja2 escapes every text."""

from __future__ import annotations

import base64
import functools
import io
import os
import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from polyquery.analysis.error_bars import uncertainty
from polyquery.analysis.validation import prediction
from polyquery.errors import BadTypeError, BadValueError, FitWarning, argument, collected_warnings
from polyquery.files.replacing import write_atomically
from polyquery.models.record import FitRecord
from polyquery.output import export, plots
from polyquery.output.export.excel import default_cells
from polyquery.output.facts import facts_of
from polyquery.output.measures import Fact
from polyquery.output.provenance import how_it_was_made
from polyquery.output.wording import counted, printable, response_name, variable_names

LANGUAGES = {"python": "Python", "c": "C", "excel": "Excel", "latex": "LaTeX"}
_LONGEST_TITLE = 60  # characters of the variables' names
_PICTURE_SIZE = 5.6, 4.3  # inches: its text can still be read when it is shrunk to a phone's width
# Texts stay text, for the browser's fonts to draw. With a fixed salt, the same fit gives the same bytes.
_SVG_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "polyquery"}
_NO_METADATA = dict.fromkeys(["Creator", "Date", "Format", "Type"])
_CAPTIONS = {
    "curve": "The fit, over its residuals.",
    "contour": "Contours of the fit.",
    "slices": "The fit along one variable at a time.",
    "predicted": "Predicted against actual values. Those of a good fit lie on the line.",
    "sobol": "Each variable's share of the variance: alone, and in total with its interactions.",
    "effects": "The mean of the fit where one variable is given. The grey line is its overall mean.",
    "distribution": "The distribution of the fit's values under that of the inputs.",
    "residuals": "Residuals by fitted value. A bend suggests a missing term, and a funnel uneven noise.",
    "order": "Residuals in the order of the data. A trend or a step suggests a drift.",
}


@dataclass(frozen=True)
class Picture:
    caption: str
    source: str  # a data URL


@dataclass(frozen=True)
class Code:
    """The fit in one language, or the `obstacle` to writing it."""

    language: str
    text: str = ""
    obstacle: str = ""
    remark: str = ""


def as_table(record: FitRecord) -> str:
    facts = facts_of(record)
    return rendered("notebook.html", facts=facts, warnings=_distinct([*record.warnings, *facts.findings]))


def write_report(
    record: FitRecord, path: str | os.PathLike[str], details: Mapping[str, object] | None
) -> None:
    require_arguments(path, details)
    write_atomically(path, _page(record, details or {}).encode())


def require_arguments(path: object, details: object) -> None:
    if not isinstance(path, str | os.PathLike):
        raise BadTypeError(argument("path") + f" must be the name of a file, got {path!r:.60}")
    if not isinstance(details, Mapping | None):
        raise BadTypeError(argument("details") + f" must be a dict of names and texts, got {details!r:.60}")


def _page(record: FitRecord, details: Mapping[str, object]) -> str:
    with collected_warnings() as later, warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)  # they go on the page
        facts = facts_of(record, is_full=True)
        warn_of_errors(record)
        pictures, omission = pictures_of(record)
        code = [_code(record, language) for language in LANGUAGES]
    return rendered(
        "report.html",
        title=_title(record),
        facts=facts,
        warnings=_distinct([*record.warnings, *facts.findings, *later]),
        pictures=pictures,
        omission=omission,
        code=code,
        making=[*how_it_was_made(record), *(Fact(str(name), str(text)) for name, text in details.items())],
    )


def _title(record: FitRecord) -> str:
    names = variable_names(record.model.space)
    listed = ", ".join(names)
    is_long = len(listed) > _LONGEST_TITLE
    return f"Fit of {response_name(record)} in {counted(len(names), 'variable') if is_long else listed}"


def warn_of_errors(record: FitRecord) -> None:
    """As `prediction_error` and `standard_errors` would, since the page shows both."""
    prediction.warn_if_rough(record)
    if uncertainty.covariance_if_any(record) is not None:
        uncertainty.warn_if_understated(record)


def _distinct(texts: list[str]) -> list[str]:
    return list(dict.fromkeys(filter(None, texts)))


def pictures_of(record: FitRecord) -> tuple[list[Picture], str]:
    """The pictures, and why any are missing."""
    kinds = plots.useful_kinds(record)
    pictures, omission = drawn(
        {_CAPTIONS[it]: functools.partial(plots.plot_fit, record, kind=it) for it in kinds}
    )
    if omission or record.calls is not None or record.observations is not None:
        return pictures, omission
    return pictures, "The rows and residuals are not drawn: a model file holds none."


def drawn(drawings: Mapping[str, Callable[[Any], Any]]) -> tuple[list[Picture], str]:
    """A picture for each caption, from a function that draws on some axes; or why there are none."""
    try:
        from matplotlib import style
    except ImportError:
        return [], "There are no plots, since matplotlib is missing. It comes with polyquery's `plot` extra."
    with style.context(["default", _SVG_STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        return [Picture(caption, _source(draw)) for caption, draw in drawings.items()], ""


def _source(draw: Callable[[Any], Any]) -> str:
    from matplotlib.figure import Figure

    figure, svg = Figure(_PICTURE_SIZE, layout="constrained"), io.BytesIO()
    draw(figure.add_subplot())
    figure.savefig(svg, format="svg", dpi=150, metadata=_NO_METADATA)
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()


def _code(record: FitRecord, language: str) -> Code:
    try:
        text = export.to_code(record, language)
    except BadValueError as error:
        return Code(LANGUAGES[language], obstacle=error.problem)
    if language != "excel":
        return Code(LANGUAGES[language], text)
    names = variable_names(record.model.space)
    cells = (f"{name} from {cell}" for name, cell in zip(names, default_cells(len(names)), strict=True))
    return Code(LANGUAGES[language], text, remark=f"It reads {', '.join(cells)}.")


def rendered(template: str, **values: Any) -> str:
    return printable(_environment().get_template(template).render(values))


@functools.cache
def _environment() -> Any:
    from jinja2 import Environment, PackageLoader, StrictUndefined

    loader = PackageLoader("polyquery.output")
    environment = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["sentence"] = lambda text: text[:1].upper() + text[1:]
    environment.filters["terms"] = re.compile(" (?=[-+] )").split  # so that no line ends in a sign
    return environment
