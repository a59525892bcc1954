"""`Fit`: a fitted polynomial and what is known about it."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev

from polyquery import _checks
from polyquery._types import Floats
from polyquery.errors import warn
from polyquery.fitting.curve import Curve, rounding_of
from polyquery.fitting.formula import formula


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

    _model: Curve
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
    failures: tuple[Failure, ...] = field(default=())

    def __post_init__(self) -> None:
        for name in ("x", "y"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, _checks.frozen(getattr(self, name)))

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self.__post_init__()

    def __call__(self, x: Any) -> Any:
        """The values at `x`: a float for a scalar, else an array of the same shape. NaN gives NaN."""
        values = self._model(self._model.numbers(x))
        if np.ma.isMaskedArray(x):
            return np.ma.array(values, mask=np.ma.getmaskarray(x).copy())
        return values if values.ndim else float(values)

    @property
    def degree(self) -> int:
        return self._model.degree

    @property
    def domain(self) -> Any:
        """(lo, hi): the interval that was given, or the range of the data."""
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
        polynomial, difference = self._model.chebyshev()
        self._warn_if_inexact("a Chebyshev series", difference)
        return polynomial

    def coefficients(self) -> Floats:
        """The coefficients of 1, x, x², ... in the user's own x. Warns where that form loses accuracy."""
        powers, sizes = self._model.powers()
        self._warn_if_inexact("powers of x", rounding_of(sizes))
        return powers

    def _warn_if_inexact(self, form: str, difference: float) -> None:
        if not difference <= self._model.tolerance(self.error):
            warn(
                f"written as {form}, this fit loses accuracy: rounding alone moves its values by about "
                f"{difference:.1g}. Evaluate the fit itself instead"
            )

    def formula(self, variable: str = "x") -> str:
        """The polynomial as text, in a shifted variable where powers of x would cancel."""
        return formula(self._model, self._model.tolerance(self.error), variable)

    def __str__(self) -> str:
        digits = 10 if self._model.interval.resolution < 1e-10 else 17
        low, high = (f"{end:.{digits}g}" if isinstance(end, float) else str(end) for end in self.domain)
        lines = [f"y = {self.formula()}", f"degree {self.degree} on [{low}, {high}], {self._effort()}"]
        lines += [self._accuracy(), self.message]
        return "\n  ".join(filter(None, lines))

    def _effort(self) -> str:
        if self.n_queries is None:
            return f"{self.n_rows:,} rows, method {self.method}"
        failed = f" ({len(self.failures):,} failed)" if self.failures else ""
        return f"{self.n_queries:,} calls{failed}, method {self.method}"

    def _accuracy(self) -> str:
        if math.isnan(self.error):
            return "error unknown"
        names = {1: "mean absolute error", 2: "RMS error", math.inf: "maximum error"}
        text = f"{names.get(self.p, f'error in the p = {self.p:g} mean')} {self.error:.6g}"
        if self.quantile is not None:
            text = f"quantile {self.quantile:g}, {text}"
        if self.n_queries is not None:
            return f"{text} (estimated)"
        return text if self.gap is None else f"{text}, gap to the best fit {self.gap:.1g}"

    def __repr__(self) -> str:
        return f"<Fit of degree {self.degree}, p={self.p:g}, error={self.error:.6g}, {self._effort()}>"

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))
