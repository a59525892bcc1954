"""A fit as one HTML file."""

from __future__ import annotations

import os
from collections.abc import Mapping

from polyquery.files.replacing import write_atomically
from polyquery.models.record import FitRecord
from polyquery.output.summary import describe


def write_report(
    record: FitRecord, path: str | os.PathLike[str], details: Mapping[str, object] | None
) -> None:
    from jinja2 import Environment, PackageLoader

    template = Environment(loader=PackageLoader("polyquery.output"), autoescape=True).get_template(
        "report.html"
    )
    write_atomically(path, template.render(summary=describe(record), details=details or {}).encode())
