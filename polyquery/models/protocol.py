"""`Model`: what every kind of polynomial can do. Nothing outside this folder asks which kind it has."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np
from numpy.polynomial import Chebyshev

from polyquery._types import Floats, Indices, Mask
from polyquery.files.fields import Field
from polyquery.inputs.centring import UNSHIFTED, Frames, round_frame
from polyquery.inputs.space import Space
from polyquery.models.precision import term_sizes
from polyquery.models.schemes import draft
from polyquery.models.schemes.expressions import Scheme
from polyquery.models.schemes.names import Names


class VarianceParts(NamedTuple):
    """Parts of a variance, in units of the model's size squared, so that none overflows."""

    alone: Floats  # due to each variable by itself
    involved: Floats  # due to each variable, with all its interactions
    total: float


class Surface(Protocol):
    """A fit's values and moments in the user's units. A `Model` is one, and so is its exponential."""

    @property
    def space(self) -> Space: ...

    @property
    def size(self) -> float: ...

    def __call__(self, points: Floats) -> Floats: ...

    def gradient(self, points: Floats) -> Floats: ...

    def tolerance(self, error: float) -> float: ...

    def mean(self) -> float: ...

    def variance(self) -> float: ...

    def variance_parts(self) -> VarianceParts: ...

    def variance_of_pairs(self) -> Floats: ...


@dataclass(frozen=True, eq=False)
class Model(ABC):
    """A linear combination of basis functions on a space. Points are the rows of an (n, k) array."""

    space: Space
    terms: Indices  # the exponents of each basis function's leading power, in graded order
    coefficients: Floats
    degree: Any  # the total degree, or a tuple with that of each variable
    kind: ClassVar[str]  # its name in a stored model

    # Values

    @abstractmethod
    def __call__(self, points: Floats) -> Floats:
        """The n values. NaN gives NaN."""

    @abstractmethod
    def gradient(self, points: Floats) -> Floats:
        """The (n, k) partial derivatives."""

    @abstractmethod
    def matrix(self, points: Floats) -> Floats:
        """The basis functions as columns, so that the values are `matrix @ coefficients`."""

    def term_sums(self, points: Floats) -> Floats:
        """The sums of the sizes of the terms that make up the values, which rounding is relative to."""
        return np.abs(self.matrix(points)) @ np.abs(self.coefficients)

    @property
    def constant(self) -> Floats:
        """The coefficients that give 1 everywhere, if the first term is held and is the constant."""
        return np.eye(1, len(self.terms))[0]

    def times(self, factor: float) -> Self:
        return replace(self, coefficients=self.coefficients * factor)

    def of_average_block(self, space: Space) -> Model:
        """The same on the leading variables, which make up `space`. The last one is the block."""
        is_own = self.terms[:, -1] == 0
        return replace(
            self, space=space, terms=self.terms[is_own, :-1], coefficients=self.coefficients[is_own]
        )

    # Constraints

    @abstractmethod
    def derivative_matrix(self, points: Floats, order: int, side: str = "right") -> Floats:
        """As `matrix`, for a derivative in a lone variable: by x, or by its argument if it has a transform.

        At a break it is that from this `side`.
        """

    @property
    def cell_edges(self) -> Floats:
        """In one variable, points between which the basis is smooth, and of about one size."""
        return self.breaks

    def anchored_at(self, points: Floats, root: Floats | None) -> tuple[Self, Floats | None]:
        """The same, if it can, in a basis in which the value at the k-th point takes the first k terms alone.

        `root` has columns of coefficients, and comes back in that basis.
        """
        return self, root

    # Pieces

    @property
    def breaks(self) -> Floats:
        """In one variable: the ends of its window, and between them where one piece gives way to the next."""
        return np.array(self.space.variables[0].window, float)

    @property
    def continuity(self) -> Indices:
        """At each inner break, the highest derivative that is continuous, or -1. Empty for one polynomial."""
        return np.empty(0, np.intp)

    @property
    def has_pieces(self) -> bool:
        """If so, `monomials` has a row for each piece, and frames are one for all pieces or one for each."""
        return len(self.continuity) > 0

    # Moments, under the variables' distributions. Those that follow take no account of a region.

    @abstractmethod
    def mean(self) -> float: ...

    @abstractmethod
    def variance(self) -> float: ...

    @abstractmethod
    def variance_parts(self) -> VarianceParts: ...

    @abstractmethod
    def variance_of_pairs(self) -> Floats:
        """The (k, k) parts that are due to the interaction of two variables alone, in the same units."""

    # Other forms, and how to judge them

    @property
    @abstractmethod
    def size(self) -> float:
        """About how large the values get."""

    @abstractmethod
    def tolerance(self, error: float) -> float:
        """How much another form may differ from this one, if the fit has this error."""

    def tolerances(self, coefficients: Floats, errors: Floats) -> Floats:
        """The `tolerance` that it would have with each column of these coefficients."""
        pairs = zip(coefficients.T, errors.tolist(), strict=True)
        return np.array([replace(self, coefficients=own).tolerance(error) for own, error in pairs])

    @abstractmethod
    def check_points(self) -> tuple[Floats, Floats]:
        """Points all over the domain at which to compare another form, and the weight of each difference."""

    @abstractmethod
    def chebyshev(self) -> tuple[Chebyshev, float] | None:
        """The Chebyshev series and its distance from the model, if that is a polynomial in one x."""

    @abstractmethod
    def monomials(self, frames: Frames = None, of: Floats | None = None) -> Floats:
        """The coefficients of `terms` as powers of (x - centre) / radius, or by default of x.

        The powers of a variable with a transform are of its argument u, which only a log scale shifts.
        `of` replaces the coefficients, and may have a column for each of several polynomials.
        """

    @property
    def power_terms(self) -> Indices:
        """The exponents of the `monomials`."""
        return self.terms

    @abstractmethod
    def _log_reaches(self, frames: Frames) -> Floats:
        """The logarithm of how large each power gets over the domain."""

    def powers(self, frames: Frames = None) -> tuple[Floats, Floats]:
        """The `monomials`, and how large each such term gets."""
        powers = self.monomials(frames)
        return powers, self.sizes_of(powers, frames)

    def sizes_of(self, powers: Floats, frames: Frames = None) -> Floats:
        """How large each term gets, with these coefficients of its `monomials`."""
        return term_sizes(powers, self._log_reaches(frames))

    def round_frames(self) -> Frames:
        """For each variable, a centre and a radius of few digits that bring it near [-1, 1]."""
        return [
            UNSHIFTED if v.is_category or v.is_log_scale else round_frame(v.window)
            for v in self.space.variables
        ]

    def coded_frames(self) -> Frames:
        """Those in which effects are stated: from -1 to 1, or in standard deviations from the mean.

        None if a shift of the variables would change what the terms can express.
        """
        return [variable.coded_frame for variable in self.space.variables]

    @property
    def is_used(self) -> Mask:
        """Which variables the values may depend on."""
        return (np.count_nonzero(self.terms, axis=0) > 0) | self.has_pieces

    @property
    def is_held(self) -> Mask:
        """Which of the `terms` may have a coefficient other than 0."""
        return np.ones(len(self.terms), bool)

    def frames_to_try(self) -> list[Frames]:
        """Those in which an export may write the powers, from the plainest on."""
        return [None, self.round_frames()]

    # Export schemes

    def schemes(self, names: Names, is_inline: bool = False) -> Iterator[Scheme]:
        """Ways to compute the values, from the cheapest to the most robust.

        An inline scheme stays short when all its steps are put into one expression.
        """
        for frames in self.frames_to_try():
            yield draft.horner(
                self.space, draft.used_terms(self.terms, self.monomials(frames)), names, frames
            )
        yield from self._own_schemes(names, is_inline)

    def power_sum(self, names: Names, frames: Frames, digits: int, negligible: float) -> Scheme:
        """Ascending powers, for reading. With fewer than all digits, `negligible` terms are left out."""
        coefficients, sizes = self.powers(frames)
        kept = coefficients if digits == draft.ALL_DIGITS else np.where(sizes > negligible, coefficients, 0)
        return draft.power_sum(self.space, draft.used_terms(self.terms, kept, digits), names, frames)

    @abstractmethod
    def _own_schemes(self, names: Names, is_inline: bool) -> Iterator[Scheme]:
        """The schemes that work in the model's own basis."""

    @abstractmethod
    def basis_sum(self, names: Names, is_inline: bool = False) -> Scheme:
        """The sum over the model's own basis, term by term."""

    # The stored form

    @abstractmethod
    def stored(self) -> dict[str, Any]:
        """Every number of the model and of its space, as JSON."""

    @classmethod
    @abstractmethod
    def from_stored(cls, field: Field) -> Self: ...


def read_degree(field: Field, terms: Indices, highest: int) -> int | tuple[int, ...]:
    """A stored `Model.degree`. `terms` has the degree of each term in each variable."""
    if not isinstance(field.value, list):
        total = field.whole(highest * terms.shape[1])
        field.require(total >= terms.sum(axis=1).max(), "be at least that of the terms")
        return total
    each = tuple(item.whole(highest) for item in field.items(terms.shape[1]))
    field.require((terms <= each).all(), "be at least that of the terms")
    return each
