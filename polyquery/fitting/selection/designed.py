"""Choosing the terms for a designed experiment, in which each variable has few levels.

So few settings cannot support a search. The models on offer are the complete ones, order by order, less the
terms that the design confounds. The choice starts from the order that such designs are made for, and leaves
it only on strong evidence. Where a whole order does not fit, its terms may still stand out one by one.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator

import numpy as np
from scipy.linalg import null_space, orth

from polyquery._types import Floats, Indices
from polyquery.analysis.validation import held_out
from polyquery.analysis.validation.new_points import NewPoints, new_points
from polyquery.analysis.validation.prediction import validation
from polyquery.analysis.validation.replicates import Replicates
from polyquery.fitting.selection.f_tests import NestedModels
from polyquery.fitting.selection.outcome import Choice
from polyquery.fitting.specification import Specification
from polyquery.models.record import Validation
from polyquery.models.terms import graded, just_below

_SMALL_DESIGN = 32  # settings, up to which even a design that cannot hold a quadratic is treated as one
_MOST_TERMS = 600
# The p-value below which a higher order is taken, and that above which the usual one is given up.
_STRONG_EVIDENCE, _NO_EVIDENCE = 1e-3, 0.5
_STANDS_OUT = 0.02  # that below which single terms are added
_LEAST_SPARE = 2  # degrees of freedom, that a model must leave to judge it by
# A combination of columns that is this small beside the constant is no information, only the rig's rounding.
_CONFOUNDED = 0.05


def suits_design(rows: Replicates) -> bool:
    count = rows.settings.shape[1]
    return rows.is_designed and (len(rows) <= _SMALL_DESIGN or math.comb(count + 1, 2) < len(rows))


def choose_for_design(spec: Specification, rows: Replicates) -> Choice:
    new = new_points(rows)
    assert new is not None
    terms = _complete_terms(spec, rows)
    single = _single_terms(spec, rows, terms)
    terms = np.vstack([terms, *(group[0] for group in single)])
    basis, size = _basis(spec, rows, terms, new), len(terms)
    residuals, models = held_out.expected_residuals(rows, basis), NestedModels(rows, basis.at_settings)
    error = models.on_rows(size) if size < len(rows) and models.is_exact(size) else rows.error(residuals)
    validated = validation(rows, error, residuals, size)
    if confounded := [group for group in single if len(group) > 1]:
        error = math.hypot(validated.error, _ambiguity(spec, rows, terms, confounded, new))
        validated = Validation(error, rows.unexplained(error), _on_confounding(spec, confounded))
    message = f"the rows look like a designed experiment, and {size} terms were chosen by F tests"
    return Choice(spec.with_terms(graded(terms.tolist())), message, validated)


def _basis(
    spec: Specification, rows: Replicates, terms: Indices, new: NewPoints | None = None
) -> held_out.Basis:
    at_new = None if new is None else spec.space.matrix(new.x, terms)
    return held_out.Basis.of(rows, spec.space.matrix(rows.settings, terms), at_new, new)


def _complete_terms(spec: Specification, rows: Replicates) -> Indices:
    """Those of the order that the design was made for, unless the F tests call for another."""
    orders = list(_orders(spec, rows.settings))
    terms, sizes = np.vstack(orders), np.cumsum(list(map(len, orders))).tolist()
    models = NestedModels(rows, _basis(spec, rows, terms).at_settings)
    usual = max(j for j, size in enumerate(sizes) if terms[:size].sum(axis=1).max() <= 2)
    while usual > 1 and models.spare(sizes[usual]) < (1 if models.is_exact(sizes[usual]) else _LEAST_SPARE):
        usual -= 1
    size = sizes[usual]
    for higher in sizes[usual + 1 :]:
        if models.spare(higher) > 0 and models.p_value(size, higher) < _STRONG_EVIDENCE:
            size = higher
    if size == sizes[usual] and models.spare(size) > 0:
        size = next((low for low in sizes[1:usual] if models.p_value(low, size) > _NO_EVIDENCE), size)
    return terms[:size]


def _single_terms(spec: Specification, rows: Replicates, terms: Indices) -> list[Indices]:
    """Terms of degree 2 that stand out alone, where the design is too small to take them all.

    Each comes as the first of a group, with those that it is confounded with. It is the one whose variables
    have the largest main effects.
    """
    held, unit = set(map(tuple, terms.tolist())), float(np.abs(rows.means).max()) or 1.0
    pairs = [term for term in _just_above(spec, held, 2).tolist() if tuple(term) not in held]
    if not pairs or len(terms) + len(pairs) > _MOST_TERMS:
        return []
    effects = np.abs(rows.fitted(spec.space.matrix(rows.settings, terms), np.ones(len(rows), bool))) / unit
    is_main = terms.sum(axis=1) == 1
    candidates = np.array(pairs)
    candidates = candidates[
        np.argsort(-np.prod((effects[is_main] @ terms[is_main]) ** candidates, axis=1), kind="stable")
    ]
    q = _basis(spec, rows, terms).at_settings * rows.roots[:, None]
    columns, groups = spec.space.matrix(rows.settings, candidates) * rows.roots[:, None], list[Indices]()
    while q.shape[1] < len(rows) - (rows.pure_freedom == 0):
        left = columns - q @ (q.T @ columns)
        lengths = np.linalg.norm(left, axis=0)
        left = left / np.where(lengths > _CONFOUNDED * np.linalg.norm(rows.roots), lengths, np.inf)
        if not left.any():
            break
        best = left[:, np.abs(rows.means / unit * rows.roots @ left).argmax()]
        group = np.flatnonzero(np.abs(best @ left) > 1 - _CONFOUNDED)
        if len(group) == 0:
            break
        q, groups = np.column_stack([q, left[:, group[0]]]), [*groups, candidates[group]]
    # Each p-value is charged for all the other sets of as many terms that could have been picked.
    models, size = NestedModels(rows, q / rows.roots[:, None]), len(terms)
    distinct = math.ceil(len(pairs) / np.mean([len(group) for group in groups] or 1))
    chances = [
        models.p_value(size, size + j) * max(math.comb(distinct, j), 1) for j in range(1, len(groups) + 1)
    ]
    return groups[: int(np.argmin(chances)) + 1] if chances and min(chances) < _STANDS_OUT else []


def _ambiguity(
    spec: Specification, rows: Replicates, terms: Indices, groups: list[Indices], new: NewPoints
) -> float:
    """How far the fit moves between the settings if the confounded effects belong to the runners-up."""
    others = terms.copy()
    for first, second, *_ in groups:
        others[(terms == first).all(axis=1)] = second
    everywhere = np.ones(len(rows), bool)
    ours, theirs = (
        spec.space.matrix(new.x, each) @ rows.fitted(spec.space.matrix(rows.settings, each), everywhere)
        for each in (terms, others)
    )
    return new.size(rows, ours - theirs) / math.sqrt(2)  # either may be the right one


def _on_confounding(spec: Specification, groups: list[Indices]) -> str:
    names = [spec.space.term_names(group[:4]) for group in groups]
    clashes = ", nor ".join(f"{first} from {' or '.join(others)}" for first, *others in names)
    has_curvature = any(group.max() == 2 for group in groups)
    remedy = (
        "add runs that move one variable at a time from the centre"
        if has_curvature
        else "add the other fraction"
    )
    return (
        f"these settings cannot tell {clashes}. The effect is real, but it was put down to the variables "
        f"with the largest main effects, which may be wrong; {remedy}"
    )


def _just_above(spec: Specification, held: Collection[tuple[int, ...]], degree: int) -> Indices:
    """The allowed terms of this degree for which all terms just below are held."""
    parents = [term for term in held if sum(term) == degree - 1]
    above = {(*term[:j], term[j] + 1, *term[j + 1 :]) for term in parents for j in range(len(term))}
    terms = graded(term for term in above if all(low in held for low in just_below(term)))
    terms = terms.reshape(-1, len(spec.space))
    return terms[spec.limits.allows(terms)]


def _orders(spec: Specification, x: Floats) -> Iterator[Indices]:
    """The constant, the main effects, the pairs, the squares, and then each higher degree.

    A term is left out if it is confounded with a lower one. So are all terms of a degree that are confounded
    with each other, since the effect of one would be put down to another.
    """
    kept: list[tuple[int, ...]] = [(0,) * x.shape[1]]
    span = np.full((len(x), 1), len(x) ** -0.5)
    yield np.array(kept)
    for degree in range(1, spec.limits.total + 1):
        terms = _just_above(spec, set(kept), degree)
        if len(terms) == 0 or len(kept) + len(terms) > _MOST_TERMS:
            return
        columns = spec.space.matrix(x, terms) / math.sqrt(len(x))
        columns = columns - span @ (span.T @ columns)
        is_clear = _unconfounded(columns, keeps_first=degree == 1)
        if not is_clear.any():
            return
        terms, span = terms[is_clear], np.hstack([span, orth(columns[:, is_clear])])
        kept += map(tuple, terms.tolist())
        is_square = (terms.max(axis=1) == 2) & (degree == 2)
        yield from (part for part in (terms[~is_square], terms[is_square]) if len(part))


def _unconfounded(columns: Floats, keeps_first: bool) -> Floats:
    """Which columns take no part in a dependency. Of main effects, as in a mixture, only the last must go."""
    is_clear = np.linalg.norm(columns, axis=0) > _CONFOUNDED
    while is_clear.any():
        part = columns[:, is_clear]
        involved = (
            np.linalg.norm(null_space(part, _CONFOUNDED / np.linalg.norm(part, 2)), axis=1) > _CONFOUNDED
        )
        if not involved.any():
            break
        places = np.flatnonzero(is_clear)[involved]
        is_clear[places[-1:] if keeps_first else places] = False
    return is_clear
