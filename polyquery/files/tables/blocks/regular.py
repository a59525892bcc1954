"""Whether a block of lines is regular, judged from its bytes, without a string for each line.

A *regular* block has the same number of cells on every line, and quotes only around whole cells. Any reader
splits it as `split_cells` does. These tests may miss a regular block, which costs only time.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from polyquery._types import Indices, Mask
from polyquery.files.tables.options import SPACES

_DELIMITERS = (",", ";", "\t", "|", SPACES)
_ODD_BYTES = (b"\0", b"\x0b", b"\x0c", b"\x1c", b"\x1d", b"\x1e", b"\x1f")  # spaces to some readers only
_NEWLINE, _RETURN, _QUOTE, _SPACE, _MINUS, _PLUS, _POINT, _ZERO, _A = b'\n\r" -+.0a'
_TABS_TO_SPACES = bytes.maketrans(b"\t\r", b"  ")
_BEGINS_COMMENT, _INDENTS, _PADS, _SIGNS = (
    np.isin(np.arange(256), list(marks)) for marks in (b"#%/`", b" \t", b' "', b"+-")
)

Codes = NDArray[np.uint8]


class Regular(NamedTuple):
    width: int
    has_only_rows: bool  # each line has a number, and none is a comment
    may_have_totals: bool


def regularity(data: bytes, delimiter: str) -> Regular | None:
    """None if the block may be irregular."""
    if delimiter not in _DELIMITERS or any(byte in data for byte in _ODD_BYTES):
        return None
    original = data
    if delimiter == SPACES:
        if b":" in data or b'"' in data or not data.isascii():
            return None
        data = single_spaced(data)
    codes = np.frombuffer(b"".join([b"\n", data, b"\n"]), np.uint8)
    ends = _ends_of_cells(codes, ord(delimiter), b'"' in data)
    if ends is None:
        return None
    is_break = codes[ends] == _NEWLINE
    width, breaks = int(is_break[1:].argmax()) + 1, np.count_nonzero(is_break)
    if len(ends) != (breaks - 1) * width + 1 or not is_break[::width].all():
        return None
    starts = (ends[:-1] + 1).reshape(-1, width)
    firsts = starts[:, 0]
    is_plain = data is original and _is_digit(codes[firsts + (codes[firsts] == _MINUS)]).all()
    has_totals = (b"l" in data or b"L" in data) and b"total" in data.lower()
    return Regular(width, bool(is_plain) or _has_only_rows(codes, starts), has_totals)


def single_spaced(data: bytes) -> bytes:
    """Aligned columns, with one space between cells and none around a line."""
    if b"\t" in data or b"\r" in data:
        data = data.translate(_TABS_TO_SPACES)
    codes = np.frombuffer(b"".join([b"\n", data, b"\n"]), np.uint8)
    is_spare = (codes[:-1] == _SPACE) & ((codes[1:] == _SPACE) | (codes[1:] == _NEWLINE))
    if has_spare := is_spare.any():
        codes = codes[np.append(~is_spare, True)]
    is_indent = (codes[1:] == _SPACE) & (codes[:-1] == _NEWLINE)
    if is_indent.any():
        return codes[np.append(True, ~is_indent)][1:-1].tobytes()
    return codes[1:-1].tobytes() if has_spare else data


def _ends_of_cells(codes: Codes, delimiter: int, has_quotes: bool) -> Indices | None:
    """The places of line feeds and of delimiters outside quotes. None if a quote is out of place."""
    is_mark = (codes == delimiter) | (codes == _NEWLINE)
    if not has_quotes:
        return np.flatnonzero(is_mark)
    places = np.flatnonzero(is_mark | (codes == _QUOTE))
    marks = codes[places]
    is_quote = marks == _QUOTE
    is_inside = np.logical_xor.accumulate(is_quote)
    if (is_inside & (marks == _NEWLINE)).any():
        return None
    quotes = places[is_quote]
    around = np.concatenate([codes[quotes[::2] - 1], codes[quotes[1::2] + 1]])
    is_sound = (around == delimiter) | (around == _NEWLINE) | (around == _RETURN) | (around == _QUOTE)
    return places[~(is_inside | is_quote)] if is_sound.all() else None


def _is_digit(codes: Codes) -> Mask:
    return codes - np.uint8(_ZERO) < 10


def _past(skipped: Mask, codes: Codes, starts: Indices) -> Indices:
    """From each start, the first place whose byte is not one of those skipped."""
    places, moving = starts.copy(), np.flatnonzero(skipped[codes[starts]])
    while len(moving):
        places[moving] += 1
        moving = moving[skipped[codes[places[moving]]]]
    return places


def _has_only_rows(codes: Codes, starts: Indices) -> bool:
    """Whether `sections.py` would find no gap among the lines, whose cells begin at these places."""
    if _BEGINS_COMMENT[codes[_past(_INDENTS, codes, starts[:, 0])]].any():
        return False
    # A digit before a letter may be a name such as 24N, unless that letter begins an exponent.
    letters = 1 + np.flatnonzero((codes[1:] | np.uint8(32)) - np.uint8(_A) < 26)
    before, after = codes[letters - 1], codes[letters + 1]
    is_exponent = _is_digit(after) | (after == _MINUS) | (after == _PLUS)
    names = letters[(_is_digit(before) | (before == _POINT)) & ~is_exponent]
    is_name = np.zeros(starts.size, bool)
    is_name[np.searchsorted(starts.ravel(), names, "right") - 1] = True
    rows = np.arange(len(starts))
    for column in range(starts.shape[1]):
        places = _past(_PADS, codes, starts[rows, column])
        is_number = _is_digit(codes[places + _SIGNS[codes[places]]])
        rows = rows[~is_number | is_name[rows * starts.shape[1] + column]]
        if not len(rows):
            return True
    return False
