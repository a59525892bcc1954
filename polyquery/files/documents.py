"""Versioned JSON documents."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from polyquery.errors import BadValueError
from polyquery.files.replacing import write_atomically

MAX_BYTES = 1 << 28


def write_document(path: str | os.PathLike[str], document: Mapping[str, Any]) -> None:
    """Write strict JSON. A document starts with the `format` and the `version` that it has."""
    content = _laid_out(document, "\n").encode() + b"\n"
    if len(content) > MAX_BYTES:
        raise BadValueError(
            f"{os.fspath(path)!r} would be above the limit of {MAX_BYTES:,} bytes",
            "use fewer terms or points",
        )
    write_atomically(path, content)


def _laid_out(value: Any, margin: str) -> str:
    """JSON with a line for each key, and for each list of plain values."""
    inner = margin + " "
    if isinstance(value, Mapping) and value:
        items = (f"{inner}{json.dumps(str(key))}: {_laid_out(item, inner)}" for key, item in value.items())
        return "{" + ",".join(items) + margin + "}"
    if isinstance(value, list | tuple) and value and isinstance(value[0], Mapping | list | tuple):
        return "[" + ",".join(inner + _laid_out(item, inner) for item in value) + margin + "]"
    return json.dumps(value, allow_nan=False)


def read_document(path: str | os.PathLike[str], versions: Mapping[str, int]) -> dict[str, Any]:
    """A document of one of these formats, no newer than the version given for it."""
    name = repr(os.fspath(path))
    with Path(path).open("rb") as stream:
        content = stream.read(MAX_BYTES + 1)
    if len(content) > MAX_BYTES:
        raise BadValueError(f"{name} is above the limit of {MAX_BYTES:,} bytes, so it is no polyquery file")
    if not content.strip():
        raise BadValueError(f"{name} is empty")
    try:
        document = json.loads(content)  # which detects UTF-8, -16 and -32
    except (ValueError, RecursionError) as error:
        start = content[:400].replace(b"\0", b"")
        is_ours = any(f'"{kind}"'.encode() in start for kind in versions)
        problem = (
            f"is truncated or damaged ({error})" if is_ours else f"is not a {' or '.join(versions)} file"
        )
        raise BadValueError(f"{name} {problem}") from None
    require_known_version(name, document, versions)
    return document


def require_known_version(name: str, document: Any, versions: Mapping[str, int]) -> None:
    """Refuse a document, which messages call `name`, of another format or from a newer release."""
    kind = document.get("format") if isinstance(document, dict) else None
    if not isinstance(kind, str) or kind not in versions:
        raise BadValueError(f"{name} is not a {' or '.join(versions)} file")
    version = document.get("version")
    if type(version) is not int or version < 1:
        raise BadValueError(f"{name} is damaged: its version is {version!r:.40}")
    if version > versions[kind]:
        raise BadValueError(
            f"{name} has version {version}, newer than this release reads", "upgrade polyquery"
        )
