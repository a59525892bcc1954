"""Blocks: groups of rows, such as days or batches, that only shift y.

The block is fitted as one more variable, which interacts with nothing. The record is then cut back to the
average block, so that no layer above has to know of that variable.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from polyquery._types import Floats
from polyquery.analysis.error_bars.uncertainty import covariance_if_any, why_no_covariance
from polyquery.analysis.inference.scatter import scatter_of
from polyquery.analysis.validation.prediction import validation_of
from polyquery.errors import BadValueError, argument
from polyquery.fitting.dataset import Dataset
from polyquery.fitting.driver import fit_rows
from polyquery.fitting.selection.complete import choose_complete
from polyquery.fitting.specification import Specification
from polyquery.inputs.discrete import block_variable
from polyquery.inputs.space import Space
from polyquery.models.record import Blocks, FitRecord, Observations
from polyquery.models.terms import graded


def fit_in_blocks(
    spec: Specification,
    data: Dataset,
    labels: Sequence[str],
    solve: Callable[[Specification, Dataset], FitRecord] = fit_rows,
) -> FitRecord:
    """The last column of the data's x is the place of each row's block among two or more `labels`.

    `solve` gets the specification and the rows that have the block as a variable.
    """
    if spec.pieces is not None:
        raise BadValueError(
            argument("blocks") + " cannot go with " + argument("pieces"), "drop one, or fit each block apart"
        )
    block, message = block_variable(labels), ""
    if not spec.is_fixed:
        rows = data.replicates(spec.norm)
        spec, message, *_ = choose_complete(spec, rows, block.table(rows.settings[:, -1], len(labels) - 1).T)
        if spec.limits.total < spec.least_degree:
            spec, message = (
                spec.with_degree(spec.least_degree),
                "the degree is the lowest that the constraints allow",
            )
    space = spec.space
    names = (space.column,) if space.column else space.labels
    variables = (*(replace(v, name=name) for v, name in zip(space.variables, names, strict=True)), block)
    shifts = np.outer(np.arange(1, len(labels)), np.arange(len(variables)) == len(space))
    terms = graded([*np.pad(spec.terms, ((0, 0), (0, 1))).tolist(), *shifts.tolist()])
    is_plain = spec.are_monomials
    wide = replace(spec, space=Space(variables, region=space.region), powers=terms, are_powers_plain=is_plain)
    record = _of_average_block(solve(wide, data), space, tuple(labels))
    return replace(
        record, message="; ".join(filter(None, [message, record.message])), is_chosen=bool(message)
    )


def _of_average_block(wide: FitRecord, space: Space, labels: tuple[str, ...]) -> FitRecord:
    model, covariance = wide.model, covariance_if_any(wide)
    is_shift = model.terms[:, -1] > 0
    # In row b, what each of the blocks' coefficients adds to block b.
    by_block = model.space.variables[-1].table(np.arange(float(len(labels))), len(labels) - 1)[1:].T
    shifts, against_first = by_block @ model.coefficients[is_shift], by_block[1:] - by_block[0]
    root = None if covariance is None else against_first @ covariance.root[is_shift]
    return replace(
        wide,
        model=replace(
            model, space=space, terms=model.terms[~is_shift, :-1], coefficients=model.coefficients[~is_shift]
        ),
        observations=wide.observations and _less_shifts(wide.observations, shifts),
        covariance=covariance and replace(covariance, root=covariance.root[~is_shift]),
        validation=validation_of(wide),
        why_no_covariance=why_no_covariance(wide),
        scatter=scatter_of(wide),
        relaxed=wide.relaxed and wide.relaxed._replace(coefficients=wide.relaxed.coefficients[~is_shift]),
        blocks=Blocks(labels, shifts[1:] - shifts[0], root),
    )


def _less_shifts(kept: Observations, shifts: Floats) -> Observations:
    x, y = kept.rows.x[:, :-1], kept.rows.y - shifts[kept.rows.x[:, -1].astype(int)]
    return replace(kept, rows=kept.rows._replace(x=x[:, 0] if x.shape[1] == 1 else x, y=y), whitening=None)
