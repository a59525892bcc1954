"""`--var NAME=RANGE`: a variable's interval, distribution, levels, samples or constant value."""

import math
from collections import Counter
from typing import Any

from polyquery import Levels
from polyquery.cli.dependence import file_and_columns, samples_of_column
from polyquery.cli.terminal import tell
from polyquery.errors import BadValueError
from polyquery.files.formula import evaluate_constant

_FORMS = "as in --var speed=0:10, --var mass=normal:5:0.2 or --var catalyst=Pt,Pd,Ni"
_SAMPLES, _CATEGORY = "samples:", "category:"
_TWO_ARGUMENTS = {"uniform": "LO:HI", "normal": "MEAN:SD", "lognormal": "MEAN:SD"}


def parse_variables(texts: list[str]) -> dict[str, Any]:
    """The domain, by name.

    >>> parse_variables(["speed=0:10", "angle = -1/2 : 1"])
    {'speed': (0.0, 10.0), 'angle': (-0.5, 1.0)}
    """
    domain: dict[str, Any] = {}
    files = Counter[str]()
    for text in map(str.strip, texts):
        name, _, extent = (part.strip() for part in text.rpartition("="))
        if not name:
            raise BadValueError(f"--var {text!r} needs a name and a range, {_FORMS}")
        if name in domain:
            raise BadValueError(f"--var names {name!r} twice")
        try:
            if extent.lower().startswith(_SAMPLES):
                domain[name] = samples_of_column(extent[len(_SAMPLES) :], name)
                files[file_and_columns(extent[len(_SAMPLES) :])[0]] += 1
            elif extent.lower().startswith(_CATEGORY):
                domain[name] = Levels([label.strip() for label in extent[len(_CATEGORY) :].split(",")])
            elif _lists(extent):
                domain[name] = _levels(extent)
                _note_if_counted(name, domain[name])
            else:
                domain[name] = _extent([it.strip() for it in extent.split(":")])
        except BadValueError as error:
            raise BadValueError(f"--var {text!r}: {error}") from None
    for file in (file for file, count in files.items() if count > 1):
        tell("note", f"each column of {file} is a variable by itself; --samples keeps the rows together")
    return domain


def _lists(extent: str) -> bool:
    """A range has a colon, and may have a comma inside a formula."""
    return "," in extent and ":" not in extent


def _levels(extent: str) -> Levels:
    """Numbers if all are, and else categories. A name such as e or pi is a category, and no constant."""
    texts = [text.strip() for text in extent.split(",")]
    texts = texts[:1] if texts[1:] == [""] and not _is_number(texts[0]) else texts  # a constant text
    try:
        numbers = [float(text) for text in texts]
    except ValueError:
        return Levels(texts)
    return Levels([int(number) if number.is_integer() else number for number in numbers])


def _note_if_counted(name: str, levels: Levels) -> None:
    """Such a list often numbers machines or batches. With two levels, the model is the same either way."""
    first, count = levels.values[0], len(levels.values)
    if count > 2 and isinstance(first, int) and levels.values == tuple(range(first, first + count)):
        listed = ",".join(map(str, levels.values))
        tell(
            "note",
            f"{name} is taken as a number, with {first + 1} halfway between {first} and {first + 2}; "
            f"if these are labels, write --var {name}={_CATEGORY}{listed}",
        )


def _extent(fields: list[str]) -> Any:
    family = fields[0].lower()
    if len(fields) == 1 and _is_number(fields[0]):
        return int(fields[0]) if fields[0].lstrip("+-").isdecimal() else evaluate_constant(fields[0])
    if len(fields) == 1:
        raise BadValueError(f"give a range, {_FORMS}")
    if family not in _TWO_ARGUMENTS:
        if len(fields) > 2 or not _is_number(fields[0]):
            return _scipy_family(family, fields[1:])
        family, fields = "uniform", ["", *fields]
    if len(fields) != 3:
        raise BadValueError(f"write {family}:{_TWO_ARGUMENTS[family]}")
    first, second = map(evaluate_constant, fields[1:])
    if family == "uniform":
        if not first < second:
            raise BadValueError("the lower end must come first")
        return first, second
    if not second > 0:
        raise BadValueError("the standard deviation must be above 0")
    from scipy import stats

    if family == "normal":
        return stats.norm(first, second)
    if abs(first) > 700:
        raise BadValueError("lognormal takes the mean and standard deviation of the logarithm")
    return stats.lognorm(second, scale=math.exp(first))


def _is_number(text: str) -> bool:
    try:
        evaluate_constant(text)
    except BadValueError:
        return False
    return True


def _scipy_family(name: str, fields: list[str]) -> Any:
    from scipy import stats

    family = getattr(stats, name, None)
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise BadValueError(f"{name!r} is no family of scipy.stats, and a range has two ends, {_FORMS}")
    shapes = (family.shapes or "").replace(",", " ").upper().split()
    extra = "[:LOC]" if isinstance(family, stats.rv_discrete) else "[:LOC[:SCALE]]"
    if not len(shapes) <= len(fields) <= len(shapes) + extra.count(":"):
        raise BadValueError(f"write {':'.join([name, *shapes])}{extra}")
    return family(*map(evaluate_constant, fields))
