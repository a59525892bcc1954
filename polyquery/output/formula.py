"""A polynomial written out for a person, with enough digits to be used as written."""

from __future__ import annotations

import itertools
import math
import re
from typing import NamedTuple

import numpy as np

from polyquery._types import Floats, Indices
from polyquery.inputs.centring import Frames, shifted
from polyquery.inputs.space import Space
from polyquery.inputs.variable import Variable
from polyquery.models.protocol import Model
from polyquery.models.record import FitRecord

_LEAST_DIGITS = 9
# If powers of x need more digits than this, their terms cancel, and a shifted variable reads better.
_MOST_PLAIN_DIGITS = 12
_MOST_DIGITS = 17
_SLIGHT = 1e-9  # of a piece's length
_MOST_TERMS, _MOST_TERMS_IN_PIECES = 31, 24


class Written(NamedTuple):
    """A polynomial as text, the frames of its variables, and what it calls those."""

    text: str
    frames: Frames
    names: list[str]


def formula(record: FitRecord, variable: str = "x") -> str:
    """The polynomial in powers of its variables, or of shifted ones. `variable` names a scalar one."""
    model, space = record.model, record.model.space
    note = "" if space.clock is None else f", {variable} in {space.clock}"
    if (written := written_out(record, variable)) is not None:
        return written.text + note
    note = f", in the exponent{note}" if record.yscale.is_log else note
    what = f"a polynomial of {np.count_nonzero(model.coefficients):,} terms"
    if model.has_pieces:
        what = f"{len(model.breaks) - 1:,} polynomials of degree {model.degree}"
    return f"{what}, too long to write out here{note}"


def written_out(record: FitRecord, variable: str) -> Written | None:
    """None if it has too many terms, or needs too many digits."""
    model, space, tolerance = record.model, record.model.space, record.model.tolerance(record.error)
    if np.count_nonzero(model.coefficients) > _MOST_TERMS or len(model.terms) > 4 * _MOST_TERMS:
        return None
    if model.has_pieces:
        return _in_pieces(record, variable if space.is_scalar else space.labels[0])
    frames = None if is_plain(model, tolerance) else model.round_frames()
    powers, sizes = model.powers(frames)
    if not (digits := _digits(sizes, tolerance)) <= _MOST_DIGITS:
        return None
    names, definitions = _arguments(model, [variable] if space.is_scalar else list(space.labels), frames)
    terms = _sum(powers * (sizes > model.tolerance(0) / 4), model.terms, digits, names, space)
    if record.yscale.is_log:
        terms = f"{'-' * (record.yscale.sign < 0)}exp({terms})"
    return Written(terms + (f", where {', '.join(definitions)}" if definitions else ""), frames, names)


def _in_pieces(record: FitRecord, label: str) -> Written | None:
    """Such as "1 + 2x for x < 3; 7 for x ≥ 3". Each piece that needs a shift has its own."""
    model, tolerance = record.model, record.model.tolerance(record.error)
    frames = None if is_plain(model, tolerance) else model.round_frames()
    powers, sizes = model.powers(frames)
    kept, digits = powers * (sizes > model.tolerance(0) / 4), _digits(sizes, tolerance)
    if np.count_nonzero(kept) > _MOST_TERMS_IN_PIECES or not digits <= _MOST_DIGITS:
        return None
    (name,), definitions = _arguments(model, [label], None)
    x, ends = _quoted(label), _break_texts(model)
    inner = (f"{low} ≤ {x} < {high}" for low, high in itertools.pairwise(ends))
    cases = []
    for piece, where in enumerate([f"{x} < {ends[0]}", *inner, f"{x} ≥ {ends[-1]}"]):
        own = name if frames is None else shifted(name, *frames[piece])
        own = f"({own})" if "/" in own else own
        terms = _sum(kept[piece], model.power_terms, digits, [own], model.space)
        terms = f"{'-' * (record.yscale.sign < 0)}exp({terms})" if record.yscale.is_log else terms
        cases.append(f"{terms} for {where}")
    return Written("; ".join(cases) + "".join(f", where {it}" for it in definitions), frames, [name])


def _break_texts(model: Model) -> list[str]:
    """A jump needs all its digits. Where the pieces meet, a slight shift changes no value."""
    lengths = np.diff(model.breaks)
    slacks = _SLIGHT * np.minimum(lengths[:-1], lengths[1:]) * (model.continuity >= 0)
    texts = []
    for x, slack in zip(model.breaks[1:-1].tolist(), slacks, strict=True):
        tries = (f"{x:.{digits}g}" for digits in range(_LEAST_DIGITS, _MOST_DIGITS + 1))
        texts.append(next(text for text in tries if abs(float(text) - x) <= slack))
    return texts


def is_plain(model: Model, tolerance: float) -> bool:
    """Whether powers of x itself need few digits, or no more than the values do."""
    needed = _digits(np.array([2 * model.size]), tolerance)
    return _digits(model.powers()[1], tolerance) <= max(_MOST_PLAIN_DIGITS, needed)


def _arguments(model: Model, labels: list[str], frames: Frames) -> tuple[list[str], list[str]]:
    """What the powers are of, and the definitions of those that are new."""
    letter = next(
        letter for letter in "utsvw_" if not any(re.fullmatch(rf"{letter}\d*", label) for label in labels)
    )
    names, definitions = [], []
    for j, label in enumerate(map(_quoted, labels)):
        text = label if frames is None else shifted(label, *frames[j])
        if model.space.variables[j].transform != "linear":
            text = model.space.variables[j].argument_text(label)
        if len(labels) > 1 and model.space.variables[j].is_constant:  # it is in no term
            text = label
        names.append(label if text == label else letter + str(j + 1) * (len(labels) > 1))
        definitions += [f"{names[-1]} = {text}"] * (text != label)
    return names, definitions


def _quoted(label: str) -> str:
    return label if label.isidentifier() else f"[{label}]"


def describe_domain(space: Space) -> str:
    """Where a polynomial lives, to follow its degree."""
    if not space.is_pair:
        return f"in {', '.join(map(_quoted, space.labels))}"
    digits = 10 if space.variables[0].window.resolution < 1e-10 else 17
    low, high = (f"{end:.{digits}g}" if isinstance(end, float) else str(end) for end in space.given)
    return f"on [{low}, {high}]" + ("" if space.clock is None else space.clock.zone_note)


def _digits(sizes: Floats, tolerance: float) -> float:
    total = max(map(sum, np.atleast_2d(sizes).tolist()))  # pieces have a row each
    if tolerance == 0 or total == 0:
        return _LEAST_DIGITS
    ratio = total / tolerance
    return max(math.ceil(math.log10(5 * ratio)), _LEAST_DIGITS) if 5 * ratio < math.inf else math.inf


def _sum(powers: Floats, terms: Indices, digits: float, names: list[str], space: Space) -> str:
    text = ""
    for coefficient, term in zip(powers, terms, strict=True):
        if coefficient:
            sign = ("-" if coefficient < 0 else "") if not text else (" - " if coefficient < 0 else " + ")
            factors = [
                _factor(*it) for it in zip(space.variables, names, term.tolist(), strict=True) if it[2]
            ]
            text += sign + _term(
                f"{abs(coefficient):.{int(digits)}g}", factors, len(names) == len(names[0]) == 1
            )
    return text or "0"


def _factor(variable: Variable, name: str, exponent: int) -> str:
    """A statement in brackets is 1 where it holds, and else 0."""
    if variable.is_category:
        return f"[{name.removeprefix('[').removesuffix(']')}={variable.law['levels'][exponent]}]"
    return name + f"^{exponent}" * (exponent > 1)


def _term(number: str, factors: list[str], is_letter: bool) -> str:
    if number == "1" and factors:
        return " ".join(factors)
    is_tight = is_letter and "e" not in (number + "".join(factors)).lower()  # 2x, but never 1e-05x
    return ("" if is_tight else " ").join([number, *factors])
