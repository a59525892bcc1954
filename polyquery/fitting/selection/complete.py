"""Choosing the terms where there are categories, a mixture or blocks.

Single terms mean little there, since they depend on the order of the levels or the components. So the models
on offer are the complete ones of each degree, less the terms that the settings cannot tell from lower ones.
As for a design, the choice starts from the quadratic and leaves it only on evidence.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from polyquery._types import Floats, Indices
from polyquery.analysis.validation.replicates import Replicates
from polyquery.fitting.selection.f_tests import NestedModels
from polyquery.fitting.selection.outcome import Choice
from polyquery.fitting.specification import Specification
from polyquery.models.terms import graded, just_below

_MOST_TERMS, _HIGHEST = 600, 12
_STRONG_EVIDENCE, _NO_EVIDENCE = 1e-3, 0.5  # the p-values for a higher degree, and against the usual one
_LEAST_SPARE = 2  # degrees of freedom, that a model must leave to judge it by
_NEW = 1e-6  # of a column, the part that the columns before it must leave


def choose_complete(spec: Specification, rows: Replicates, shifts: Floats | None = None) -> Choice:
    """`shifts` are the columns of the blocks at the settings, whose last variable is then the block."""
    shifts = np.empty((len(rows), 0)) if shifts is None else shifts[:, 1:]
    offers = list(_offers(spec, rows, shifts))
    basis = _extended(np.empty((len(rows), 0)), np.hstack([span for _, span in offers]))[0]
    models, sizes = NestedModels(rows, basis / rows.roots[:, None]), [span.shape[1] for _, span in offers]
    usual = min(2, len(offers) - 1)
    while usual > 1 and models.spare(sizes[usual]) < (1 if models.is_exact(sizes[usual]) else _LEAST_SPARE):
        usual -= 1
    degree = usual
    for higher in range(usual + 1, len(offers)):
        if (
            models.spare(sizes[higher]) > 0
            and models.p_value(sizes[degree], sizes[higher]) < _STRONG_EVIDENCE
        ):
            degree = higher
    if degree == 2 and models.p_value(sizes[1], sizes[2]) > _NO_EVIDENCE:
        degree = 1
    terms, lacking = offers[degree][0], len(spec.with_degree(degree).terms) - len(offers[degree][0])
    message = f"degree {degree} was chosen by F tests"
    message += f", less {lacking} of its terms that these rows cannot determine" * (lacking > 0)
    return Choice(spec.with_terms(terms), message, None)


def _offers(spec: Specification, rows: Replicates, shifts: Floats) -> Iterator[tuple[Indices, Floats]]:
    """For each degree that adds something, its terms, and an orthonormal basis of them and the shifts."""
    points, roots, size = rows.settings[:, : len(spec.space)], rows.roots[:, None], 0
    start = _extended(np.empty((len(rows), 0)), shifts * roots)[0]
    for degree in range(_HIGHEST + 1):
        complete = spec.with_degree(degree)
        if degree > 1 and complete.limits.count() > _MOST_TERMS:
            return
        # Of terms that the settings confound, the one in more variables is the usual one to keep.
        order = np.lexsort([-np.count_nonzero(complete.terms, axis=1), spec.space.orders(complete.terms)])
        columns = complete.columns(points)[:, order] * roots
        if degree <= 1:  # these must all be there, or the fit refuses them by name
            terms, span = complete.terms, _extended(start, columns)[0]
        else:
            is_kept = _extended(start, columns)[1]
            terms = complete.terms[order][is_kept]
            terms = terms if complete.are_monomials else _with_all_divisors(terms)
            span = _extended(start, complete.with_terms(terms).columns(points) * roots)[0]
        if degree > 1 and span.shape[1] == size:
            return
        size = span.shape[1]
        yield graded(terms.tolist()), span


def _with_all_divisors(terms: Indices) -> Indices:
    held: set[tuple[int, ...]] = set()
    for term in map(tuple, graded(terms.tolist()).tolist()):
        if all(low in held for low in just_below(term)):
            held.add(term)
    return graded(held)


def _extended(basis: Floats, columns: Floats) -> tuple[Floats, list[bool]]:
    """An orthonormal basis, with what each column adds to it in turn, and whether that was anything."""
    size, is_new = basis.shape[1], []
    basis = np.hstack([basis, np.empty((len(basis), min(columns.shape)))])
    least = _NEW * np.linalg.norm(columns, axis=0).max(initial=0)
    for column in columns.T:
        for _ in range(2):
            column = column - basis[:, :size] @ (column @ basis[:, :size])
        is_new.append(bool((length := np.linalg.norm(column)) > least))
        if is_new[-1]:
            basis[:, size], size = column / length, size + 1
    return basis[:, :size], is_new
