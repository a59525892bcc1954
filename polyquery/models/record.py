"""`FitRecord`: a model and what is known about it, as plain data that every layer above may take."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from polyquery import _checks
from polyquery._types import Floats
from polyquery.inputs.scales import LINEAR, YScale
from polyquery.kernels.passes import Chunk
from polyquery.models.ceiling import Known
from polyquery.models.constraints import NO_CONSTRAINTS, Constraints
from polyquery.models.exponential import Exponential
from polyquery.models.protocol import Model, Surface
from polyquery.regression.norm import Norm

# That of a large image. A mistake in the shape of y is refused before it fills the memory.
MAX_OUTPUTS = 20_000_000

# Whether rows have a sigma, and whether that is the size of their noise or only in proportion to it.
SigmaKind: TypeAlias = Literal["relative", "absolute"] | None


class Failure(NamedTuple):
    """A point at which a function gave no number, and why."""

    x: Any
    reason: str


@dataclass(frozen=True, eq=False)
class Calls:
    """The calls of a function, or the runs of an experiment."""

    count: int  # failed ones included
    x: Floats  # the rows that gave a value
    y: Floats
    failures: tuple[Failure, ...]
    are_runs: bool = False

    def __post_init__(self) -> None:
        for name in ("x", "y"):
            object.__setattr__(self, name, _checks.frozen(getattr(self, name)))


@dataclass(frozen=True, eq=False)
class Observations:
    """What a fit keeps of its rows: all of them, or a thinned copy of many, and sums over all."""

    rows: Chunk  # their scales are those of the fit
    repeats: Floats | None  # the part of the scales that counts rows, if any
    count: float  # of all rows, repeats included
    loss: float
    whitening: Floats | None  # W, such that A @ W is orthonormal for all rows; None if a sample was fitted
    unit: float  # by which the rows' scales have been divided
    sigma_kind: SigmaKind = None
    p: float = 2.0  # the scales hold the `repeats` to the power 1/p
    # Where `rows` cannot stand for all: a root of the covariance in the basis A @ W, and its freedom.
    sandwich: tuple[Floats, float] | None = None
    misses_rows: bool = False  # whether they cannot, and there is no such root either

    @property
    def factors(self) -> Floats:
        """On each row's residual, apart from its repeats: 1 / sigma, or the weight of a run."""
        scale = np.ones(self.rows.size) if self.rows.scale is None else self.rows.scale
        return self.unit * (scale if self.repeats is None else scale / self.repeats ** (1 / self.p))

    @property
    def has_fractional_weights(self) -> bool:
        return self.repeats is not None and bool((self.repeats % 1).any())

    @property
    def sigma(self) -> Floats | None:
        """That of each row, if the user gave it."""
        return None if self.sigma_kind is None else 1 / self.factors


@dataclass(frozen=True, eq=False)
class Covariance:
    """That of the model's coefficients is root @ root.T, estimated with this many degrees of freedom."""

    root: Floats
    freedom: float


@dataclass(frozen=True, eq=False)
class Blocks:
    """How far each block lies above the first, and a root of the covariance of that, as in `Covariance`."""

    labels: tuple[str, ...]
    differences: Floats
    root: Floats | None


class Relaxed(NamedTuple):
    """The fit that the same rows give without any inequality, in the model's basis."""

    coefficients: Floats
    loss: float


class LackOfFit(NamedTuple):
    """The F test of whether the means of replicates miss the fit by more than their own scatter."""

    f: float
    p_value: float
    freedom: float
    pure_freedom: float


class Doubt(NamedTuple):
    """A reason to distrust a fit's limits and tests, with the `kind` of its warning."""

    kind: str
    text: str


@dataclass(frozen=True, eq=False)
class Scatter:
    """How the rows scatter about a fit. It outlives them, in a file. None stands for what has no meaning."""

    freedom: float
    sigma_kind: SigmaKind = None
    residual_sd: float | None = None  # in units of sigma, if there is one
    r_squared: float | None = None
    adjusted_r_squared: float | None = None
    lack_of_fit: LackOfFit | None = None
    notes: tuple[str, ...] = ()
    sigmas: Floats | None = None  # rows of a point and its sigma, or only one where all are equal
    residuals: Floats | None = None  # in other norms than 2: evenly spaced order statistics
    doubts: tuple[Doubt, ...] = ()
    has_fractional_weights: bool = False


@dataclass(frozen=True)
class Validation:
    """How a fit does at points that had no say in it. What is unknown is NaN."""

    error: float
    unexplained: float = math.nan  # that error, over the error of the best constant
    caveat: str = ""  # why the error is rough, if it is
    margin: float = 1.0  # the factor by which the true error may well be larger


@dataclass(frozen=True, eq=False)
class FitRecord:
    """The fields that `Fit` has too mean what they mean there."""

    model: Model
    norm: Norm
    method: str
    error: float
    converged: bool
    n_rows: int
    gap: float | None = None
    message: str = ""
    calls: Calls | None = None
    observations: Observations | None = None
    covariance: Covariance | None = None  # where it does not follow from the observations
    validation: Validation | None = None  # likewise
    dependent: tuple[int, ...] | None = None  # likewise: the places of the variables that are not independent
    scatter: Scatter | None = None  # likewise
    uneven: tuple[
        int, ...
    ] = ()  # the places of variables that are taken as uniform, though their rows are not
    blocks: Blocks | None = None
    why_no_covariance: str = ""  # where the observations can no longer tell
    is_chosen: bool = False  # whether the rows had a say in the terms
    response: str | None = None
    warnings: tuple[str, ...] = ()  # all that were given while it was fitted
    yscale: YScale = LINEAR  # the model, its error and its observations are on this scale, but not the calls
    weighting: str = ""  # "relative" or "weighted", if a function's error is
    may_hint: bool = False  # whether the scales were left at their defaults, so that others may be suggested
    constraints: Constraints = NO_CONSTRAINTS
    relaxed: Relaxed | None = None  # if a shape, a bound or a neighbouring quantile has changed the fit

    @cached_property
    def surface(self) -> Surface:
        """The fit in the user's units."""
        if not self.yscale.is_log:
            return self.model
        known = None
        if self.calls is not None:
            values = self.yscale.fitted(self.calls.y)
            has_logarithm = np.isfinite(values)
            known = Known(self.model.space.as_rows(self.calls.x)[has_logarithm], values[has_logarithm])
        return Exponential(self.model, self.yscale, self.error, known)
