"""`Fits`: the user's view of the records of several outputs. Its members give what those of `Fit` give."""

from __future__ import annotations

import operator
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

from polyquery import _checks
from polyquery._types import Floats, Indices
from polyquery._units import with_numpy_mask
from polyquery.analysis.error_bars.uncertainty import has_error_bars, why_no_covariance
from polyquery.errors import BadTypeError, BadValueError, warn
from polyquery.files.documents import write_document
from polyquery.models import shared
from polyquery.models.record import MAX_OUTPUTS, Failure, FitRecord
from polyquery.output.answers import ByPairs
from polyquery.output.several import overview, values
from polyquery.output.several.gathering import for_each, listing, messages_of, names_of
from polyquery.output.several.records import Records
from polyquery.output.sobol import Sobol
from polyquery.result import Fit, points_of, record_of


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Fits:
    """A fitted polynomial for each of several outputs. Call it for all values, and index it for one `Fit`.

    Whatever has an entry for each output has the outputs on its last axis.

    Examples
    --------
    >>> import polyquery as pq
    >>> fits = pq.fit_data([0, 1, 2], {"lift": [3, 5, 7], "drag": [1, 2, 5]}, 2)
    >>> fits(3).round(9), fits["drag"].formula()
    (array([ 9., 10.]), '1 + x^2')
    """

    _records: Records

    def __init__(self, fits: Iterable[Fit | FitRecord]) -> None:
        """These come from `fit`, `fit_data` and `load`. Fits of the same variables can also be joined."""
        if isinstance(fits, Records):
            records = fits
        else:
            records = Records.of([record_of(it) if isinstance(it, Fit) else it for it in fits])
        _require_alike(records)
        object.__setattr__(self, "_records", records)

    # The outputs

    @cached_property
    def outputs(self) -> tuple[str, ...] | None:
        """The outputs' names, if they have any."""
        return names_of(self._records)

    def __len__(self) -> int:
        return len(self._records)

    def __iter__(self) -> Iterator[Fit]:
        return map(Fit, self._records)

    def __contains__(self, name: object) -> bool:
        return name in (self.outputs or ())

    @overload
    def __getitem__(self, key: int | str) -> Fit: ...

    @overload
    def __getitem__(self, key: slice | list[Any] | NDArray[Any]) -> Fits: ...

    def __getitem__(self, key: Any) -> Fit | Fits:
        """One output by its place or its name, or some by a slice, or by a list, an array or a mask."""
        if isinstance(key, slice):
            return Fits(self._records[key])
        if isinstance(key, list) or np.ndim(key) > 0:
            return self._some(key)
        if not isinstance(key, str):
            if not -len(self) <= (place := operator.index(key)) < len(self):
                raise IndexError(f"there is no output {place}, since there are {len(self):,}")
            return Fit(self._records[place])
        if self.outputs is None:
            raise KeyError(f"there is no output {key!r}: these have no names, so take one by its place")
        if key not in self.outputs:
            raise KeyError(f"{key!r} is none of the {listing(self.outputs, range(len(self)))}")
        return self[self.outputs.index(key)]

    def _some(self, keys: Any) -> Fits:
        places = np.asarray(keys)
        if places.dtype.kind == "b" and places.shape != (len(self),):
            raise IndexError(f"a mask needs an entry for each of {len(self):,} outputs, got {places.shape}")
        if places.dtype.kind in "biu" and places.ndim == 1:
            places = np.arange(len(self))[places]
            if 0 < len(np.unique(places)) == len(places):  # then the outputs can stay in their arrays
                return Fits(self._records.take(places))
        return Fits([self[it] for it in keys] if len(places) else [])

    def _each(self, member: Callable[[Fit], Any]) -> list[Any]:
        return for_each(self._records, lambda record: member(Fit(record)))

    def _each_with_errors(self, member: Callable[[Fit], Any], blank: Callable[[Fit], Any]) -> list[Any]:
        """An output without error bars, such as a dead pixel, costs the others nothing."""
        if not any(map(has_error_bars, self._records)):
            return self._each(member)

        def either(fit: Fit) -> Any:
            if has_error_bars(record := record_of(fit)):
                return member(fit)
            warn(f"the error bars are NaN: {why_no_covariance(record)}", "no-error-bars")
            return blank(fit)

        return self._each(either)

    # What they share

    @property
    def domain(self) -> Any:
        """The domain that was given, or the range of the data."""
        return self[0].domain

    @property
    def names(self) -> tuple[str, ...] | None:
        """The variables' names, if they have any."""
        return self[0].names

    @property
    def converged(self) -> bool:
        """Whether the stopping test was met for every output."""
        return all(record.converged for record in self._records.samples)

    @property
    def message(self) -> str:
        """What the outputs' messages say, with each sort said once."""
        return "; ".join(messages_of(self._records))

    @property
    def n_queries(self) -> int | None:
        """For a function, the number of calls. Each served all outputs."""
        return self[0].n_queries

    @property
    def failures(self) -> tuple[Failure, ...]:
        """Each point at which no output had a value. Where only some had none, their own fits tell."""
        return values.common_failures(self._records)

    # An entry for each

    @property
    def error(self) -> Floats:
        """That of each output, in its own units."""
        return self._records.field("error")

    @property
    def prediction_error(self) -> Floats:
        """The error to expect of each output at new points."""
        return values.prediction_errors(self._records)

    @property
    def gap(self) -> Floats | None:
        """On data, the proven bound of each output. None for a function."""
        return None if all(it.gap is None for it in self._records.samples) else self._records.field("gap")

    def __call__(self, x: Any) -> Floats:
        """The values at `x`, which is as for a `Fit`, with one more axis for the outputs."""
        space = self._records[0].model.space
        points = points_of(space, x)
        found = shared.values_of(self._records.families, space.as_rows(points))
        for family in self._records.families:
            if (scale := self._records[family.places[0]].yscale).is_log:
                found[:, family.places] = scale.natural(found[:, family.places])
        found = found.reshape(*points.shape[:-1], len(self))
        if np.ma.isMaskedArray(x := with_numpy_mask(x)) and x.shape == found.shape[:-1]:
            return np.ma.array(found, mask=np.repeat(np.ma.getmaskarray(x)[..., None], len(self), axis=-1))
        return found

    def gradient(self, x: Any) -> Floats:
        """The derivatives at `x`. With k variables, the axis before the outputs' has the k partial ones."""
        return _stacked(self._each(lambda fit: fit.gradient(x)))

    def band(self, x: Any, level: float = 0.95, *, new: bool = False) -> tuple[Floats, Floats]:
        """Lower and upper limits of each output at `x`, as `Fit.band` gives them for one at a time.

        Those of an output that has no error bars are NaN, with a warning.
        """
        level = _checks.level(level)
        limits = self._each_with_errors(
            lambda fit: fit.band(x, level, new=new), lambda fit: [fit(x) * np.nan] * 2
        )
        low, high = zip(*limits, strict=True)
        return _stacked(low), _stacked(high)

    def mean(self) -> Floats:
        """That of each output over the domain."""
        return np.array(self._each(Fit.mean))

    def variance(self) -> Floats:
        """That of each output over the domain."""
        return np.array(self._each(Fit.variance))

    def sobol(self) -> Sobol:
        """The indices, where each number of one fit's is an array along the outputs."""
        parts = [(*indices, indices.second_order) for indices in self._each(Fit.sobol)]
        return Sobol(*map(_stacked, zip(*parts, strict=True)))

    @property
    def terms(self) -> Indices:
        """The exponents of each row of `coefficients`. They are the terms that any output has."""
        return values.all_terms(self._records)

    def coefficients(self) -> Floats:
        """Those of the powers of x: a row a term, and a column an output. One that lacks a term has 0."""
        return values.power_coefficients(self._records)

    def standard_errors(self) -> Floats:
        """Those of `coefficients`, in its shape. An output that has none gets NaN, with a warning."""
        errors = self._each_with_errors(Fit.standard_errors, lambda fit: None)
        return values.table_by_terms(self._records, errors)

    # Other forms

    def to_code(
        self,
        language: str,
        *,
        name: str = "f",
        cells: str | Sequence[str] | None = None,
        precision: str = "float64",
    ) -> str:
        """Source text, checked against the fits.

        In "python" one function returns all outputs, and in "c" it fills the array that is its last argument.
        "excel" and "latex" have a line for each output. `precision` is as in `Fit.to_code`.
        """
        from polyquery.output.several import export

        return export.to_code(self._records, language, name, cells, precision)

    def to_dict(self) -> dict[str, Any]:
        """The results in JSON's own types. The list `outputs` has those of each `Fit`."""
        return values.plain_values(self._records)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one JSON file, atomically. `load` gives back fits with bit-identical values."""
        from polyquery.output.several import storage

        write_document(path, storage.document_of(self._records))

    def plot(self, ax: Any = None, *, kind: str | None = None) -> Any:
        """Draw a panel for each output, or for many, their medians and spread. Return the main axes.

        `kind` asks for that "spread", or for one of the kinds of `Fit.plot` in each panel. The "sobol"
        indices of many outputs, or of outputs without names, are drawn as lines along them.
        """
        from polyquery.output.several import plots

        return plots.plot_fits(self._records, ax, kind)

    def report(self, path: str | os.PathLike[str], *, details: Mapping[str, object] | None = None) -> None:
        """Write one HTML file, as `Fit.report` does. A few outputs get a section each."""
        from polyquery.output.several import report

        report.write_report(self._records, path, details)

    def __getstate__(self) -> dict[str, Any]:
        from polyquery.output.several import storage

        return storage.state_of(self._records)

    def __setstate__(self, state: dict[str, Any]) -> None:
        from polyquery.output.several import storage

        object.__setattr__(self, "_records", storage.records_from_state(state))

    def __str__(self) -> str:
        return overview.describe(self._records)

    def __repr__(self) -> str:
        return f"<{overview.title(self._records)}, largest error={np.fmax.reduce(self.error):.6g}>"

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        from polyquery.output.several import report

        return report.as_table(self._records)


def _require_alike(records: Records) -> None:
    if not all(isinstance(record, FitRecord) for record in records.samples):
        raise BadTypeError("Fits must be made of the results of `fit` or `fit_data` for single outputs")
    if not 1 <= len(records) <= MAX_OUTPUTS:
        raise BadValueError(f"there must be 1 to {MAX_OUTPUTS:,} outputs, got {len(records):,}")
    spaces = {id(record.model.space): record.model.space for record in records.samples}.values()
    readings = [
        (it.labels, it.is_scalar, it.clock, it.units and it.units.x, [v.levels for v in it.variables])
        for it in spaces
    ]
    if any(reading != readings[0] for reading in readings):
        raise BadValueError("these fits differ in their variables' names, levels, units or origin of time")


def _stacked(parts: Sequence[Any]) -> Any:
    """Numbers, arrays or dicts of those, with the outputs on a last axis."""
    if isinstance(parts[0], Mapping):
        stacked = {key: _stacked([part[key] for part in parts]) for key in parts[0]}
        return ByPairs(stacked) if isinstance(parts[0], ByPairs) else stacked
    return np.stack(parts, axis=-1)


# Pickles name a class by its module. The public one is the only address that will never change.
Fits.__module__ = "polyquery"
