"""`Pieces`: the arguments `pieces` and `continuity`, checked."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from polyquery import _checks
from polyquery._types import Floats, Indices
from polyquery.errors import BadTypeError, BadValueError, argument
from polyquery.inputs.space import Space
from polyquery.regression.spline_basis import MAX_COLUMNS, MAX_DEGREE

_FORMS = ' must be a count, a list of the inner breaks, or "auto", got '
_LONE = "a lone break needs a list too"


@dataclass(frozen=True)
class Pieces:
    """The breaks are given, or only counted, or with neither they are to be chosen."""

    count: int | None = None
    breaks: tuple[float, ...] | None = None  # the inner ones, ascending
    continuity: int | tuple[int, ...] | None = None  # for all breaks, for each, or None for the default

    @staticmethod
    def at(breaks: Any, continuity: Any = None) -> Pieces:
        """Those with these inner breaks, which need no check."""
        each = tuple(map(int, continuity)) if np.iterable(continuity) else continuity
        return Pieces(len(breaks) + 1, tuple(map(float, breaks)), each)

    @staticmethod
    def checked(pieces: Any, continuity: Any, space: Space, degree: int | None) -> Pieces | None:
        """None stands for one polynomial."""
        is_list = np.iterable(pieces) and not isinstance(pieces, str | bytes | Mapping)
        if not is_list and not (isinstance(pieces, str) and pieces == "auto"):
            if isinstance(pieces, bool) or np.asarray(pieces).dtype.kind not in "iuf":
                raise BadTypeError(argument("pieces") + f"{_FORMS}{pieces!r:.60}", _LONE)
            if not float(pieces).is_integer():
                raise BadValueError(argument("pieces") + f"{_FORMS}{pieces!r}", _LONE)
            pieces = _checks.whole("pieces", pieces, 1, MAX_COLUMNS)
        if (not len(pieces := _listed(pieces))) if is_list else pieces == 1:
            if continuity is not None and not is_list:
                raise BadValueError(
                    argument("continuity") + " is for the breaks between " + argument("pieces"),
                    "give those, or drop it",
                )
            return None
        _require_one_number(space)
        breaks = tuple(_checked_breaks(pieces, space).tolist()) if is_list else None
        count = len(breaks) + 1 if breaks else None if pieces == "auto" else pieces
        checked = Pieces(count, breaks, _checked_continuity(continuity, count))
        checked.require_degree(degree)
        return checked

    @property
    def least_degree(self) -> int:
        """Below it, the pieces could not differ."""
        return 0 if self.continuity is None else int(np.max(self.continuity)) + 1

    def continuities(self, degree: int) -> Indices:
        """That at each break. By default, a spline's: all that leaves the pieces free to differ."""
        assert self.count is not None
        return np.full(self.count - 1, degree - 1 if self.continuity is None else self.continuity, np.intp)

    def columns(self, degree: int) -> int:
        """How many coefficients are free: at the least, if the count is open."""
        return degree + 1 + (0 if self.count is None else int(np.sum(degree - self.continuities(degree))))

    def require_degree(self, degree: int | None) -> None:
        if degree is not None and degree > MAX_DEGREE:
            raise BadValueError(
                argument("degree", degree) + f" is above the limit of {MAX_DEGREE} for " + argument("pieces"),
                "lower it, and use more pieces",
            )
        if degree is not None and degree < self.least_degree:
            raise BadValueError(
                argument("continuity", self.least_degree - 1)
                + f" would join pieces of degree {degree} into one polynomial",
                f"use {degree - 1} or less, or raise the degree",
            )
        if (columns := self.columns(self.least_degree if degree is None else degree)) > MAX_COLUMNS:
            raise BadValueError(
                f"these {self.count:,} " + argument("pieces") + f" have {columns:,} coefficients, above the "
                f"limit of {MAX_COLUMNS:,}",
                "use fewer, or a lower degree",
            )


def _listed(pieces: Any) -> Any:
    return pieces if hasattr(pieces, "shape") else sorted(pieces) if isinstance(pieces, set) else list(pieces)


def _require_one_number(space: Space) -> None:
    if len(space) > 1:
        raise BadValueError(
            argument("pieces") + f" is for one variable, but there are {len(space)}",
            "drop it, or fit each part of the domain apart",
        )
    if space.categories:
        raise BadValueError(
            argument("pieces") + " has no meaning for categories, which have no order", "drop it"
        )


def _checked_breaks(given: Any, space: Space) -> Floats:
    breaks = space.lone_numbers(given, "pieces")
    if breaks.ndim != 1 or not np.isfinite(breaks).all():
        raise BadValueError(argument("pieces") + f" must list finite breaks, got {given!r:.60}")
    low, high = space.variables[0].support
    if len(strays := breaks[(breaks <= low) | (breaks >= high)]):
        stray, ends = (
            space.shown_number(strays[0]),
            f"({space.shown_number(low)}, {space.shown_number(high)})",
        )
        if strays[0] in (low, high):
            raise BadValueError(
                argument("pieces") + f" has a break at {stray}, an end of the domain {ends}",
                "list only the inner breaks",
            )
        raise BadValueError(
            argument("pieces") + f" has a break at {stray}, outside the domain {ends}", "drop it"
        )
    if (np.diff(breaks) <= 0).any():
        raise BadValueError(
            "the breaks in " + argument("pieces") + " must ascend, and each stand once",
            "sort them; for a kink or a jump, give " + argument("continuity"),
        )
    return breaks


def _checked_continuity(continuity: Any, count: int | None) -> int | tuple[int, ...] | None:
    if continuity is None:
        return None
    if isinstance(continuity, str) or not np.iterable(continuity):
        return _checks.whole("continuity", continuity, -1, MAX_DEGREE - 1)
    each = tuple(_checks.whole("continuity", item, -1, MAX_DEGREE - 1) for item in continuity)
    if count is None or len(each) != count - 1:
        breaks = "the breaks are still to be chosen" if count is None else f"there are {count - 1} breaks"
        raise BadValueError(
            argument("continuity") + f" has {len(each)} entries, but {breaks}",
            "give one number for all" + ", or one for each" * (count is not None),
        )
    return each
