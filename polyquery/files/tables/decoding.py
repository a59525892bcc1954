"""From bytes to text."""

import codecs
import re

from polyquery.errors import BadValueError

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
_MAX_CONTROL_SHARE = 0.05  # random bytes have 10%; text has a stray one at most


def decode(data: bytes, encoding: str | None) -> tuple[str, list[str]]:
    """The text of a file, and a note if its encoding had to be guessed."""
    known = encoding or _unicode_encoding(data)
    notes = []
    try:
        text = data.decode(known or "utf-8")
    except UnicodeError as error:
        if known:
            raise BadValueError(f"the file is not valid {known} ({error})", "set --encoding") from None
        guess = _code_page(data)
        text = data.decode(guess, errors="replace")
        notes.append(f"not UTF-8, so read as {guess}; if names look wrong, set --encoding")
    _refuse_binary(text[:_SAMPLE])
    return text.lstrip("\ufeff").rstrip("\x1a"), notes  # DOS programs end a file with Ctrl-Z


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
