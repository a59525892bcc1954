"""A polynomial written out for a person, with enough digits to be used as written."""

from __future__ import annotations

import math
import re

import numpy as np

from polyquery._types import Floats, Indices
from polyquery.inputs.interval import Interval
from polyquery.inputs.space import Space
from polyquery.inputs.variable import Variable
from polyquery.models.orthonormal import Surface
from polyquery.models.problems import Model

_LEAST_DIGITS = 9
# If powers of x need more digits than this, their terms cancel, and a shifted variable reads better.
_MOST_PLAIN_DIGITS = 12
_MOST_DIGITS = 17
_MOST_TERMS = 31


def formula(model: Model, tolerance: float, variable: str) -> str:
    """The polynomial in powers of its variables, or of shifted ones, within `tolerance` of the model."""
    labels = (
        list(model.space.labels) if isinstance(model, Surface) and not model.space.is_scalar else [variable]
    )
    note = "" if model.clock is None else f", {variable} in {model.clock}"
    if np.count_nonzero(model.coefficients) <= _MOST_TERMS and len(model.terms) <= 4 * _MOST_TERMS:
        frames = None if is_plain(model, tolerance) else round_frames(model)
        powers, sizes = model.powers(frames)
        if (digits := _digits(sizes, tolerance)) <= _MOST_DIGITS:
            names, definitions = _arguments(model, labels, frames)
            terms = _sum(powers * (sizes > model.tolerance(0) / 4), model.terms, digits, names)
            return terms + (f", where {', '.join(definitions)}" if definitions else "") + note
    return f"a polynomial of {np.count_nonzero(model.coefficients):,} terms, too long to write out here{note}"


def is_plain(model: Model, tolerance: float) -> bool:
    """Whether powers of x itself need few digits, or no more than the values do."""
    needed = _digits(np.array([2 * model.size]), tolerance)
    return _digits(model.powers()[1], tolerance) <= max(_MOST_PLAIN_DIGITS, needed)


def round_frames(model: Model) -> list[tuple[float, float]]:
    """For each variable, a centre and a radius that bring it near [-1, 1]."""
    windows = [v.window for v in model.space.variables] if isinstance(model, Surface) else [model.interval]
    return list(map(round_frame, windows))


def _arguments(
    model: Model, labels: list[str], frames: list[tuple[float, float]] | None
) -> tuple[list[str], list[str]]:
    """What the powers are of, and the definitions of those that are new."""
    letter = next(
        letter for letter in "utsvw_" if not any(re.fullmatch(rf"{letter}\d*", label) for label in labels)
    )
    names, definitions = [], []
    for j, label in enumerate(map(_quoted, labels)):
        text = label if frames is None else shifted(label, *frames[j])
        if isinstance(model, Surface) and model.space.variables[j].transform != "linear":
            text = _transformed(model.space.variables[j], label)
        names.append(label if text == label else letter + str(j + 1) * (len(labels) > 1))
        definitions += [f"{names[-1]} = {text}"] * (text != label)
    return names, definitions


def transforms(space: Space) -> str:
    """The arguments of the variables that have a transform, as text."""
    pairs = zip(space.variables, space.labels, strict=True)
    return ", ".join(
        _transformed(variable, label) for variable, label in pairs if variable.transform != "linear"
    )


def _transformed(variable: Variable, label: str) -> str:
    return f"{variable.transform}({shifted(label, variable.centre, variable.scale)})"


def _quoted(label: str) -> str:
    return label if label.isidentifier() else f"[{label}]"


def describe_domain(model: Model) -> str:
    """Where the model lives, to follow its degree."""
    if isinstance(model, Surface):
        return f"in {', '.join(map(_quoted, model.space.labels))}"
    digits = 10 if model.interval.resolution < 1e-10 else 17
    low, high = (f"{end:.{digits}g}" if isinstance(end, float) else str(end) for end in model.domain)
    return f"on [{low}, {high}]"


def round_frame(interval: Interval) -> tuple[float, float]:
    """A centre and a radius near the interval's that have few digits."""
    places = 1 - math.floor(math.log10(interval.radius))
    return round(interval.centre, places), round(interval.radius, places)


def shifted(variable: str, centre: float, radius: float) -> str:
    """The text of (variable - centre) / radius, in full precision."""
    text = variable if centre == 0 else f"({variable} {'-' if centre > 0 else '+'} {_exact(abs(centre))})"
    return text if radius == 1 else f"{text}/{_exact(radius)}"


def _exact(number: float) -> str:
    return repr(float(number)).removesuffix(".0")


def _digits(sizes: Floats, tolerance: float) -> float:
    total = sum(sizes.tolist())
    if tolerance == 0 or total == 0:
        return _LEAST_DIGITS
    ratio = total / tolerance
    return max(math.ceil(math.log10(5 * ratio)), _LEAST_DIGITS) if 5 * ratio < math.inf else math.inf


def _sum(powers: Floats, terms: Indices, digits: float, names: list[str]) -> str:
    text = ""
    for coefficient, term in zip(powers, terms, strict=True):
        if coefficient:
            sign = ("-" if coefficient < 0 else "") if not text else (" - " if coefficient < 0 else " + ")
            factors = [
                name + f"^{power}" * int(power > 1) for name, power in zip(names, term, strict=True) if power
            ]
            text += sign + _term(
                f"{abs(coefficient):.{int(digits)}g}", factors, len(names) == len(names[0]) == 1
            )
    return text or "0"


def _term(number: str, factors: list[str], is_letter: bool) -> str:
    if number == "1" and factors:
        return " ".join(factors)
    is_tight = is_letter and "e" not in (number + "".join(factors)).lower()  # 2x, but never 1e-05x
    return ("" if is_tight else " ").join([number, *factors])
