"""Versioned JSON documents, and writes that either happen whole or not at all."""

from __future__ import annotations

import json
import os
import secrets
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

MAX_BYTES = 1 << 28


def write_atomically(path: str | os.PathLike[str], content: bytes) -> None:
    """Replace the file in one step, so that a crash leaves the old one or the new one."""
    target = Path(path).resolve()
    draft = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.tmp")
    try:
        with draft.open("xb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        if target.is_file():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        if draft.exists():
            draft.unlink()


def write_document(path: str | os.PathLike[str], kind: str, version: int, body: Mapping[str, Any]) -> None:
    """Write strict JSON that starts with the name and version of its format."""
    document = {"format": kind, "version": version, **body}
    write_atomically(path, json.dumps(document, indent=1, allow_nan=False).encode() + b"\n")


def read_document(path: str | os.PathLike[str], versions: Mapping[str, int]) -> dict[str, Any]:
    """A document of one of these formats, no newer than the version given for it."""
    name = repr(os.fspath(path))
    with Path(path).open("rb") as stream:
        content = stream.read(MAX_BYTES + 1)
    if len(content) > MAX_BYTES:
        raise ValueError(f"{name} is above the limit of {MAX_BYTES:,} bytes, so it is no polyquery file")
    try:
        document = json.loads(content)  # which detects UTF-8, -16 and -32
    except (ValueError, RecursionError) as error:
        is_ours = any(f'"{kind}"'.encode() in content[:200] for kind in versions)
        problem = (
            f"is truncated or damaged ({error})" if is_ours else f"is not a {' or '.join(versions)} file"
        )
        raise ValueError(f"{name} {problem}") from None
    kind = document.get("format") if isinstance(document, dict) else None
    if not isinstance(kind, str) or kind not in versions:
        raise ValueError(f"{name} is not a {' or '.join(versions)} file")
    version = document.get("version")
    if type(version) is not int or version < 1:
        raise ValueError(f"{name} is damaged: its version is {version!r}")
    if version > versions[kind]:
        raise ValueError(f"{name} has version {version}, newer than this release reads; upgrade polyquery")
    return document
