"""The effects of a fit: its coefficients in coded units, with their errors and tests."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from polyquery._types import Floats, Indices
from polyquery.analysis.error_bars.pinned import root_in_powers
from polyquery.inputs.centring import UNSHIFTED, shifted
from polyquery.inputs.space import Space
from polyquery.models.protocol import Model
from polyquery.models.record import Blocks, Covariance


class Effect(NamedTuple):
    """A coefficient in coded units, and the test of whether it is 0. What is unknown is NaN."""

    name: str
    estimate: float
    standard_error: float
    t: float
    p_value: float


class Test(NamedTuple):
    """The F test of whether all effects of a category, or of the blocks, are 0."""

    name: str
    f: float
    p_value: float


def effects_of(
    model: Model, covariance: Covariance | None, blocks: Blocks | None, is_pinned: bool = False
) -> tuple[tuple[Effect, ...], tuple[Test, ...]]:
    """The effects, by degree and with the blocks last, and a test for each group of several."""
    freedom = math.nan if covariance is None else covariance.freedom
    root = np.full((len(model.terms), 1), np.nan) if covariance is None else covariance.root
    names, groups, table = (_of_pieces if model.has_pieces else _of_terms)(model, root, is_pinned)
    if blocks is not None:
        names += [f"block {label} - {blocks.labels[0]}" for label in blocks.labels[1:]]
        unknown = np.full((len(blocks.differences), root.shape[1]), np.nan)
        errors = unknown if blocks.root is None or covariance is None else blocks.root
        table = np.vstack([table, np.column_stack([blocks.differences, errors])])
        groups += ["blocks"] * len(blocks.differences)
    shared = [name for name in dict.fromkeys(groups) if groups.count(name) > 1 and covariance is not None]
    tests = tuple(joint_test(name, table[np.array(groups) == name], freedom) for name in shared)
    return tuple(_effect(name, row, freedom) for name, row in zip(names, table, strict=True)), tests


def _of_terms(model: Model, root: Floats, is_pinned: bool) -> tuple[list[str], list[str], Floats]:
    """Each effect's name, its group, and a row of its estimate and the root of its variance."""
    space = model.space
    with np.errstate(all="ignore"):
        frames = model.coded_frames()
        table = np.column_stack([model.monomials(frames), root_in_powers(model, root, frames, is_pinned)])
    table, degrees = _averaged_over_levels(space, model.terms, table), space.degrees(model.terms)
    order = np.lexsort([*-degrees.T[::-1], degrees.sum(axis=1)])
    order = order[model.is_held[order]]
    groups = [_group_name(space, term) for term in degrees[order]]
    return space.term_names(model.terms[order]), groups, table[order]


def _of_pieces(model: Model, root: Floats, is_pinned: bool) -> tuple[list[str], list[str], Floats]:
    """As `_of_terms`, for pieces. Each effect is in a group of its own."""
    names, rows = zip(*_changes_at_breaks(model, np.column_stack([model.coefficients, root])), strict=True)
    table, first = np.array(rows), root_in_powers(model, root, None, is_pinned)[0]
    table[: len(first), 1:] = first
    return list(names), list(map(str, range(len(names)))), table


def _changes_at_breaks(model: Model, columns: Floats) -> Iterator[tuple[str, Floats]]:
    """The powers of the first piece, and then the coefficient of each (x - break)^k that a break adds."""
    space, variable, breaks = model.space, model.space.variables[0], model.breaks
    frames = [(end, 1.0) for end in (breaks if variable.transform == "linear" else variable.argument(breaks))]
    with np.errstate(all="ignore"):
        changes = model.monomials(frames[:-1], columns)[1:] - model.monomials(frames[1:], columns)[:-1]
    powers = space.term_names(model.power_terms)
    yield from zip(powers, model.monomials(None, columns)[0], strict=True)
    for x, kept, change in zip(breaks[1:-1], model.continuity, changes, strict=True):
        for k in range(kept + 1, len(powers)):
            yield f"{f'change in {powers[k]}' if k else 'jump'} at {space.shown_number(x)}", change[k]


def coding_of(model: Model) -> tuple[str, ...]:
    """What each variable stands for in the effects, where that is not the variable itself."""
    space, texts = model.space, []
    labels = (space.column,) if space.column else space.labels
    for variable, label, frame in zip(
        space.variables, labels, model.coded_frames() or [UNSHIFTED] * len(space), strict=True
    ):
        if variable.is_category:
            texts.append(f"{label}: each level less {variable.law['levels'][0]}")
        elif variable.transform != "linear" and not variable.is_log_scale:
            texts.append(f"{label}: {variable.argument_text(label)}")
        elif frame != UNSHIFTED:
            centre, radius = (float(f"{number:.12g}") for number in frame)
            centre *= abs(centre) > 1e-12 * radius
            label = f"log({label})" if variable.is_log_scale else label
            texts.append(
                f"{label}: {shifted(label, centre, radius)}" + f", in {space.clock}" * bool(space.clock)
            )
    return tuple(texts)


def _averaged_over_levels(space: Space, terms: Indices, table: Floats) -> Floats:
    """A term without a category then holds for the average of its levels, and not for the first alone."""
    rows, table = {term: row for row, term in enumerate(map(tuple, terms.tolist()))}, table.copy()
    for j in space.categories:
        for term, row in rows.items():
            if term[j] and (base := rows.get((*term[:j], 0, *term[j + 1 :]))) is not None:
                table[base] += table[row] / len(space.variables[j].law["levels"])
    return table


def _group_name(space: Space, degrees: Indices) -> str:
    pairs = zip((space.column,) if space.column else space.labels, degrees.tolist(), strict=True)
    return "*".join(label + f"^{degree}" * (degree > 1) for label, degree in pairs if degree)


def _effect(name: str, row: Floats, freedom: float) -> Effect:
    estimate, error = float(row[0]), float(np.hypot.reduce(row[1:], initial=0.0))
    t = estimate / error if error > 0 else math.nan
    return Effect(name, estimate, error, t, _chance(t * t, 1, freedom))


def joint_test(name: str, rows: Floats, freedom: float) -> Test:
    if not np.isfinite(rows).all() or not rows[:, 1:].any():
        return Test(name, math.nan, math.nan)
    whitened, _, rank, _ = np.linalg.lstsq(rows[:, 1:], rows[:, 0])
    ratio = float(whitened @ whitened / rank)
    return Test(name, ratio, _chance(ratio, int(rank), freedom))


def _chance(ratio: float, count: int, freedom: float) -> float:
    """The p-value: the chance of an F ratio this large from noise alone."""
    from scipy.special import chdtrc, fdtrc

    return float(chdtrc(count, count * ratio) if math.isinf(freedom) else fdtrc(count, freedom, ratio))
