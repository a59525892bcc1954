"""The run log: an append-only JSON Lines record of every call that was paid for."""

from __future__ import annotations

import codecs
import json
import math
import os
import sys
import threading
import weakref
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

from polyquery.errors import BadTypeError, BadValueError, argument, warn

FORMAT, VERSION = "polyquery-log", 1
_HEADER_START = json.dumps({"format": FORMAT})[:-1].encode()
_CUT = {"note": "the line above was cut short"}


class Record(NamedTuple):
    x: Any
    y: float  # NaN if the call failed
    reason: str | None


class RunLog:
    """Opens or creates the log for a domain, and holds it against other processes until it is closed."""

    def __init__(self, path: str | os.PathLike[str], domain: Any) -> None:
        if not isinstance(path, str | os.PathLike):
            raise BadTypeError(argument("log") + f" must be a file's path, got {path!r}")
        self._name = f"log {os.fspath(path)!r}"
        self._file: _LockedFile | None = None
        try:
            self._file = _LockedFile.at(Path(path))
            self.records = self._resume(self._file.read(), json.loads(json.dumps(domain)))
        except BlockingIOError:
            raise BadValueError(
                f"{self._name} is in use by another process",
                "wait for it, or use another file",
                parameter="log",
            ) from None
        except OSError as error:
            self.close()
            raise BadValueError(
                f"{self._name} cannot be written: {error.strerror}", "choose another path", parameter="log"
            ) from error
        except BaseException:
            self.close()
            raise

    def append(self, records: list[Record]) -> None:
        """Add records, and return once they are on the disk."""
        self._write(
            *({"x": x, "y": y} if reason is None else {"x": x, "failed": reason} for x, y, reason in records)
        )

    def close(self) -> None:
        self._file = None

    def _write(self, *entries: Any, before: bytes = b"") -> None:
        if self._file is None:
            raise BadValueError(f"{self._name} is closed", "start a new Study on it to go on")
        self._file.write(before + b"".join(json.dumps(e, allow_nan=False).encode() + b"\n" for e in entries))

    def _resume(self, content: bytes, domain: Any) -> list[Record]:
        lines = content.removeprefix(codecs.BOM_UTF8).splitlines()
        entries = [(number, _parsed(line)) for number, line in enumerate(lines, 1) if line.strip()]
        has_header = self._check_header(lines, entries, domain)
        records, damaged = [], []
        for (number, entry), (_, following) in zip(entries, [*entries[1:], (0, None)], strict=False):
            if (record := _as_record(entry)) is not None:
                records.append(record)
            elif not (_is_header(entry) or _CUT in (entry, following)):
                damaged.append(number)
        is_open = bool(content) and not content.endswith(b"\n")
        is_cut = bool(damaged) and damaged[-1] == len(lines) and is_open
        header = {"format": FORMAT, "version": VERSION, "domain": domain}
        self._write(*[_CUT] * is_cut, *[header] * (not has_header), before=b"\n" * is_open)
        if damaged:
            listed = ", ".join(map(str, damaged[:5])) + (", ..." if len(damaged) > 5 else "")
            warn(
                f"{self._name}: line {listed} is cut or damaged; the {len(records)} whole records are reused"
            )
        return records

    def _check_header(self, lines: list[bytes], entries: list[tuple[int, Any]], domain: Any) -> bool:
        """Refuse a file that is not this domain's log.

        Only a header cut at its birth may precede the header.
        """
        for number, entry in entries:
            if _is_header(entry):
                if entry.get("version") != VERSION:
                    raise BadValueError(
                        f"{self._name} has format version {entry.get('version')!r}, and this release "
                        f"reads {VERSION}",
                        "upgrade polyquery",
                        parameter="log",
                    )
                if entry.get("domain") != domain:
                    raise BadValueError(
                        f"{self._name} is for domain {entry.get('domain')}, not {domain}",
                        "use that domain, or another file",
                        parameter="log",
                    )
                return True
            line = lines[number - 1]
            if entry != _CUT and not (_HEADER_START.startswith(line) or line.startswith(_HEADER_START)):
                raise BadValueError(
                    f"{self._name} exists and is not a polyquery run log in UTF-8",
                    "choose another path",
                    parameter="log",
                )
        return False


def _parsed(line: bytes) -> Any:
    try:
        return json.loads(line.decode())
    except (ValueError, RecursionError):
        return None


def _is_header(entry: Any) -> bool:
    return isinstance(entry, dict) and entry.get("format") == FORMAT


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) <= sys.float_info.max


def _as_record(entry: Any) -> Record | None:
    if not isinstance(entry, dict):
        return None
    x = entry.get("x")
    if not all(map(_is_number, x if isinstance(x, list) else [x])):
        return None
    if _is_number(entry.get("y")):
        return Record(x, float(entry["y"]), None)
    return Record(x, math.nan, entry["failed"]) if isinstance(entry.get("failed"), str) else None


class _LockedFile:
    """A file open for appending. The logs of one process share it, and its lock lasts as long as they do."""

    _open: ClassVar[weakref.WeakValueDictionary[tuple[int, int, int], _LockedFile]] = (
        weakref.WeakValueDictionary()
    )
    _registry = threading.Lock()

    def __init__(self, descriptor: int) -> None:
        self._descriptor, self._turn = descriptor, threading.Lock()
        weakref.finalize(self, os.close, descriptor)

    @classmethod
    def at(cls, path: Path) -> _LockedFile:
        descriptor = os.open(path, os.O_RDWR | os.O_APPEND | os.O_CREAT | getattr(os, "O_BINARY", 0), 0o666)
        status = os.fstat(descriptor)
        key = (os.getpid(), status.st_dev, status.st_ino)
        with cls._registry:
            try:
                if key not in cls._open:
                    _lock(descriptor)
                    cls._open[key] = file = cls(descriptor)
                    return file
                file = cls._open[key]
            except OSError:
                os.close(descriptor)
                raise
        os.close(descriptor)
        return file

    def read(self) -> bytes:
        with self._turn, open(self._descriptor, "rb", closefd=False) as stream:
            stream.seek(0)
            return stream.read(os.fstat(self._descriptor).st_size)

    def write(self, data: bytes) -> None:
        with self._turn:
            while data:
                data = data[os.write(self._descriptor, data) :]
            os.fsync(self._descriptor)


def _lock(descriptor: int) -> None:
    """Take a lock that the system lifts when the process ends, however it ends."""
    if sys.platform == "win32":
        import msvcrt

        os.lseek(descriptor, 2**31 - 2, os.SEEK_SET)  # beyond the records, so that others can still read them
        try:
            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        except PermissionError as error:
            raise BlockingIOError from error
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
