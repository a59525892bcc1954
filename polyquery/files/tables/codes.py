"""Numbers and words that stand for a missing value, such as -999."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass

import numpy as np

from polyquery._types import Floats, Mask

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


def without_words(column: str, given: Collection[str]) -> str:
    """The column with its cells emptied where they are one of the given codes that are no numbers."""
    words = [re.escape(code) for code in given if _as_number(code) is None and code in column]
    return re.sub(rf"(?m)^[ \t]*(?:{'|'.join(words)})[ \t]*$", "", column) if words else column


@dataclass(frozen=True)
class Finding:
    """A value that is or may be a code, with the rows that have it."""

    value: float
    rows: Mask
    is_left_out: bool
    reason: str


def find_codes(values: Floats, given: Collection[str], declared: Collection[float]) -> list[Finding]:
    """The codes in a column. Those that the user gave count wherever they lie, and others only far out."""
    stated = sorted({number for code in given if (number := _as_number(code)) is not None})
    findings = [Finding(code, values == code, True, "as --missing says") for code in stated]
    findings = [finding for finding in findings if finding.rows.any()]
    if NO_GUESS in map(str.lower, given):
        return findings
    is_open = np.isfinite(values)
    for finding in findings:
        is_open &= ~finding.rows
    rest = values if is_open.all() else values[is_open]
    for code in _far_codes(rest, declared):
        source = "the file's" if code in declared else "a customary"
        reason = f"since it is {source} code for a missing value; --missing none keeps it"
        findings.append(Finding(code, values == code, True, reason))
        rest = rest[rest != code]
    for code, doubt in _suspects(rest, declared):
        reason = f"{doubt}; if it marks a missing value, pass --missing {code:.15g}"
        findings.append(Finding(code, values == code, False, reason))
    return findings


def _far_codes(values: Floats, declared: Collection[float]) -> list[float]:
    known = _CUSTOMARY.union(declared)
    if not len(values) or known.isdisjoint((float(values.min()), float(values.max()))):
        return []
    is_known = np.isin(values, list(known))
    others = values[~is_known]
    if not len(others):
        return []
    return [code for code in np.unique(values[is_known]).tolist() if _is_far(code, others, code in declared)]


def _is_far(code: float, others: Floats, is_declared: bool) -> bool:
    low, high = float(others.min()), float(others.max())
    distance = max(low - code, code - high)
    if is_declared and (code in _CUSTOMARY or code < 0 <= low):
        return distance > 0
    if len(others) < _MIN_OTHERS and not code < 0 <= low:
        return False
    if code < 0 <= low and -code > high / _FAR_POSITIVE:  # the only negative value, and no small one
        return True
    far = _FAR_DECLARED if is_declared else _FAR_NEGATIVE if code < 0 else _FAR_POSITIVE
    return distance > far * (high - low)


def _suspects(values: Floats, declared: Collection[float]) -> list[tuple[float, str]]:
    """Values that stay in, though they may be codes, each with the ground for doubt."""
    suspects = {
        code: "though the file calls it missing, since it lies among the other values"
        for code in sorted(_CUSTOMARY.intersection(declared))
        if (values == code).any()
    }
    for end in (float(values.min()), float(values.max())) if len(values) > _MIN_OTHERS else ():
        is_end = values == end
        count = int(np.count_nonzero(is_end))
        if (count > 1 or end in _CUSTOMARY) and len(values) - count >= _MIN_OTHERS:
            others = values[~is_end]
            low, high = float(others.min()), float(others.max())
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
