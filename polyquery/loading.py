"""`load`: open what `Fit.save`, `Fits.save` or `Design.save` wrote."""

from __future__ import annotations

import os

from polyquery.designs import storage as plans
from polyquery.designs.design import Design
from polyquery.errors import BadTypeError, BadValueError, InputError, argument
from polyquery.files.documents import read_document
from polyquery.output import storage as models
from polyquery.output.several import storage as several
from polyquery.result import Fit
from polyquery.several import Fits


def load(path: str | os.PathLike[str]) -> Fit | Fits | Design:
    """Read a saved fit or design. The file is plain JSON, and nothing in it is run.

    A fit comes back with bit-identical values. A file that is truncated, damaged, of another kind or from a
    newer release raises a ValueError that names it.

    Examples
    --------
    >>> import pathlib, tempfile, polyquery as pq
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     pq.fit_data([0, 1, 2], [3, 5, 7], 1).save(pathlib.Path(folder, "line.json"))
    ...     pq.load(pathlib.Path(folder, "line.json")).formula()
    '3 + 2x'
    """
    if not isinstance(path, str | os.PathLike):
        raise BadTypeError(argument("path") + f" must be a file's path, got {path!r:.80}")
    document = read_document(path, {kind.FORMAT: kind.VERSION for kind in (models, several, plans)})
    try:
        if document["format"] == models.FORMAT:
            return Fit(models.record_from(document))
        if document["format"] == several.FORMAT:
            return Fits(several.records_from(document))
        return Design(plans.record_from(document))
    except InputError as error:
        raise BadValueError(f"{os.fspath(path)!r} is damaged: {error.problem:.300}", error.remedy) from None
