"""Numbers and words that stand for a missing value, such as -999."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass

import numpy as np

from polyquery._types import Floats
from polyquery.files.scratch import blocks_of
from polyquery.files.tables.values.extents import Extent, count_of, extent_of

NO_GUESS = "none"

_NINES = [float("9" * whole + "." + "9" * decimals) for whole in range(1, 7) for decimals in range(7)]
_CUSTOMARY = frozenset(
    [
        *(-code for code in _NINES if code > 9.9),
        *(code for code in _NINES if code > 99),  # a plain 99 is too often a measurement
        *(
            -999.25,
            -6999.0,
            -7999.0,
            -8888.0,
            -32767.0,
            -32768.0,
            -9999999.0,
        ),  # well logs, data loggers, 16-bit rasters
        *(sign * code for sign in (1, -1) for code in (1e20, 1e30, 1e34, 9.96921e36, 9.9e37, 9.91e37)),
    ]
)
# How far a value must lie beyond the others, as a multiple of their range.
_FAR_DECLARED = 0.25  # the file says so, but the number on that line might mean something else
_FAR_NEGATIVE = 1.0  # -99.9 must be caught beside air temperatures of -30 to 35
_FAR_POSITIVE = 3.0  # quantities that grow reach 999 by themselves
_FAR_REPEATED = 5.0  # any other value needs more, since replicates of an extreme setting repeat too
_MIN_OTHERS = 3  # fewer values have no range to speak of

_DECLARES = re.compile(r"missing|no[ _-]?data|fill[ _]?value|\bnull\b|invalid|undef|fehlwert", re.IGNORECASE)
_NUMBER = re.compile(r"(?<![\w.-])[-+]?\d+(?:\.\d+)?(?:e[-+]?\d+)?(?![\w-]|\.\d)", re.IGNORECASE)


def declared_codes(remarks: Iterable[str]) -> frozenset[float]:
    """The numbers on lines such as `# missing values are -99.99`."""
    lines = (line.replace("\u2212", "-") for line in remarks if _DECLARES.search(line))
    return frozenset(float(number) for line in lines for number in _NUMBER.findall(line))


def is_customary(cell: str) -> bool:
    return _as_number(cell) in _CUSTOMARY


def is_plain_code(cell: str, given: Collection[str]) -> bool:
    """Whether a cell is a code on its own evidence, for a column that has no other values to judge it by."""
    if (number := _as_number(cell)) is None:
        return False
    is_guessed = NO_GUESS not in map(str.lower, given) and number < 0 and number in _CUSTOMARY
    return is_guessed or number in map(_as_number, given)


def words_among(given: Collection[str]) -> tuple[str, ...]:
    """The given codes that are no numbers."""
    return tuple(code for code in given if code and _as_number(code) is None)


def without_words(column: str, words: Collection[str]) -> str:
    """The column with its cells emptied where they are one of these words."""
    found = [re.escape(word) for word in words if word in column]
    return re.sub(rf"(?m)^[ \t]*(?:{'|'.join(found)})[ \t]*$", "", column) if found else column


@dataclass(frozen=True)
class Finding:
    """A value that is or may be a code."""

    value: float
    is_left_out: bool
    reason: str


def find_codes(
    values: Floats, extent: Extent, given: Collection[str], declared: Collection[float]
) -> list[Finding]:
    """The codes in a column. Those that the user gave count wherever they lie, and others only far out."""
    stated = sorted({number for code in given if (number := _as_number(code)) is not None})
    codes = [code for code in stated if count_of(code, values)]
    findings = [Finding(code, True, "as --missing says") for code in codes]
    if NO_GUESS in map(str.lower, given):
        return findings
    rest = extent_of(values, codes) if codes else extent
    if far := _far_codes(values, rest, codes, declared):
        rest = extent_of(values, codes := codes + far)
    for code in far:
        source = "the file's" if code in declared else "a customary"
        findings.append(
            Finding(code, True, f"since it is {source} code for a missing value; --missing none keeps it")
        )
    for code, doubt in _suspects(values, rest, codes, declared):
        findings.append(
            Finding(code, False, f"{doubt}; if it marks a missing value, pass --missing {code:.15g}")
        )
    return findings


def _far_codes(values: Floats, rest: Extent, codes: list[float], declared: Collection[float]) -> list[float]:
    """`rest` is the extent without the `codes`, which are left out already."""
    known = _CUSTOMARY.union(declared)
    if known.isdisjoint((rest.low, rest.high)) or not (others := extent_of(values, [*known, *codes])).size:
        return []
    found = {
        code for block in blocks_of(values) for code in np.unique(block[np.isin(block, list(known))]).tolist()
    }
    return [code for code in sorted(found.difference(codes)) if _is_far(code, others, code in declared)]


def _is_far(code: float, others: Extent, is_declared: bool) -> bool:
    size, low, high = others
    distance = max(low - code, code - high)
    if is_declared and (code in _CUSTOMARY or code < 0 <= low):
        return distance > 0
    if size < _MIN_OTHERS and not code < 0 <= low:
        return False
    if code < 0 <= low and -code > high / _FAR_POSITIVE:  # the only negative value, and no small one
        return True
    far = _FAR_DECLARED if is_declared else _FAR_NEGATIVE if code < 0 else _FAR_POSITIVE
    return distance > far * (high - low)


def _suspects(
    values: Floats, rest: Extent, codes: list[float], declared: Collection[float]
) -> list[tuple[float, str]]:
    """Values that stay in, though they may be codes, each with the ground for doubt."""
    suspects = {
        code: "though the file calls it missing, since it lies among the other values"
        for code in sorted(_CUSTOMARY.intersection(declared).difference(codes))
        if count_of(code, values)
    }
    for end in (rest.low, rest.high) if rest.size > _MIN_OTHERS else ():
        count = count_of(end, values)
        if (count > 1 or end in _CUSTOMARY) and rest.size - count >= _MIN_OTHERS:
            _, low, high = extent_of(values, [*codes, end])
            if low < high and max(low - end, end - high) > _FAR_REPEATED * (high - low):
                suspects[end] = "though it repeats far from the other values"
            elif end in _CUSTOMARY and end < 0 <= low:
                suspects[end] = "though it is the only negative value"
    return list(suspects.items())


def _as_number(code: str) -> float | None:
    try:
        return float(code.replace(",", ".").replace("\u2212", "-"))
    except ValueError:
        return None
