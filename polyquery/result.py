"""`Fit`: a fitted polynomial and what is known about it."""

from __future__ import annotations

import os
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev

from polyquery import _checks
from polyquery._types import Floats, Indices
from polyquery.analysis.uncertainty import Observations, Spread
from polyquery.errors import BadValueError, argument, warn
from polyquery.models.newton import rounding_of
from polyquery.models.orthonormal import Sobol, Surface
from polyquery.models.problems import Model
from polyquery.output import summary
from polyquery.output.formula import formula, transforms
from polyquery.regression.norm import Norm

_ENTRIES_AT_ONCE = 1 << 20
_FAILED_TOGETHER = 5  # neighbours that all failed, and so mark a region and no accident


class Failure(NamedTuple):
    """A point at which a function gave no number, and why."""

    x: Any
    reason: str


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A fitted polynomial. Call it to evaluate it, and print it to read it.

    Attributes
    ----------
    p, quantile, method
        What was minimised, and how.
    error
        (mean of |r|^p)^(1/p): the RMS for p = 2 and the maximum for p = inf. On data it is exact, with the
        weights applied. For a function it is an estimate over the whole domain.
    gap
        On data, a proven bound: the loss is at most (1 + gap) times the best. None for a function.
    converged
        Whether the method's own stopping test was met.
    message
        Why the work ended, or how a choice was made, where there is something to say.
    n_rows
        How many rows or samples were fitted.
    n_queries, x, y, failures
        For a function: the number of calls, the good samples, and each failed point with its reason.

    Examples
    --------
    >>> import polyquery as pq
    >>> line = pq.fit_data([0, 1, 2], [3, 5, 7], 1)
    >>> line.formula(), round(line(10), 9)
    ('3 + 2x', 23.0)
    """

    _model: Model
    p: float
    method: str
    error: float
    converged: bool
    n_rows: int
    quantile: float | None = None
    gap: float | None = None
    message: str = ""
    n_queries: int | None = None
    x: Floats | None = None
    y: Floats | None = None
    failures: tuple[Failure, ...] = ()
    _observations: Observations | None = None
    _known_spread: Spread | None = None  # where it does not come from the observations
    _column: str | None = None  # that of a table, which a lone unnamed variable was read from

    def __post_init__(self) -> None:
        for name in ("x", "y"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, _checks.frozen(getattr(self, name)))

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self.__post_init__()

    def __call__(self, x: Any) -> Any:
        """The values at `x`: a float for a scalar, else an array of the same shape. NaN gives NaN.

        With k variables the last axis of x has length k, or x is a dict or dataframe with their names.
        """
        values = self._model(self._model.numbers(x))
        if np.ma.isMaskedArray(x) and x.shape == values.shape:
            return np.ma.array(values, mask=np.ma.getmaskarray(x).copy())
        return _plain(values)

    def gradient(self, x: Any) -> Any:
        """The derivative at `x`. With k variables, the last axis holds the k partial derivatives."""
        return _plain(self._model.gradient(self._model.numbers(x)))

    def mean(self) -> float:
        """The mean of the polynomial over its domain, under the variables' distributions."""
        self._warn_if_extrapolated()
        return self._model.mean()

    def variance(self) -> float:
        """The variance of the polynomial over its domain, under the variables' distributions."""
        self._warn_if_extrapolated()
        return self._model.variance()

    def sobol(self) -> Sobol:
        """Each variable's share of the variance, as `first_order` and `total`. NaN for a constant fit."""
        self._warn_if_extrapolated()
        return self._model.sobol()

    @property
    def terms(self) -> Indices:
        """The exponents of each entry of `coefficients`: a row a term, and a column a variable."""
        return self._model.terms.copy()

    @property
    def names(self) -> tuple[str, ...] | None:
        """The variables' names, if they have any."""
        return self._model.space.names if isinstance(self._model, Surface) else None

    @property
    def degree(self) -> Any:
        """The total degree, or a tuple if one was given for each variable."""
        return self._model.degree

    @property
    def domain(self) -> Any:
        """The domain that was given, or the range of the data: (lo, hi), or a list or dict of those."""
        return self._model.domain

    @property
    def origin(self) -> Any:
        """Where x holds dates, the time from which `polynomial` and `coefficients` count. Else None."""
        return self._model.clock and self._model.clock.origin

    @property
    def unit(self) -> str | None:
        """Where x holds dates, the unit in which they count: "D" for days or "s" for seconds."""
        return self._model.clock.unit if self._model.clock else None

    @property
    def polynomial(self) -> Chebyshev:
        """The fit as a NumPy Chebyshev series on its domain, for roots and calculus."""
        if isinstance(self._model, Surface):
            if len(self._model.space) > 1 or self._model.space.variables[0].transform != "linear":
                raise AttributeError(
                    "only a fit of one variable without a transform has a `polynomial`; see `formula()`"
                )
            model, window = self._model, self._model.space.variables[0].window
            return Chebyshev.interpolate(lambda x: model(x[:, None]), int(model.terms.max()), window)
        polynomial, difference = self._model.chebyshev()
        self._warn_if_inexact("a Chebyshev series", difference)
        return polynomial

    def coefficients(self) -> Floats:
        """The coefficients of 1, x, x², ... in the user's own x. Warns where that form loses accuracy.

        With several variables they belong to `terms`: 1, x1, x2, x1², x1·x2, x2², ...
        """
        powers, sizes = self._model.powers()
        self._warn_if_transformed()
        self._warn_if_inexact("powers of x", rounding_of(sizes))
        return powers

    def standard_errors(self) -> Floats:
        """The standard errors of `coefficients`, with the size of the noise estimated from the residuals.

        They are the classical ones for p = 2, and a sandwich estimate for quantiles and other p up to 20.
        """
        errors = self._standard_errors()
        self._warn_if_transformed()
        self._warn_if_understated()
        return errors

    def _standard_errors(self) -> Floats:
        return np.hypot.reduce(self._model.monomials(of=self._spread.root), axis=1, initial=0.0)

    def band(self, x: Any, level: float = 0.95) -> tuple[Any, Any]:
        """Lower and upper confidence limits of the fitted curve at each `x`.

        New data scatters beyond them.
        """
        if not 0 < _checks.real("level", level) < 1:
            raise BadValueError(
                argument("level") + f" must lie strictly between 0 and 1, such as 0.95, got {level!r}"
            )
        low, high = self._band(self._model.numbers(x), level)
        self._warn_if_understated()
        return _plain(low), _plain(high)

    def _band(self, points: Floats, level: float) -> tuple[Floats, Floats]:
        values, root = self._model(points), self._spread.root
        rows = points.reshape(values.size, *points.shape[values.ndim :])
        parts = np.array_split(rows, values.size * len(root) // _ENTRIES_AT_ONCE + 1)
        errors = np.concatenate(
            [np.hypot.reduce(self._model.matrix(p) @ root, axis=1, initial=0.0) for p in parts]
        )
        reach = self._spread.factor(level) * errors.reshape(values.shape)
        return values - reach, values + reach

    @cached_property
    def _spread(self) -> Spread:
        if self._known_spread is not None:
            return self._known_spread
        if self._observations is None:
            raise BadValueError(
                "this fit has no standard errors: they belong to fits of noisy data with a finite p. For "
                "a function see `error`, or pass its samples to fit_data"
            )
        rows = self._observations.rows
        matrix = self._model.matrix(rows.x)
        return self._observations.spread(
            matrix, rows.y - matrix @ self._model.coefficients, Norm(self.p, self.quantile)
        )

    @cached_property
    def _has_dead_region(self) -> bool:
        if len(self.failures) < _FAILED_TOGETHER or self.x is None:
            return False
        from scipy.spatial import KDTree
        from scipy.stats import rankdata

        failed = np.reshape([failure.x for failure in self.failures], (len(self.failures), -1))
        ranks = rankdata(np.vstack([failed, self.x.reshape(len(self.x), -1)]), axis=0)
        nearest = KDTree(ranks).query(ranks[: len(failed)], _FAILED_TOGETHER)[1]
        return bool((nearest < len(failed)).all(axis=1).any())

    def _warn_if_extrapolated(self) -> None:
        if self._has_dead_region:
            warn(summary.EXTRAPOLATED)

    def _warn_if_understated(self) -> None:
        if self._spread.is_doubtful(self.p):
            warn(f"at p={self.p:g} a few rows decide this fit, so its error bars may be too small; lower p")

    def _warn_if_transformed(self) -> None:
        if isinstance(self._model, Surface) and (definitions := transforms(self._model.space)):
            warn(f"a heavy-tailed variable enters through a transform, so these powers are of {definitions}")

    def _warn_if_inexact(self, form: str, difference: float) -> None:
        if not difference <= self._model.tolerance(self.error):
            warn(
                f"written as {form}, this fit loses accuracy: rounding alone moves its values by about "
                f"{difference:.1g}. Evaluate the fit itself instead"
            )

    def formula(self, variable: str = "x") -> str:
        """The polynomial as text, in a shifted variable where powers of x would cancel."""
        return formula(self._model, self._model.tolerance(self.error), variable)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit as JSON, atomically. `load` gives back a fit with bit-identical values."""
        from polyquery.output.storage import save_fit

        save_fit(self, path)

    def to_sympy(self) -> Any:
        """The polynomial as a SymPy expression."""
        from polyquery.output.export import to_sympy

        return to_sympy(self)

    def to_code(self, language: str, *, name: str = "f") -> str:
        """Source text in "c", "python", "excel" or "latex", checked against the fit.

        `name` is that of the function.
        """
        from polyquery.output.export import to_code

        return to_code(self, language, name)

    def plot(self, ax: Any = None) -> Any:
        """Draw the samples, the fit and its residuals, and return the main axes. Needs matplotlib.

        With several variables, it draws predicted against actual values, and the Sobol indices.
        """
        from polyquery.output.plots import plot_fit

        return plot_fit(self, ax)

    def __str__(self) -> str:
        return summary.describe(self)

    def __repr__(self) -> str:
        return f"<Fit of degree {self.degree}, p={self.p:g}, error={self.error:.6g}, {summary.effort(self)}>"

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))


def _plain(values: Floats) -> Any:
    return values if values.ndim else float(values)
