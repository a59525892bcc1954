"""From bytes to text."""

import codecs
import re
from collections.abc import Iterator

import numpy as np

from polyquery.errors import BadValueError
from polyquery.files.scratch import Scratch
from polyquery.files.tables.blocks.lines import with_line_feeds
from polyquery.files.tables.blocks.sources import Span

_MARKS = (  # UTF-32's little-endian mark begins with UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WESTERN = "cp1252"
# None of these hides a digit, a comma, a semicolon or a tab in a longer character,
# so a wrong guess garbles names and leaves the numbers alone.
_CODE_PAGES = [_WESTERN, "cp1250", "cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gbk", "cp949", "cp950"]
_FOREIGN_WORD = re.compile(rb"[\x80-\xff]{3}")  # Western text has its accents and symbols in ones and twos
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_SAMPLE = 1 << 16
_SAMPLE_BYTES = 4 * _SAMPLE
_MAX_CONTROL_SHARE = 0.05  # random bytes have 10%; text has a stray one at most


def as_utf8(span: Span, encoding: str | None, scratch: Scratch) -> tuple[Span, list[str]]:
    """A file as UTF-8 in which LF or CR LF ends the lines, and a note if its encoding had to be guessed.

    Most files are that already. Any other is written to the scratch anew.
    """
    start = span.part(0, _SAMPLE_BYTES).read()
    codec, errors, notes = encoding or _unicode_encoding(start), "strict", []
    is_utf8 = is_ready = False
    if codec is None or codecs.lookup(codec).name in ("utf-8", "utf-8-sig"):
        is_utf8, is_ready = _check_utf8(span)
    if codec is None and not is_utf8:
        codec, errors = _code_page(start), "replace"
        notes.append(f"not UTF-8, so read as {codec}; if names look wrong, set --encoding")
    if not is_ready:
        texts = _decoded(span, codec or "utf-8", errors)
        span = Span.kept(scratch, (text.encode(errors="replace") for text in _with_line_feeds(texts)))
    _refuse_binary(span.part(0, _SAMPLE_BYTES).read().decode(errors="ignore")[:_SAMPLE])
    return trimmed(span), notes


def trimmed(text: Span) -> Span:
    """Without marks at the start, and without empty lines at the end, or the Ctrl-Z that DOS puts there."""
    while text.part(0, len(codecs.BOM_UTF8)).read() == codecs.BOM_UTF8:
        text = text.part(len(codecs.BOM_UTF8))
    for endings in (b"\x1a", b"\r\n"):
        while (end := text.part(-_SAMPLE).read()) != (kept := end.rstrip(endings)):
            text = text.part(0, len(kept) - len(end))
    return text


def _check_utf8(span: Span) -> tuple[bool, bool]:
    """Whether it is valid, and whether every CR also has its LF."""
    decoder, has_lone_return, last = codecs.getincrementaldecoder("utf-8")(), False, b""
    try:
        for chunk in span.chunks():
            if not last.isascii() or not chunk.isascii():
                decoder.decode(chunk)
            if not has_lone_return and (last == b"\r" or b"\r" in chunk):
                codes = np.frombuffer(last + chunk, np.uint8)
                has_lone_return = bool(((codes[:-1] == ord("\r")) & (codes[1:] != ord("\n"))).any())
            last = chunk[-1:]
        decoder.decode(b"", final=True)
    except UnicodeError:
        return False, False
    return True, not has_lone_return


def _decoded(span: Span, encoding: str, errors: str) -> Iterator[str]:
    codec, start = codecs.lookup(encoding).name, span.part(0, 4).read()
    if codec in ("utf-16", "utf-32") and not any(start.startswith(mark) for mark, _ in _MARKS):
        codec += "-le"
    decoder, done = codecs.getincrementaldecoder(codec)(errors), 0
    try:
        for chunk in span.chunks():
            done += len(chunk)
            yield decoder.decode(chunk, final=done == span.size)
    except UnicodeError as error:
        reason = str(error)
        if isinstance(error, UnicodeDecodeError):
            reason = f"{error.reason} at byte {done - len(error.object) + error.start + 1:,}"
        raise BadValueError(f"the file is not valid {encoding} ({reason})", "set --encoding") from None


def _with_line_feeds(texts: Iterator[str]) -> Iterator[str]:
    held = ""  # returns at the end of a text, whose line feed may begin the next
    for text in texts:
        text = held + text
        cut = max(len(text.rstrip("\r")), len(text) - 3)
        held = text[cut:]
        yield with_line_feeds(text[:cut])
    yield with_line_feeds(held)


def lossless_codec(data: bytes) -> str:
    """A codec that finds the file's ASCII characters, and encodes its text back to the same bytes."""
    encoding = _unicode_encoding(data)
    if encoding in ("utf-16", "utf-32"):
        return encoding + ("-le" if data.startswith(codecs.BOM_UTF16_LE) else "-be")
    return encoding or "latin-1"


def written_like(data: bytes, encoding: str | None, text: str) -> bytes:
    """More text for a file, in the encoding that the file is read in, and without a mark."""
    if (codec := lossless_codec(data)) == "latin-1":
        codec = encoding or ("utf-8" if _is_utf8(data) else _code_page(data))
    try:
        return text.encode(codec).removeprefix(codecs.BOM_UTF8)
    except UnicodeEncodeError as error:
        raise BadValueError(
            f"the table is in {codec}, which has no {text[error.start]!r}", "save it as UTF-8"
        ) from None


def _is_utf8(data: bytes) -> bool:
    return data.decode(errors="ignore").encode() == data


def _unicode_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # In UTF-16 without a mark, every other byte of a table is zero.
    even, odd = data[0:_SAMPLE:2], data[1:_SAMPLE:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 > low.count(0):
            return encoding
    return None


def _code_page(data: bytes) -> str:
    sample = b"\n".join(line for line in data[:_SAMPLE].splitlines() if not line.isascii())
    if not _FOREIGN_WORD.search(sample):
        return _WESTERN
    from charset_normalizer import from_bytes

    match = from_bytes(sample, cp_isolation=_CODE_PAGES, preemptive_behaviour=False).best()
    return match.encoding if match else _WESTERN


def _refuse_binary(sample: str) -> None:
    if len(_CONTROL.findall(sample)) > max(1, _MAX_CONTROL_SHARE * len(sample)):
        raise BadValueError("this is not text, a workbook or Parquet", "unpack it, or export it as CSV")
