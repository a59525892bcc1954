"""The check of a user's list of the only points that may be used."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from polyquery import _checks
from polyquery._types import Floats
from polyquery.designs.reachable.steps import ROUNDING, nearest_steps
from polyquery.errors import BadValueError, argument
from polyquery.fitting.specification import Specification

_MOST_ENTRIES = 20_000_000  # candidates times terms, which makes arrays of 160 MB


def _stated_length(candidates: Any) -> int:
    """How many points there are at least, as far as that is known without listing them."""
    if isinstance(candidates, Mapping):
        return max(map(_stated_length, candidates.values()), default=0)
    if isinstance(candidates, range):  # whose `len` fails beyond 2**63
        return (candidates[-1] - candidates[0]) // candidates.step + 1 if candidates else 0
    try:
        return len(candidates)
    except TypeError:
        return 0


def _require_few(spec: Specification, count: int) -> None:
    if count * len(spec.terms) > _MOST_ENTRIES:
        raise BadValueError(
            argument("candidates")
            + f" has {count:,} points, above the limit of {_MOST_ENTRIES // len(spec.terms):,} for "
            f"{len(spec.terms)} terms",
            "give a coarser grid",
        )


def checked_candidates(spec: Specification, candidates: Any, steps: Sequence[float | None]) -> Floats:
    """The distinct candidates that `where` allows, and that lie on the steps."""
    _require_few(spec, _stated_length(candidates))  # before an array is made of them
    listed = sorted(candidates) if isinstance(candidates, set | frozenset) else candidates
    rows = _checks.finite_array("candidates", spec.space.listed(listed, "candidates"), 2)
    _require_few(spec, len(rows))
    inside = np.clip(rows, *np.transpose([variable.support for variable in spec.space.variables]))
    widths = np.array([2 * variable.window.radius for variable in spec.space.variables])
    rows = np.where(np.abs(rows - inside) <= ROUNDING * widths, inside, rows)
    spec.space.require_inside(rows, "candidates")
    spec.space.require_mixed(rows)
    rows, given = np.unique(rows, axis=0), len(rows)
    if spec.space.region is not None and not len(rows := rows[spec.space.allows(rows)]):
        raise BadValueError(
            argument("where") + f" allows none of the {given:,} points in " + argument("candidates"),
            "correct one of them",
        )
    for j, (variable, step) in enumerate(zip(spec.space.variables, steps, strict=True)):
        if step is not None:
            rows = rows[np.abs(nearest_steps(variable, rows[:, j], step) - rows[:, j]) <= ROUNDING * step]
    if not len(rows):
        raise BadValueError(
            "none of the " + argument("candidates") + " lies on a " + argument("step"), "drop one of the two"
        )
    if (rank := np.linalg.matrix_rank(spec.matrix(rows))) < len(spec.terms):
        raise BadValueError(
            argument("candidates")
            + f" has {len(rows):,} distinct points{' in the region' * (spec.space.region is not None)}"
            f"{' on the steps' * any(steps)}, which determine only {rank} of the {len(spec.terms)} terms "
            f"of degree {spec.degree}",
            "add settings, or lower the degree",
        )
    return _checks.frozen(rows)
