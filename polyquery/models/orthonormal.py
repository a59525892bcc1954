"""A polynomial in orthonormal terms of independent variables, and what its coefficients tell."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from polyquery._types import EPS, Floats, Indices
from polyquery.errors import warn
from polyquery.inputs.space import Space

_ENTRIES_AT_ONCE = 1 << 19  # of the basis matrix, while evaluating


class Sobol(NamedTuple):
    """The share of the variance due to each variable alone, and with all its interactions.

    Both are dicts if the variables have names, and arrays otherwise.
    """

    first_order: Any
    total: Any

    def plot(self, ax: Any = None) -> Any:
        """Draw the indices as bars, and return the axes. Needs matplotlib."""
        from polyquery.output.plots import plot_sobol

        return plot_sobol(self, ax)


@dataclass(frozen=True, eq=False)
class Surface:
    """`terms` is in graded order, and holds every term that divides one of its terms."""

    space: Space
    terms: Indices
    coefficients: Floats
    degree: Any  # the total degree, or a tuple with that of each variable
    clock = None

    @property
    def domain(self) -> Any:
        return self.space.given

    def numbers(self, x: Any) -> Floats:
        return self.space.numbers(x)

    def matrix(self, points: Floats) -> Floats:
        return self.space.matrix(points.reshape(-1, len(self.space)), self.terms)

    def __call__(self, points: Floats, slope_of: int | None = None) -> Floats:
        used = (self.coefficients != 0) | ~self.terms.any(axis=1)
        rows, step = points.reshape(-1, len(self.space)), max(_ENTRIES_AT_ONCE // int(used.sum()), 256)
        values = np.empty(len(rows))
        for start in range(0, len(rows), step):
            part = rows[start : start + step]
            terms = self.space.matrix(part, self.terms[used], slope_of).T
            # Adding in a fixed order gives the same bits for a point in any batch, on any machine.
            total = sum(
                coefficient * term for coefficient, term in zip(self.coefficients[used], terms, strict=True)
            )
            values[start : start + step] = np.where(np.isnan(part).any(axis=1), np.nan, total)
        return values.reshape(points.shape[:-1])

    def gradient(self, points: Floats) -> Floats:
        slopes = np.stack([self(points, j) for j in range(len(self.space))], axis=-1)
        return slopes[..., 0] if self.space.is_scalar else slopes

    def mean(self) -> float:
        return float(self.coefficients[0])

    def variance(self) -> float:
        return float(np.sum(self.coefficients[1:] ** 2))

    def sobol(self) -> Sobol:
        shares, involves = (self.coefficients[1:] / (self.size or 1.0)) ** 2, self.terms[1:] > 0
        alone = involves & (involves.sum(axis=1, keepdims=True) == 1)
        return sobol_indices(shares @ alone, shares @ involves, float(shares.sum()), self.space.names)

    @property
    def size(self) -> float:
        return float(np.abs(self.coefficients).max())

    def tolerance(self, error: float) -> float:
        """How much another form may differ from this one."""
        return form_tolerance(
            error, float(np.abs(self.coefficients[1:]).max(initial=0)), self.size, len(self.terms)
        )

    def monomials(
        self, frames: Sequence[tuple[float, float]] | None = None, of: Floats | None = None
    ) -> Floats:
        """The coefficients of `terms` as powers of (x - centre) / radius, with one frame a variable.

        By default, the powers are of x. Those of a variable with a transform are always of its argument u.
        `of` replaces the coefficients, and may have a column for each of several polynomials.
        """
        result = np.array(self.coefficients if of is None else of, np.longdouble)
        index = {term: row for row, term in enumerate(map(tuple, self.terms.tolist()))}
        for j, (variable, (centre, radius)) in enumerate(
            zip(self.space.variables, self._frames(frames), strict=True)
        ):
            offset = (np.longdouble(centre) - variable.centre) / variable.scale
            frame = (
                (offset, np.longdouble(radius) / variable.scale)
                if variable.transform == "linear"
                else (0.0, 1.0)
            )
            change, before = variable.monomials(int(self.terms[:, j].max()), *frame), result
            result = np.zeros_like(before)
            for term, row in index.items():
                for power in range(term[j] + 1):
                    result[index[(*term[:j], power, *term[j + 1 :])]] += change[term[j], power] * before[row]
        with np.errstate(over="ignore"):
            return result.astype(np.float64)

    def powers(self, frames: Sequence[tuple[float, float]] | None = None) -> tuple[Floats, Floats]:
        """The `monomials`, and how large each such term gets."""
        reach = [
            np.abs(
                (ends - centre) / radius if variable.transform == "linear" else variable.argument(ends)
            ).max()
            for variable, (centre, radius) in zip(self.space.variables, self._frames(frames), strict=True)
            for ends in [np.array(variable.window)]
        ]
        powers = self.monomials(frames)
        return powers, term_sizes(powers, self.terms @ np.log(reach))

    def _frames(self, frames: Sequence[tuple[float, float]] | None) -> Sequence[tuple[float, float]]:
        return frames or [(0.0, 1.0)] * len(self.space)


def sobol_indices(alone: Floats, involved: Floats, variance: float, names: Sequence[str] | None) -> Sobol:
    """The indices from parts of a variance, which is in units of the fit's size squared."""
    if variance <= (1e3 * EPS) ** 2:
        warn("the fit is constant, so its Sobol indices are undefined and are given as NaN")
        variance = np.nan
    parts = [alone / variance, involved / variance]
    return Sobol(*(dict(zip(names, part.tolist(), strict=True)) if names else part for part in parts))


def term_sizes(coefficients: Floats, log_reaches: Floats) -> Floats:
    """How large terms get.

    A coefficient that has underflowed leaves an error as large as the least float does.
    """
    with np.errstate(all="ignore"):
        sizes = np.exp(np.log(np.abs(coefficients) + math.ulp(0) / EPS) + log_reaches)
    return np.nan_to_num(sizes, nan=np.inf, posinf=np.inf)


def form_tolerance(error: float, variation: float, size: float, terms: int) -> float:
    """A small part of a fit's error and of its variation, but no less than rounding."""
    variation = variation or size
    wanted = min(max(1e-10 * variation, 1e-3 * error), 1e-6 * variation)  # also if the error is NaN
    rounding = max(100 * EPS * size * terms, float(np.finfo(float).tiny))
    return max(min(wanted, error / 20) if error > 10 * rounding else wanted, rounding)
