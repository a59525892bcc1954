"""Blocks: groups of rows, such as days or batches, that only shift y.

The block is fitted as one more variable, which interacts with nothing. The record is then cut back to the
average block, so that no layer above has to know of that variable.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from polyquery._types import Floats
from polyquery.analysis.error_bars.uncertainty import covariance_if_any, why_no_covariance
from polyquery.analysis.inference.scatter import scatter_across_blocks
from polyquery.analysis.validation.prediction import validation_of
from polyquery.fitting.dataset import Dataset
from polyquery.fitting.driver import fit_rows
from polyquery.fitting.selection.complete import choose_complete
from polyquery.fitting.selection.constrained import Solve
from polyquery.fitting.specification import Specification
from polyquery.inputs.discrete import block_variable
from polyquery.inputs.space import Space
from polyquery.inputs.variable import Variable
from polyquery.kernels.passes import Chunk
from polyquery.models.conditions import adjusted_to_pins
from polyquery.models.record import Blocks, FitRecord
from polyquery.models.terms import graded


def fit_in_blocks(
    spec: Specification,
    data: Dataset,
    labels: Sequence[str],
    solve: Solve = fit_rows,
) -> FitRecord:
    """The last column of the data's x is the place of each row's block among two or more `labels`.

    `solve` gets the specification and the rows that have the block as a variable.
    """
    if spec.pieces is not None and not (spec.is_fixed and spec.pieces.breaks):
        # One polynomial gives rough shifts, and the pieces that suit those give better ones.
        record = fit_in_blocks(Specification.checked(spec.space, spec.norm, None), data, labels)
        for _ in range(1 if spec.is_fixed else 2):
            record = _with_pieces_for_shifts(record.blocks, spec, data, solve)
        return record
    block, message = block_variable(labels), ""
    if not spec.is_fixed:
        spec, message = _with_chosen_degree(spec, data, block)
    record = _of_average_block(solve(_with_block(spec, block), data), spec.space, tuple(labels))
    return replace(
        record, message="; ".join(filter(None, [message, record.message])), is_chosen=bool(message)
    )


def _with_chosen_degree(spec: Specification, data: Dataset, block: Variable) -> tuple[Specification, str]:
    rows = data.replicates(spec.norm)
    spec, message, *_ = choose_complete(spec, rows, block.table(rows.settings[:, -1], block.highest_degree).T)
    if spec.limits.total < spec.least_degree:
        return spec.with_degree(spec.least_degree), "the degree is the lowest that the constraints allow"
    return spec, message


def _with_pieces_for_shifts(
    blocks: Blocks | None, spec: Specification, data: Dataset, solve: Solve
) -> FitRecord:
    """Settle the pieces on y less these shifts, and then fit the pieces and new shifts together."""
    assert blocks is not None
    shifts = np.append(0.0, blocks.differences)
    shifts, prepare = shifts - shifts.mean(), data.rows.prepare

    def less_shifts(*columns: Any) -> Chunk | None:
        return (chunk := prepare(*columns)) and _less_shifts(chunk, shifts)

    rows = data.rows.prepared(less_shifts, data.rows.size)
    found = solve(spec, replace(data, rows=rows, sample=_less_shifts(data.sample, shifts)))
    settled = spec.with_breaks(found.model.breaks[1:-1], found.model.degree, found.model.continuity)
    record = fit_in_blocks(settled, data, blocks.labels, solve)
    if not found.is_chosen:
        return record
    # Only the first of these errors pays for the search, and only the second for the shifts.
    validation = max(validation_of(found), validation_of(record), key=lambda it: it.error)
    return replace(record, message=found.message, validation=validation, is_chosen=True)


def _with_block(spec: Specification, block: Variable) -> Specification:
    """The same, with the block as its last variable."""
    space = spec.space
    names = (space.column,) if space.column else space.labels
    variables = (*(replace(v, name=name) for v, name in zip(space.variables, names, strict=True)), block)
    wide = replace(spec, space=Space(variables, region=space.region))
    if spec.pieces is not None:
        return wide
    shifts = np.outer(np.arange(1, block.highest_degree + 1), np.arange(len(variables)) == len(space))
    terms = graded([*np.pad(spec.terms, ((0, 0), (0, 1))).tolist(), *shifts.tolist()])
    return replace(wide, powers=terms, are_powers_plain=spec.are_monomials)


def _of_average_block(wide: FitRecord, space: Space, labels: tuple[str, ...]) -> FitRecord:
    model, covariance, kept = wide.model, covariance_if_any(wide), wide.observations
    is_shift = model.terms[:, -1] > 0
    # In row b, what each of the blocks' coefficients adds to block b.
    by_block = model.space.variables[-1].table(np.arange(float(len(labels))), len(labels) - 1)[1:].T
    shifts, against_first = by_block @ model.coefficients[is_shift], by_block[1:] - by_block[0]
    root = None if covariance is None else against_first @ covariance.root[is_shift]
    average, own_root = adjusted_to_pins(
        model.of_average_block(space),
        wide.constraints,
        None if covariance is None else covariance.root[~is_shift],
    )
    return replace(
        wide,
        model=average,
        observations=kept and replace(kept, rows=_less_shifts(kept.rows, shifts), whitening=None),
        covariance=None if covariance is None or own_root is None else replace(covariance, root=own_root),
        validation=validation_of(wide),
        why_no_covariance=why_no_covariance(wide),
        scatter=scatter_across_blocks(wide),
        relaxed=wide.relaxed and wide.relaxed._replace(coefficients=wide.relaxed.coefficients[~is_shift]),
        blocks=Blocks(labels, shifts[1:] - shifts[0], root),
    )


def _less_shifts(rows: Chunk, shifts: Floats) -> Chunk:
    x, y = rows.x[:, :-1], rows.y - shifts[rows.x[:, -1].astype(int)]
    return rows._replace(x=x[:, 0] if x.shape[1] == 1 else x, y=y)
