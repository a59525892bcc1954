"""The arguments `mixture` and `where`, checked and turned into a `Region`."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from polyquery._types import Floats, Mask
from polyquery.errors import BadTypeError, BadValueError, InputError, Text, argument
from polyquery.files.formula import parse_formula
from polyquery.inputs.coordinates import Coordinates
from polyquery.inputs.discrete import places_of
from polyquery.inputs.region import Region

# Three thirds that are written with two digits miss 1 by 0.01. A larger miss is a slip, or no mixture.
_ROUNDED = 0.0101
_ROUNDING = 1e-12  # as of 1 - a - b
_COMPARED_WITH_TEXT = re.compile(r"""(\w+)\s*([=!]=)\s*(?:'([^']*)'|"([^"]*)")""")


def with_components(domain: Any, mixture: Any) -> Any:
    """The domain, in which the components that it does not name go from 0 to 1."""
    names = _names(mixture)
    if not all(isinstance(name, str) for name in names):
        return domain
    if domain is None or (isinstance(domain, Mapping) and not set(names) <= set(domain)):
        return dict.fromkeys(names, (0, 1)) | dict(domain or {})
    return domain


def _names(mixture: Any) -> list[Any]:
    if isinstance(mixture, str) or not np.iterable(mixture):
        raise BadTypeError(
            argument("mixture")
            + f" must list the names of the components, as in ['a', 'b'], got {mixture!r:.80}"
        )
    return list(mixture)


def mixture_places(mixture: Any, labels: tuple[str, ...]) -> tuple[int, ...]:
    """Variables without names are known as x1, x2 and so on, or by their places from 0."""
    names = [
        labels[name] if isinstance(name, int | np.integer) and 0 <= name < len(labels) else name
        for name in _names(mixture)
    ]
    if unknown := [name for name in names if name not in labels]:
        raise BadValueError(argument("mixture") + f" names {unknown}, but the variables are {list(labels)}")
    if len(set(names)) < max(len(names), 2):
        raise BadValueError(
            argument("mixture") + f" needs two components or more, and none twice, got {names}"
        )
    return tuple(sorted(map(labels.index, names)))


def checked_region(space: Coordinates, where: Any, mixture: Any) -> Region:
    places = () if mixture is None else mixture_places(mixture, space.labels)
    if places:
        _require_blendable(space, places)
    if where is None:
        return Region(places)
    if isinstance(where, str):
        return Region(places, _formula_test(where.strip(), space), where.strip())
    if not callable(where):
        raise BadTypeError(
            argument("where") + f" must be a function of the variables, or a formula such as 'a + b <= 1', "
            f"got {where!r:.80}"
        )
    return Region(places, partial(_called, where, space))


def _require_blendable(space: Coordinates, places: tuple[int, ...]) -> None:
    for j in places:
        variable = space.variables[j]
        if not variable.is_uniform or variable.support[0] < 0 or variable.support[1] > 1:
            raise BadValueError(
                f"{space.labels[j]} is in "
                + argument("mixture")
                + f", but its domain is {variable.given!r:.60}",
                "give it an interval within (0, 1), as a share and not in percent",
            )
    low, high = np.sum([space.variables[j].support for j in places], axis=0)
    if not low + 1e-12 < 1 < high - 1e-12:
        raise BadValueError(
            "the region of " + argument("mixture") + f" is empty: within their ranges, "
            f"{' + '.join(space.labels[j] for j in places)} runs from {low:g} to {high:g}, and must be 1",
            "widen the ranges",
        )


def unmixed_rows(points: Floats, places: tuple[int, ...]) -> Mask:
    """Which points have a negative component, or miss 1 by more than rounded values do."""
    parts = points[:, places]
    return (np.abs(parts.sum(axis=1) - 1) > _ROUNDED) | (parts < -_ROUNDING).any(axis=1)


def require_mixed(points: Floats, places: tuple[int, ...], labels: tuple[str, ...]) -> None:
    if not (is_off := unmixed_rows(points, places)).any():
        return
    parts = points[int(is_off.argmax()), places]
    remedy = "correct that row, or name all of the components"
    if (parts < 0).any():
        remedy = "no component may be below 0"
    elif abs(parts.sum() / 100 - 1) <= _ROUNDED:
        remedy = "divide percentages by 100"
    raise BadValueError(
        "the components of " + argument("mixture") + f" must add up to 1, but in a row "
        f"{' + '.join(labels[j] for j in places)} is {' + '.join(f'{part:g}' for part in parts)} = "
        f"{parts.sum():g}",
        remedy,
    )


def _called(where: Callable[..., Any], space: Coordinates, points: Floats) -> Mask:
    """`where` takes a point as f does."""
    allowed, shown, names = np.empty(len(points), bool), space.as_given(points), space.names
    for row, point in enumerate(shown.tolist() if names or space.is_scalar else shown.copy()):
        try:
            answer = where(**dict(zip(names, point, strict=True))) if names else where(point)
        except Exception as error:
            raise BadValueError(
                argument("where") + f" failed at {space.shown_point(points[row])} with {error!r}",
                "it takes a point as f does: by name if the variables have names, and else as one argument",
            ) from error
        if type(answer) is not bool and (np.ndim(answer) or answer not in (True, False)):
            raise BadTypeError(argument("where") + f" must return True or False, got {answer!r:.60}")
        allowed[row] = answer
    return allowed


def _formula_test(text: str, space: Coordinates) -> Callable[[Floats], Mask]:
    used = [j for j, label in enumerate(space.labels) if label.isidentifier()]
    try:
        formula = parse_formula(_with_places(text, space), [space.labels[j] for j in used])
    except InputError as error:
        remedy: Text = error.remedy
        if re.search(r"(?<![<>=!])=(?!=)", text):
            remedy = "compare with <= or >=; for components that add up to 1, use " + argument("mixture")
        raise BadValueError(argument("where", text) + f": {error.problem}", remedy) from None

    def holds(point: list[float]) -> bool:
        try:
            value = formula(*point)
        except (ArithmeticError, ValueError):  # where a formula has no value, it does not hold
            return False
        if value not in (0, 1) and not np.isnan(value):
            raise BadValueError(
                argument("where", text) + " is a number", "write a test, such as 'a + b <= 1'"
            )
        return value == 1

    return lambda points: np.array(list(map(holds, points[:, used].tolist())), bool)


def _with_places(text: str, space: Coordinates) -> str:
    """The formula, with each comparison of a category and a text as one of numbers."""
    levels = {space.labels[j]: space.variables[j].law["levels"] for j in space.categories}
    for name in levels.keys() & re.findall(r"\w+", _COMPARED_WITH_TEXT.sub("", text)):
        raise BadValueError(f"{name} is a category", f"compare it as in {name} == {levels[name][0]!r}")

    def compared(match: re.Match[str]) -> str:
        if match[1] not in levels:
            raise BadValueError(f"{match[1]} is not a category, so it cannot be compared with a text")
        return (
            f"({match[1]} {match[2]} {places_of(levels[match[1]], match[3] or match[4] or '?', match[1]):g})"
        )

    return _COMPARED_WITH_TEXT.sub(compared, text)
