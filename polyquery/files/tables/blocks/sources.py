"""The bytes of a table, wherever they come from, in a form that can be read in parts and more than once."""

import importlib
import io
import os
import re
import stat
import sys
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

from polyquery.errors import BadValueError
from polyquery.files.scratch import Scratch
from polyquery.files.tables.blocks.lines import LINE_TOO_LONG, MAX_LINE_BYTES

Source = str | os.PathLike[str] | BinaryIO

WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # .xlsx, .xlsb and .ods; .xls
PARQUET_SIGNATURE = b"PAR1\x15"  # with the first byte of a page, since PAR1 could be a column's name
CHUNK_BYTES = 1 << 20
_END_BYTES = 4096
_PACKERS = {"gzip": rb"\x1f\x8b", "bz2": rb"BZh\d1AY&SY", "lzma": rb"\xfd7zXZ\x00"}


class _File:
    """A large file, read where it is. It may grow meanwhile, as a log does, but must not change otherwise."""

    def __init__(self, path: Path, status: os.stat_result) -> None:
        self._path, self._status = path.absolute(), status
        with self._path.open("rb") as stream:
            self._end = self._old_end(stream)

    def read(self, start: int, size: int) -> bytes:
        with self._path.open("rb") as stream:  # anew each time, so that any number of files can be in use
            stream.seek(start)
            data, now, then = stream.read(size), os.fstat(stream.fileno()), self._status
            is_untouched = (now.st_size, now.st_mtime_ns) == (then.st_size, then.st_mtime_ns)
            has_grown = now.st_size > then.st_size and self._old_end(stream) == self._end
        if not (os.path.samestat(now, then) and (is_untouched or has_grown)):
            raise BadValueError("the file changed while it was being read", "try again once it is complete")
        return data

    def _old_end(self, stream: BinaryIO) -> bytes:
        """The bytes with which the file ended at first. They tell growth from a rewrite."""
        start = stream.seek(max(0, self._status.st_size - _END_BYTES))
        return stream.read(self._status.st_size - start)


@dataclass(frozen=True, slots=True)
class Span:
    """A stretch of a file or of a scratch."""

    store: _File | Scratch
    start: int
    size: int

    @staticmethod
    def kept(scratch: Scratch, chunks: Iterator[bytes] | list[bytes]) -> "Span":
        start = scratch.size
        for chunk in chunks:
            scratch.append(chunk)
        return Span(scratch, start, scratch.size - start)

    def part(self, start: int, stop: int | None = None) -> "Span":
        start, stop, _ = slice(start, stop).indices(self.size)
        return Span(self.store, self.start + start, max(0, stop - start))

    def read(self) -> bytes:
        return self.store.read(self.start, self.size)

    def chunks(self) -> Iterator[bytes]:
        return (self.part(start, start + CHUNK_BYTES).read() for start in range(0, self.size, CHUNK_BYTES))


class SpanStream(io.RawIOBase):
    """A span for libraries that take a file."""

    def __init__(self, span: Span) -> None:
        self._span, self._place = span, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._place = offset + (0, self._place, self._span.size)[whence]
        return self._place

    def read(self, size: int = -1) -> bytes:
        data = self._span.part(self._place, None if size < 0 else self._place + size).read()
        self._place += len(data)
        return data


def name_of(source: Source) -> str:
    if source == "-":
        return "standard input"
    return os.fspath(source) if isinstance(source, str | os.PathLike) else "the table"


def packer_of(start: bytes) -> str | None:
    """The module that unpacks a file which begins so, if it is compressed."""
    return next((module for module, signature in _PACKERS.items() if re.match(signature, start)), None)


def span_of(source: Source, scratch: Scratch) -> Span:
    """A large plain file stays where it is. Small ones, streams and what is unpacked go to the scratch."""
    if source == "-":
        return _copied(sys.stdin.buffer, scratch)
    if not isinstance(source, str | os.PathLike):
        return _copied(source, scratch)
    with Path(source).open("rb") as stream:
        status = os.fstat(stream.fileno())
        if stat.S_ISREG(status.st_mode) and status.st_size > CHUNK_BYTES:
            start = stream.read(MAX_LINE_BYTES)
            if not packer_of(start):
                _require_lines(start)
                return Span(_File(Path(source), status), 0, status.st_size)
            stream.seek(0)
        return _copied(stream, scratch)


def _copied(stream: BinaryIO, scratch: Scratch) -> Span:
    start = stream.read(MAX_LINE_BYTES)
    if len(start) < MAX_LINE_BYTES and stream.isatty():  # a terminal would wait for a second end of input
        return Span.kept(scratch, [start])
    whole: Any = _Resumed(start, stream)
    packer = packer_of(start)
    return Span.kept(scratch, _unpacked(whole, packer) if packer else _chunks(whole))


class _Resumed:
    """A stream with its start put back."""

    def __init__(self, start: bytes, rest: BinaryIO) -> None:
        self._start, self._rest = io.BytesIO(start), rest

    def read(self, size: int) -> bytes:
        return self._start.read(size) or self._rest.read(size)


def _chunks(stream: BinaryIO) -> Iterator[bytes]:
    chunk = stream.read(MAX_LINE_BYTES)
    _require_lines(chunk)
    while chunk:
        yield chunk
        chunk = stream.read(CHUNK_BYTES)


def _unpacked(stream: BinaryIO, packer: str) -> Iterator[bytes]:
    """Nothing is fitted before the end has been reached, where the checksum is."""
    try:
        module = importlib.import_module(packer)
    except ImportError:
        raise BadValueError(f"this Python has no module {packer}", "unpack the file first") from None
    try:
        with module.open(stream) as unpacked:
            yield from _chunks(unpacked)
    except EOFError:
        raise BadValueError("the compressed file is cut short", "copy or download it again") from None
    except (OSError, zlib.error, getattr(module, "LZMAError", OSError)) as error:
        raise BadValueError(
            f"the compressed file is damaged ({error})", "copy or download it again"
        ) from None


def _require_lines(start: bytes) -> None:
    """Stop early at a stream that has no lines, since it may have no end either."""
    is_text = not start.startswith((*WORKBOOK_SIGNATURES, PARQUET_SIGNATURE))
    if is_text and len(start) == MAX_LINE_BYTES and b"\n" not in start and b"\r" not in start:
        raise BadValueError(f"line 1 {LINE_TOO_LONG}")
