"""`Dataset`: rows that are ready for the driver."""

from __future__ import annotations

from dataclasses import dataclass

from polyquery._types import Floats, Rule
from polyquery.analysis.validation.replicates import Replicates
from polyquery.kernels.passes import Chunk, Rows
from polyquery.models.record import Observations, SigmaKind
from polyquery.regression.norm import Norm


@dataclass(frozen=True)
class Dataset:
    """The rows that count. As the passes want it, their x has no axis for a lone variable."""

    rows: Rows
    sample: Chunk  # a copy of all rows, or of some thousands of them
    total_weight: float
    unit: float  # by which every row's scale has been divided
    repeats: Floats | None = None  # the sample's sample_weight
    is_uneven: bool = False  # whether the rows' scales differ by orders of magnitude
    shares: Floats | None = None  # where the sample is a quadrature rule, the part of the domain of each row
    sigma_kind: SigmaKind = None
    covered: Rule | None = None  # what such a sample stands for, if that is less than the whole space

    @staticmethod
    def of_scaled(x: Floats, y: Floats, scale: Floats, p: float, shares: Floats | None = None) -> Dataset:
        """Samples whose loss, with these factors on the residuals, is the error."""
        chunk = Chunk(x[:, 0] if x.shape[1:] == (1,) else x, y, scale)
        return Dataset(Rows.of(chunk), chunk, len(y), len(y) ** (1 / p), shares=shares)

    @staticmethod
    def of_quadrature(
        x: Floats, y: Floats, weights: Floats, p: float, factors: Floats | float = 1.0
    ) -> Dataset:
        """Samples that stand for the domain by these weights. The `factors` multiply their residuals."""
        shares = weights / weights.sum()
        return Dataset.of_scaled(x, y, shares ** (1 / p) * factors, p, shares)

    def replicates(self, norm: Norm) -> Replicates:
        """The sample, grouped by its x."""
        counts = self.repeats if self.shares is None else self.shares * len(self.shares)
        return Replicates.of(self.sample, counts, self.unit, norm)

    def observations(self, loss: float, whitening: Floats | None, p: float) -> Observations:
        """What a fit with this loss keeps of the rows."""
        return Observations(
            self.sample, self.repeats, self.total_weight, loss, whitening, self.unit, self.sigma_kind, p
        )

    def error(self, loss: float, p: float) -> float:
        """The weighted mean that a loss on `rows` stands for."""
        return float(loss * (self.unit / self.total_weight ** (1 / p)))
