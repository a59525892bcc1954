"""`Fit`: the user's view of a record. Each member checks its arguments, and calls into the layers below."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev

from polyquery import _checks
from polyquery._types import Floats, Indices
from polyquery._units import in_unit, with_numpy_mask
from polyquery.analysis import conversions
from polyquery.analysis.error_bars import uncertainty
from polyquery.analysis.error_bars.function_band import warn_if_failing
from polyquery.analysis.extrapolation.outside import limits_missed
from polyquery.analysis.inference import readings, statistics
from polyquery.analysis.inference.statistics import Statistics
from polyquery.analysis.searches.inverse import inverse
from polyquery.analysis.searches.optimum import extremum
from polyquery.analysis.validation import prediction
from polyquery.analysis.validation.scales import message_of
from polyquery.analysis.variance import moments
from polyquery.analysis.variance.sensitivity import second_order
from polyquery.errors import BadValueError, argument, warn
from polyquery.files.documents import write_document
from polyquery.inputs.conditions import unmixed_rows
from polyquery.inputs.space import Space
from polyquery.models.record import Failure, FitRecord
from polyquery.output import summary
from polyquery.output.answers import Calibration, Optimum, by_pairs, calibration_of, optimum_of
from polyquery.output.formula import formula
from polyquery.output.plain_values import as_plain_values
from polyquery.output.sobol import Sobol  # pickles name it here too
from polyquery.output.wording import degree_of


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Fit:
    """A fitted polynomial. Call it to evaluate it, and print it to read it.

    Examples
    --------
    >>> import polyquery as pq
    >>> line = pq.fit_data([0, 1, 2], [3, 5, 7], 1)
    >>> line.formula(), round(line(10), 9)
    ('3 + 2x', 23.0)
    """

    _record: FitRecord

    def __init__(self, _record: FitRecord, **changes: Any) -> None:
        """Fits come from `fit`, `fit_data` and `load`. The `changes` are those of `dataclasses.replace`."""
        object.__setattr__(self, "_record", replace(_record, **changes) if changes else _record)

    @property
    def _space(self) -> Space:
        return self._record.model.space

    # What was fitted, and how

    @property
    def p(self) -> float:
        """The norm that was minimised."""
        return self._record.norm.p

    @property
    def quantile(self) -> float | None:
        """The quantile that was fitted, if any."""
        return self._record.norm.quantile

    @property
    def method(self) -> str:
        """How the rows or the calls were chosen."""
        return self._record.method

    @property
    def degree(self) -> Any:
        """The total degree, or a tuple if one was given for each variable."""
        return self._record.model.degree

    @property
    def terms(self) -> Indices:
        """The exponents of each entry of `coefficients`: a row a term, and a column a variable."""
        return self._record.model.power_terms.copy()

    @property
    def breaks(self) -> Floats:
        """In one variable, the ends of the pieces, with the domain's. A break belongs to the next piece."""
        return conversions.breaks_of(self._record)

    @property
    def domain(self) -> Any:
        """The domain that was given, or the range of the data: (lo, hi), or a list or dict of those."""
        return self._space.given

    @property
    def names(self) -> tuple[str, ...] | None:
        """The variables' names, if they have any."""
        return self._space.names

    @property
    def ranges(self) -> dict[str, tuple[Any, Any]]:
        """Each variable's (lo, hi), by its name or else as x, or x1, x2 and so on."""
        return self._space.ranges

    @property
    def levels(self) -> dict[str, tuple[Any, ...]]:
        """The only values of each variable that has such, by its label as in `ranges`."""
        pairs = zip(self._space.labels, self._space.variables, strict=True)
        return {label: variable.levels for label, variable in pairs if variable.levels is not None}

    @property
    def column(self) -> str | None:
        """The name of the column that a lone variable without a name of its own was read from."""
        return self._space.column

    @property
    def xscale(self) -> Any:
        """Either "linear" or "log", as given or chosen. Several variables have a dict of those."""
        scales = ["log" if variable.is_log_scale else "linear" for variable in self._space.variables]
        return scales[0] if self._space.is_scalar else dict(zip(self._space.labels, scales, strict=True))

    @property
    def yscale(self) -> str:
        """Either "linear" or "log", as given or chosen."""
        return "log" if self._record.yscale.is_log else "linear"

    @property
    def response(self) -> str | None:
        """The name of y, if it had one."""
        return self._record.response

    @property
    def origin(self) -> Any:
        """Where x holds dates, the time from which `polynomial` and `coefficients` count. Else None."""
        return self._space.clock and self._space.clock.origin

    @property
    def unit(self) -> str | None:
        """Where x holds dates, the unit in which they count: "D" for days or "s" for seconds."""
        return self._space.clock.unit if self._space.clock else None

    # How it went

    @property
    def error(self) -> float:
        """(mean of |r|^p)^(1/p): the RMS for p = 2 and the maximum for p = inf.

        On data it is exact, with the weights applied. For a function it is an estimate over the whole domain.
        """
        return self._record.error

    @property
    def prediction_error(self) -> float:
        """The error to expect at new points, in the sense of `error`, with the choice of terms paid for.

        On data it comes from rows that were held out, and includes their noise. For a function it is `error`.
        It is NaN where no row is left to judge by.
        """
        prediction.warn_if_rough(self._record)
        return prediction.validation_of(self._record).error

    @property
    def gap(self) -> float | None:
        """On data, a proven bound: the loss is at most (1 + gap) times the best. None for a function."""
        return self._record.gap

    @property
    def converged(self) -> bool:
        """Whether the method's own stopping test was met."""
        return self._record.converged

    @property
    def message(self) -> str:
        """Why the work ended, or how a choice was made, where there is something to say."""
        return message_of(self._record)

    @property
    def n_rows(self) -> int:
        """How many rows or samples were fitted."""
        return self._record.n_rows

    @property
    def n_queries(self) -> int | None:
        """For a function, the number of calls."""
        return None if (calls := self._record.calls) is None else calls.count

    @property
    def x(self) -> Floats | None:
        """For a function, the points at which it gave a value."""
        if (calls := self._record.calls) is None:
            return None
        x = (self._space.shown if calls.are_runs else self._space.as_given)(calls.x).view()
        x.flags.writeable = False
        return x

    @property
    def y(self) -> Floats | None:
        """For a function, its values at `x`."""
        return None if (calls := self._record.calls) is None else calls.y

    @property
    def failures(self) -> tuple[Failure, ...]:
        """For a function, each point at which it failed, with the reason."""
        return () if (calls := self._record.calls) is None else calls.failures

    # Values

    def __call__(self, x: Any) -> Any:
        """The values at `x`: a float for a scalar, else an array of the same shape. NaN gives NaN.

        With k variables the last axis of x has length k, or x is a dict or dataframe with their names.
        Quantities are converted to the units that were fitted, and the values are bare numbers in that of y.
        """
        points = points_of(self._space, x)
        values = self._record.surface(self._space.as_rows(points)).reshape(points.shape[:-1])
        if np.ma.isMaskedArray(x := with_numpy_mask(x)) and x.shape == values.shape:
            return np.ma.array(values, mask=np.ma.getmaskarray(x).copy())
        return _plain(values)

    def gradient(self, x: Any) -> Any:
        """The derivative at `x`. With k variables, the last axis holds the k partial derivatives."""
        points = self._space.numbers(x)
        slopes = self._record.surface.gradient(self._space.as_rows(points))
        return _plain(self._space.plain(slopes.reshape(points.shape)))

    def outside(self, x: Any) -> Any:
        """For each point, "" if it lies where the fit was made, and else the limit that it misses.

        That is a range, a variable's levels, the region of `where`, or where dependent inputs occur.
        """
        points = self._space.numbers(x)
        return limits_missed(self._space, self._space.as_rows(points)).reshape(points.shape[:-1])[()]

    # Moments

    def mean(self) -> float:
        """The mean of the polynomial over its domain, under the variables' distributions."""
        moments.warn_if_unsound(self._record, is_for_mean=True)
        return moments.mean(self._record.surface)

    def variance(self) -> float:
        """The variance of the polynomial over its domain, under the variables' distributions."""
        moments.warn_if_unsound(self._record)
        return moments.variance(self._record.surface)

    def sobol(self) -> Sobol:
        """Each variable's share of the variance, `first_order` and `total`, and each pair's `second_order`.

        They are NaN for a constant fit.
        """
        moments.warn_if_unsound(self._record)
        first_order, total = map(self._space.by_name, moments.sobol_indices(self._record.surface))
        return Sobol(first_order, total, by_pairs(self._space, second_order(self._record.surface)))

    def distribution(self) -> Any:
        """That of the output under the variables' distributions, as a frozen SciPy distribution.

        Its methods warn where a chance is too small to resolve, or the fit too uncertain for it.

        Examples
        --------
        >>> import polyquery as pq
        >>> output = pq.fit(lambda a, b: a + b, 1, domain={"a": (0, 1), "b": (0, 1)}).distribution()
        >>> print(f"{output.ppf(0.875):.2f} {output.sf(1.9):.3f}")
        1.50 0.005
        """
        from polyquery.analysis.chances.distribution import distribution_of

        return distribution_of(self._record)

    # Error bars

    def standard_errors(self) -> Floats:
        """The standard errors of `coefficients`, with the size of the noise estimated from the residuals.

        They are the classical ones for p = 2, and a sandwich estimate for quantiles and other p up to 20.
        """
        errors = uncertainty.standard_errors(self._record)
        conversions.warn_if_transformed(self._record)
        uncertainty.warn_if_understated(self._record)
        return errors

    def covariance(self) -> Floats:
        """The covariance matrix of `coefficients`. Its diagonal holds the squares of `standard_errors`."""
        matrix = uncertainty.covariance_matrix(self._record)
        conversions.warn_if_transformed(self._record)
        uncertainty.warn_if_understated(self._record)
        return matrix

    def band(self, x: Any, level: float = 0.95, *, new: bool = False, sigma: Any = None) -> tuple[Any, Any]:
        """Lower and upper confidence limits of the fitted curve at each `x`. New data scatters beyond them.

        With `new`, they are limits for one new observation. It is taken to be as noisy as the rows near it,
        unless `sigma` gives its standard deviation. For a function they are limits for f itself, which hold
        over about this part of the domain.
        """
        record, points, level = self._record, points_of(self._space, x), _checks.level(level)
        rows, shape = self._space.as_rows(points), points.shape[:-1]
        if sigma is not None and not new:
            raise BadValueError(
                argument("sigma") + " is that of a new observation", "add " + argument("new", True)
            )
        if new and not statistics.has_statistics(record):
            raise BadValueError(
                argument("new", True) + " is for noisy data: a function's band is already for its own values",
                "leave it out",
            )
        if new:
            noise = self._noise(sigma, record.surface(rows).reshape(shape))
            low, high = readings.new_limits(record, rows, level, noise)
            statistics.warn_if_inadequate(record)
            if sigma is None:
                readings.warn_of_assumed_noise(record)
        else:
            low, high = uncertainty.band(record, rows, level)
        if statistics.has_statistics(record):
            uncertainty.warn_if_understated(record)
        else:
            warn_if_failing(record, rows)
        low, high = record.yscale.limits(low, high)
        return _plain(low.reshape(shape)), _plain(high.reshape(shape))

    def _in_unit_of_y(self, name: str, values: Any, is_difference: bool = False) -> Floats:
        unit = self._space.units and self._space.units.y
        return _checks.floats(name, in_unit(name, values, unit, is_difference=is_difference))

    def _noise(self, sigma: Any, y: Floats) -> Floats | None:
        """The standard deviation of each of these readings, on the scale of the fit."""
        if sigma is None:
            return None
        values = self._in_unit_of_y("sigma", sigma, is_difference=True)
        if values.shape not in ((), y.shape) or not ((values >= 0) & (values < np.inf)).all():
            raise BadValueError(
                argument("sigma") + f" must be a number from 0, or one for each, got {sigma!r:.60}"
            )
        return np.broadcast_to(values / np.abs(y) if self._record.yscale.is_log else values, y.shape).ravel()

    # Answers

    def statistics(self) -> Statistics:
        """The effects in coded units with their tests, R², χ² and the lack of fit, of which it warns.

        Examples
        --------
        >>> import polyquery as pq
        >>> found = pq.fit_data([0, 0, 1, 1, 2, 2], [0.9, 1.1, 2.1, 1.9, 3.2, 3.0], 1).statistics()
        >>> found.effects[1].name, round(found.effects[1].t, 1), round(found.lack_of_fit.p_value, 2)
        ('x', 16.5, 0.71)
        """
        found = statistics.statistics_of(self._record)
        statistics.warn_if_inadequate(self._record, statistics.SIGNIFICANT)
        if uncertainty.covariance_if_any(self._record) is not None:
            uncertainty.warn_if_understated(self._record)
        return found

    def invert(self, y: Any, level: float = 0.95, *, sigma: Any = None) -> Calibration:
        """The x that gave a reading y, or each of several: `x`, `standard_error`, `low` and `high`.

        The reading is taken to be as noisy as the rows, unless `sigma` gives its standard deviation; 0 asks
        where the curve itself has this value. No solution in the domain, or several, are an error.

        Examples
        --------
        >>> import polyquery as pq
        >>> found = pq.fit_data([0, 1, 2, 3, 4], [0.1, 1.9, 4.0, 6.1, 7.9], 1).invert(5)
        >>> round(found.x, 2), round(found.low, 2), round(found.high, 2)
        (2.51, 2.31, 2.7)
        """
        values = self._in_unit_of_y("y", y)
        found = inverse(self._record, values.ravel(), _checks.level(level), self._noise(sigma, values))
        return calibration_of(self._space, found, values.shape)

    def maximum(self) -> Optimum:
        """The highest point over the domain or its allowed region: `x`, `value` and `on_boundary`."""
        return self._optimum(1)

    def minimum(self) -> Optimum:
        """The lowest point over the domain or its allowed region: `x`, `value` and `on_boundary`."""
        return self._optimum(-1)

    def _optimum(self, sign: int) -> Optimum:
        if (found := extremum(self._record, sign)).caveat:
            warn(found.caveat, "doubtful-optimum")
        return optimum_of(self._space, found)

    # Other forms

    @property
    def polynomial(self) -> Chebyshev:
        """The fit as a NumPy Chebyshev series on its domain, for roots and calculus."""
        return conversions.chebyshev_series(self._record)

    def coefficients(self) -> Floats:
        """The coefficients of 1, x, x², ... in the user's own x. Warns where that form loses accuracy.

        With several variables they belong to `terms`: 1, x1, x2, x1², x1·x2, x2², ...
        Pieces have a column each.
        """
        return conversions.power_coefficients(self._record)

    def formula(self, variable: str = "x") -> str:
        """The polynomial as text, in a shifted variable where powers of x would cancel."""
        return formula(self._record, variable)

    def to_scipy(self) -> Any:
        """A fit of one variable as SciPy's `PPoly`, which has derivatives, integrals and roots.

        Examples
        --------
        >>> import polyquery as pq
        >>> tent = pq.fit_data([0, 1, 2, 3, 4], [0, 1, 2, 1, 0], 1, pieces=[2])
        >>> print(tent.breaks, tent.to_scipy().integrate(0, 4).round(9))
        [0. 2. 4.] 4.0
        """
        return conversions.piecewise_polynomial(self._record)

    def to_sympy(self) -> Any:
        """The polynomial as a SymPy expression."""
        from polyquery.output import export

        return export.to_sympy(self._record)

    def to_code(
        self,
        language: str,
        *,
        name: str = "f",
        cells: str | Sequence[str] | None = None,
        precision: str = "float64",
    ) -> str:
        """Source text in "c", "python", "excel" or "latex", checked against the fit.

        `name` is that of the function. An Excel formula reads its variables from `cells`, such as "B2,C2".
        C may have the `precision` "float32", or fixed point: "q15" is `int32_t` with 15 fractional bits, and
        "q0:8" has 0 in the argument and 8 in the result. Its comment states the error in that arithmetic.
        """
        from polyquery.output import export

        return export.to_code(self._record, language, name, cells, precision)

    def to_dict(self) -> dict[str, Any]:
        """The results in JSON's own types, as the commands print them with --json."""
        return as_plain_values(self._record)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit as JSON, atomically. `load` gives back a fit with bit-identical values."""
        from polyquery.output import storage

        write_document(path, storage.document_of(self._record))

    def plot(self, ax: Any = None, *, kind: str | None = None) -> Any:
        """Draw the samples, the fit and its residuals, and return the main axes. Needs matplotlib.

        With several variables, it draws predicted against actual values, and the Sobol indices.
        `kind` asks for one of "curve", "contour", "slices", "predicted", "sobol", "effects" (the main
        effects), "distribution", "residuals" (by fitted value) and "order" (residuals by run order), or for
        "all" that are useful, as a whole figure.
        """
        from polyquery.output import plots

        return plots.plot_fit(self._record, ax, kind)

    def report(self, path: str | os.PathLike[str], *, details: Mapping[str, object] | None = None) -> None:
        """Write one HTML file, atomically, that needs no network and no script.

        It has the model, its statistics, every warning, the plots, the code to copy, and how it was made.
        `details` adds lines to that last part, such as {"operator": "Kim"}.
        """
        from polyquery.output import report

        report.write_report(self._record, path, details)

    def __getstate__(self) -> dict[str, Any]:
        from polyquery.output import pickling

        return pickling.state_of(self._record)

    def __setstate__(self, state: dict[str, Any]) -> None:
        from polyquery.output import pickling

        object.__setattr__(self, "_record", pickling.record_from_state(state))

    def __str__(self) -> str:
        return summary.describe(self._record)

    def __repr__(self) -> str:
        effort = summary.effort(self._record)
        return f"<Fit of {degree_of(self._record)}, p={self.p:g}, error={self.error:.6g}, {effort}>"

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        from polyquery.output import report

        return report.as_table(self._record)


def record_of(fit: Fit) -> FitRecord:
    return fit._record  # noqa: SLF001


def points_of(space: Space, x: Any) -> Floats:
    """A user's points as numbers, with the variables on the last axis."""
    points, mixture = space.numbers(x), space.mixture
    if mixture and (count := unmixed_rows(space.as_rows(points), mixture).sum()):
        names = " + ".join(space.labels[j] for j in mixture)
        warn(f"at {count:,} of these points {names} is not 1, so the fit means nothing there", "unmixed")
    return points


def _plain(values: Floats) -> Any:
    return values if values.ndim else float(values)


# Pickles name a class by its module. The public one is the only address that will never change.
Fit.__module__ = "polyquery"
