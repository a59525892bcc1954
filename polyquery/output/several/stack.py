"""`Stack`: outputs that were fitted on one basis, held as arrays. The record of each is made on demand."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from polyquery._types import Floats, Indices
from polyquery.analysis.extrapolation.evenness import uneven_variables
from polyquery.analysis.validation import stacked
from polyquery.analysis.validation.prediction import validation_of
from polyquery.kernels.blas import quiet_blas
from polyquery.kernels.passes import Chunk
from polyquery.models.protocol import Model
from polyquery.models.record import FitRecord, Observations
from polyquery.regression.linalg import Gram

_LARGE = 250
_AT_ONCE = 1 << 17  # entries
_NO_ROWS = "its rows were too many to be saved with it"


@dataclass(frozen=True, eq=False)
class Stack:
    """Each array has an entry or a row for each output. All have converged."""

    template: FitRecord  # the fit of a blank output that has every row
    open_variables: tuple[int, ...]  # those that are taken as uniform unless an output's rows show otherwise
    places: Indices  # among all outputs, ascending
    coefficients: Floats
    error: Floats
    gap: Floats
    n_rows: Indices
    y: Any  # on the template's scale, of any real type, with NaN for gaps. None if a file lacked it.
    factors: Floats | None  # on the residuals, beside the template's scales, where the outputs differ in them
    response: Any  # of objects, as in a record
    warnings: Any  # likewise
    validation: Any = None  # likewise, if the terms were chosen

    def __len__(self) -> int:
        return len(self.places)

    @property
    def is_large(self) -> bool:
        """Whether it is also stored and validated as arrays, since each record would take milliseconds."""
        return len(self) >= _LARGE

    def take(self, members: Any) -> Stack:
        """Some of the outputs, which keep their places."""
        own = ((it.name, getattr(self, it.name)) for it in fields(self))
        return replace(self, **{name: it[members] for name, it in own if isinstance(it, np.ndarray)})

    def record(self, member: int) -> FitRecord:
        template = self.template
        kept, uneven = self._observations(member), template.uneven
        if kept is not None and self.open_variables and self.n_rows[member] < template.n_rows:
            uneven = uneven_variables(kept.rows.x, self.open_variables, template.model.space.categories)
        return replace(
            template,
            model=replace(template.model, coefficients=self.coefficients[member].copy()),
            error=float(self.error[member]),
            gap=float(self.gap[member]),
            n_rows=int(self.n_rows[member]),
            observations=kept,
            uneven=uneven,
            response=self.response[member],
            warnings=self.warnings[member],
            validation=None if self.validation is None else self.validation[member],
            why_no_covariance=_NO_ROWS if kept is None else "",
        )

    def validations(self) -> Any:
        """Each output's `Validation`, in an array. Outputs without gaps are worked out together."""
        if self.validation is not None:
            return self.validation
        found, rows = objects(len(self), None), stacked.distinct_rows(self.template, len(self))
        if rows is not None and self.y is not None and self.factors is None:
            with np.errstate(all="ignore"), quiet_blas(*self.coefficients.shape):
                for part in parts(np.flatnonzero(self.n_rows == len(rows)), 4 * len(rows)):
                    own = self.y[part].astype(float), self.coefficients[part], self.error[part]
                    found[part] = stacked.validations(self.template, rows, *own)
        found[:] = [known or validation_of(self.record(member)) for member, known in enumerate(found)]
        return found

    def _observations(self, member: int) -> Observations | None:
        if self.y is None or (kept := self.template.observations) is None:
            return None
        kept = replace(kept, rows=kept.rows._replace(y=self.y[member].astype(np.float64)))
        if self.factors is not None or self.n_rows[member] < kept.rows.size:
            kept = _own(kept, None if self.factors is None else self.factors[member], self.template.model)
        return replace(kept, loss=float(self.error[member] * (kept.count ** (1 / kept.p) / kept.unit)))


def _own(kept: Observations, factors: Floats | None, model: Model) -> Observations:
    """The observations without the gaps in their y, and with these further factors on the residuals."""
    assert kept.whitening is not None
    known = np.flatnonzero(np.isfinite(kept.rows.y))
    rows, unit = kept.rows.take(known, None if factors is None else factors[known]), kept.unit
    basis = model.matrix(model.space.as_rows(rows.x)) @ kept.whitening
    if rows.scale is not None:
        scale, unit = rows.scale / rows.scale.max(), unit * float(rows.scale.max())
        rows, basis = Chunk(rows.x, rows.y, scale), basis * scale[:, None]
    repeats = None if kept.repeats is None else kept.repeats[known]
    return replace(
        kept,
        rows=rows,
        repeats=repeats,
        count=len(known) if repeats is None else float(repeats.sum()),
        whitening=kept.whitening @ Gram.of_rows(basis).root,
        unit=unit,
    )


def parts(members: Indices, width: int) -> Iterator[Indices]:
    """So few at a time that arrays of this width stay in the cache."""
    step = _AT_ONCE // width + 1
    return (members[start : start + step] for start in range(0, len(members), step))


def objects(count: int, value: object) -> Any:
    """An array that holds this value so many times, even if it is a tuple."""
    array = np.empty(count, object)
    array.fill(value)
    return array
