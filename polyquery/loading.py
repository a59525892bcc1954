"""`load`: open what `Fit.save` or `Design.save` wrote."""

from __future__ import annotations

import os

from polyquery import designs
from polyquery.errors import BadTypeError, BadValueError, argument
from polyquery.files.documents import read_document
from polyquery.output import storage
from polyquery.result import Fit


def load(path: str | os.PathLike[str]) -> Fit | designs.Design:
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
    document = read_document(path, {storage.FORMAT: storage.VERSION, designs.FORMAT: designs.VERSION})
    try:
        if document["format"] == storage.FORMAT:
            return storage.fit_from_document(document)
        return designs.design_from_document(document)
    except (ValueError, TypeError, LookupError) as error:
        problem = f"{error} is missing" if isinstance(error, KeyError) else str(error)
        raise BadValueError(f"{os.fspath(path)!r} is damaged: {problem:.300}") from None
