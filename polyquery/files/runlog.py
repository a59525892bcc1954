"""The run log: an append-only JSON Lines record of every call that was paid for, or is still out."""

from __future__ import annotations

import codecs
import json
import os
import sys
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeAlias

from polyquery.errors import BadTypeError, BadValueError, argument, warn
from polyquery.files.locked import LockedFile

FORMAT, VERSION = "polyquery-log", 2
_HEADER_START = json.dumps({"format": FORMAT})[:-1].encode()
_CUT = {"note": "the line above was cut short"}


class Record(NamedTuple):
    """A call that has ended."""

    x: Any
    y: Any  # a number, or a list or a dict of numbers and None; it has no meaning if the call failed
    reason: str | None
    asked: Any = None  # the point that was asked for, if x is not quite that


class Notice(NamedTuple):
    """A point that has been handed out, or given up."""

    kind: Literal["asked", "withdrawn"]
    x: Any


Entry: TypeAlias = Record | Notice


class RunLog:
    """Opens or creates the log for a domain, and holds it against other processes until it is closed."""

    def __init__(self, path: str | os.PathLike[str], domain: Any) -> None:
        if not isinstance(path, str | os.PathLike):
            raise BadTypeError(argument("log") + f" must be a file's path, got {path!r}")
        self._name = f"log {os.fspath(path)!r}"
        self._short_name = f"log {Path(path).name!r}"  # for a warning, which a report shows to others
        self._file: LockedFile | None = None
        # The lines of appends that failed: those that reached the file all the same, and those that did not.
        self._arrived: Counter[bytes] = Counter()
        self._missing: Counter[bytes] = Counter()
        self._header = {"format": FORMAT, "version": VERSION, "domain": json.loads(json.dumps(domain))}
        self._version = VERSION  # the highest that a header in the file has
        try:
            self._file = LockedFile.at(Path(path))
            self.records = self._resume(self._file.read(), self._header["domain"])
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

    def append(self, records: list[Entry]) -> None:
        """Add records, and return once they are on the disk.

        After a failure it may be repeated: each record is then in the file once.
        """
        file, lines = self._opened(), self._not_yet_written(records)
        start = file.size
        is_cut = start > 0 and file.read(start - 1) != b"\n"
        is_upgraded = self._version < VERSION and not all(map(_suits_version_1, records))
        try:
            file.write((b"\n" + _line(_CUT)) * is_cut + _line(self._header) * is_upgraded + b"".join(lines))
        except BaseException as error:
            if records and isinstance(records[0], Notice):
                self._take_back(lines, start)
                raise
            self._take_stock(lines, start)
            if self._missing:
                error.add_note(
                    f"{self._name} lacks the calls below. To keep them, tell them again, or add each to "
                    "the file as a line of its own"
                )
                for line in self._missing.elements():
                    error.add_note(line.decode().strip())
            raise
        self._version = VERSION if is_upgraded else self._version
        self._missing -= Counter(lines)
        self._arrived -= Counter(map(_line_of, records))

    def close(self) -> None:
        file, self._file = self._file, None
        if file is not None:
            file.close()

    def _opened(self) -> LockedFile:
        if self._file is None:
            raise BadValueError(f"{self._name} is closed", "start a new Study on it to go on")
        return self._file

    def _not_yet_written(self, records: list[Entry]) -> list[bytes]:
        arrived, lines = self._arrived.copy(), []
        for line in map(_line_of, records):
            if arrived[line] > 0:
                arrived[line] -= 1
            else:
                lines.append(line)
        return lines

    def _take_back(self, lines: list[bytes], start: int) -> None:
        """After a failed write of notices, which cost nothing to repeat, only avoid writing them twice."""
        missing = self._missing
        self._take_stock(lines, start)
        self._missing = missing

    def _take_stock(self, lines: list[bytes], start: int) -> None:
        """Find out which lines a failed write, which began at `start`, has left in the file."""
        tried: Counter[bytes] = Counter(lines)
        found: Counter[bytes] = Counter()
        with suppress(OSError):
            found = tried & Counter(line + b"\n" for line in self._opened().read(start).splitlines())
        self._arrived += found
        self._missing = (self._missing | tried) - found

    def _resume(self, content: bytes, domain: Any) -> list[Entry]:
        lines = content.removeprefix(codecs.BOM_UTF8).splitlines()
        entries = [(number, _parsed(line)) for number, line in enumerate(lines, 1) if line.strip()]
        has_header = self._check_header(lines, entries, domain)
        records, damaged, has_levels = [], [], '"levels":' in json.dumps(domain)
        for (number, entry), (_, following) in zip(entries, [*entries[1:], (0, None)], strict=False):
            if (record := _as_record(entry, has_levels)) is not None:
                records.append(record)
            elif not (_is_header(entry) or _CUT in (entry, following)):
                damaged.append(number)
        is_open = bool(content) and not content.endswith(b"\n")
        is_cut = bool(damaged) and damaged[-1] == len(lines) and is_open
        self._opened().write(b"\n" * is_open + _line(_CUT) * is_cut + _line(self._header) * (not has_header))
        if damaged:
            listed = ", ".join(map(str, damaged[:5])) + (", ..." if len(damaged) > 5 else "")
            warn(
                f"{self._short_name}: line {listed} is cut or damaged; "
                f"the {len(records)} whole records are reused"
            )
        return records

    def _check_header(self, lines: list[bytes], entries: list[tuple[int, Any]], domain: Any) -> bool:
        """Refuse a file that is not this domain's log.

        Only a header cut at its birth may precede the header. A later one raises the version.
        """
        versions = [entry.get("version") for _, entry in entries if _is_header(entry)]
        if unknown := [version for version in versions if version not in range(1, VERSION + 1)]:
            raise BadValueError(
                f"{self._name} has format version {unknown[0]!r}, and this release reads up to {VERSION}",
                "upgrade polyquery",
                parameter="log",
            )
        self._version = max(versions, default=VERSION)
        for number, entry in entries:
            if _is_header(entry):
                self._check_domain(entry.get("domain"), domain)
                return True
            line = lines[number - 1]
            if entry != _CUT and not (_HEADER_START.startswith(line) or line.startswith(_HEADER_START)):
                raise BadValueError(
                    f"{self._name} exists and is not a polyquery run log in UTF-8",
                    "choose another path",
                    parameter="log",
                )
        return False

    def _check_domain(self, stored: Any, domain: Any) -> None:
        """A log need not have the checksum of what a `where` function allows."""
        if isinstance(stored, dict) and isinstance(domain, dict) and "allowed" in domain:
            stored = {"allowed": domain["allowed"]} | stored
            if stored != domain == stored | {"allowed": domain["allowed"]}:
                raise BadValueError(
                    f"{self._name} is for another " + argument("where") + ", which allows other points",
                    "use that one, or another file",
                    parameter="log",
                )
        if stored != domain:
            raise BadValueError(
                f"{self._name} is for domain {stored}, not {domain}",
                "use that domain, or another file",
                parameter="log",
            )


def _line(entry: Any) -> bytes:
    return json.dumps(entry, allow_nan=False).encode() + b"\n"


def _line_of(entry: Entry) -> bytes:
    if isinstance(entry, Notice):
        return _line({entry.kind: entry.x})
    result = {"y": entry.y} if entry.reason is None else {"failed": entry.reason}
    return _line({"x": entry.x} | result | ({} if entry.asked is None else {"asked": entry.asked}))


def _suits_version_1(entry: Entry) -> bool:
    return isinstance(entry, Record) and isinstance(entry.y, float) and entry.asked is None


def _parsed(line: bytes) -> Any:
    try:
        return json.loads(line.decode())
    except (ValueError, RecursionError):
        return None


def _is_header(entry: Any) -> bool:
    return isinstance(entry, dict) and entry.get("format") == FORMAT


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) <= sys.float_info.max


def _is_point(x: Any, has_levels: bool) -> bool:
    parts = x if isinstance(x, list) else [x]
    return all(_is_number(part) or (has_levels and isinstance(part, str)) for part in parts)


def _is_result(y: Any) -> bool:
    if not isinstance(y, list | dict):
        return _is_number(y)
    return all(value is None or _is_number(value) for value in (y.values() if isinstance(y, dict) else y))


def _as_record(entry: Any, has_levels: bool) -> Entry | None:
    if not isinstance(entry, dict):
        return None
    if "x" not in entry:
        kind: Literal["asked", "withdrawn"] = "asked" if "asked" in entry else "withdrawn"
        return Notice(kind, entry[kind]) if _is_point(entry.get(kind), has_levels) else None
    x, asked = entry["x"], entry.get("asked")
    if not _is_point(x, has_levels) or not (asked is None or _is_point(asked, has_levels)):
        return None
    if _is_result(entry.get("y")):
        return Record(x, entry["y"], None, asked)
    return Record(x, None, entry["failed"], asked) if isinstance(entry.get("failed"), str) else None
