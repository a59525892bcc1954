"""A polynomial in just some products of powers, such as Scheffé's for a mixture."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.polynomial import Chebyshev
from scipy.linalg import lstsq, solve_triangular

from polyquery._types import Floats
from polyquery.files.fields import Field
from polyquery.inputs.centring import UNSHIFTED, Frame, Frames
from polyquery.models.orthonormal import OrthonormalModel, read_terms, stored_terms
from polyquery.models.precision import form_tolerance
from polyquery.models.products import summed_terms
from polyquery.models.protocol import Model, VarianceParts
from polyquery.models.schemes.draft import ALL_DIGITS
from polyquery.models.schemes.expressions import Scheme
from polyquery.models.schemes.names import Names
from polyquery.models.terms import closure

_CHECK_POINTS = 1024
_EXACT = 1e-9  # the terms are about 1 at most


@dataclass(frozen=True, eq=False)
class MonomialModel(Model):
    """It lacks some terms that divide its own, so it is tied to the user's origin, and is never shifted."""

    kind = "monomial"

    def __call__(self, points: Floats) -> Floats:
        return self._evaluate(points)

    def gradient(self, points: Floats) -> Floats:
        return np.column_stack([self._evaluate(points, j) for j in range(len(self.space))])

    def matrix(self, points: Floats) -> Floats:
        return self.space.power_matrix(points, self.terms)

    def derivative_matrix(self, points: Floats, order: int, side: str = "right") -> Floats:
        variable, powers = self.space.variables[0], self.terms[:, 0]
        factors = np.prod(powers[:, None] - np.arange(order), axis=1) / variable.reach**order
        return (
            variable.plain_powers(points[:, 0], int(powers.max()))[np.maximum(powers - order, 0)].T * factors
        )

    def _evaluate(self, points: Floats, slope_of: int | None = None) -> Floats:
        return summed_terms(self.space, self.terms, self.coefficients, True, points, slope_of)

    @cached_property
    def _expanded(self) -> OrthonormalModel:
        """The same polynomial in orthonormal terms, from which its moments can be read."""
        terms, places = closure(self.terms)
        powers = np.zeros(len(terms))
        powers[places] = self.monomials()
        model = OrthonormalModel(self.space, terms, powers, self.degree)
        change = model.monomials(of=np.eye(len(terms)))
        return replace(model, coefficients=solve_triangular(change, powers, check_finite=False))

    def mean(self) -> float:
        return self._expanded.mean()

    def variance(self) -> float:
        return self._expanded.variance()

    def variance_parts(self) -> VarianceParts:
        factor = (self._expanded.size / (self.size or 1.0)) ** 2
        alone, involved, total = self._expanded.variance_parts()
        return VarianceParts(alone * factor, involved * factor, total * factor)

    def variance_of_pairs(self) -> Floats:
        return self._expanded.variance_of_pairs() * (self._expanded.size / (self.size or 1.0)) ** 2

    @cached_property
    def _values(self) -> Floats:
        return self(self.check_points()[0])

    @property
    def size(self) -> float:
        return float(np.abs(self._values).max())

    def tolerance(self, error: float) -> float:
        return form_tolerance(error, float(np.ptp(self._values)), self.size, len(self.terms))

    def check_points(self) -> tuple[Floats, Floats]:
        """Away from a mixture's region its terms may be huge, and they mean nothing."""
        points = self.space.rule[0][:_CHECK_POINTS]
        return points, np.ones(len(points))

    def chebyshev(self) -> tuple[Chebyshev, float] | None:
        return self._expanded.chebyshev()

    @property
    def _reaches(self) -> Floats:
        return np.array([variable.reach for variable in self.space.variables])

    def monomials(self, frames: Frames = None, of: Floats | None = None) -> Floats:
        if frames is not None:
            return self._into(frames)[0] @ (self.coefficients if of is None else of)
        with np.errstate(over="ignore"):
            return (
                (self.coefficients if of is None else of).T / np.prod(self._reaches**self.terms, axis=1)
            ).T

    def _into(self, frames: Sequence[Frame]) -> tuple[Floats, bool]:
        """The map to the coefficients of the same terms in these frames, and whether it is exact."""
        points, (centres, radii) = self.check_points()[0], np.transpose(frames)
        is_moved = (centres != 0) | (radii != 1)
        moved = np.where(is_moved, (points - centres) / radii * self._reaches, points)
        columns = self.matrix(moved) * np.prod(np.where(is_moved, 1, self._reaches) ** self.terms, axis=1)
        change = lstsq(columns, own := self.matrix(points))[0]
        return change, bool(np.abs(columns @ change - own).max() < _EXACT)

    def coded_frames(self) -> Frames:
        """Scheffé's terms let the variables beside the mixture be shifted."""
        frames = [
            UNSHIFTED if j in self.space.mixture or v.is_log_scale else v.coded_frame
            for j, v in enumerate(self.space.variables)
        ]
        is_worth_trying = (
            self.space.mixture and set(frames) != {UNSHIFTED} and 2 * len(self.terms) < _CHECK_POINTS
        )
        return frames if is_worth_trying and self._into(frames)[1] else None

    def _log_reaches(self, frames: Frames) -> Floats:
        return self.terms @ np.log(self._reaches)

    def round_frames(self) -> Frames:
        return None

    def frames_to_try(self) -> list[Frames]:
        return [None]

    def _own_schemes(self, names: Names, is_inline: bool) -> Iterator[Scheme]:
        return iter(())  # Horner's rule works in its own basis

    def basis_sum(self, names: Names, is_inline: bool = False) -> Scheme:
        return self.power_sum(names, None, ALL_DIGITS, 0.0)

    def stored(self) -> dict[str, Any]:
        return stored_terms(self)

    @classmethod
    def from_stored(cls, field: Field) -> Self:
        return cls(*read_terms(field))
