"""Fitting noisy samples themselves, so that their noise averages out, and the error of such a fit."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from polyquery._types import Floats
from polyquery.active.placement.on_interval import CHEBYSHEV
from polyquery.active.placement.quadrature import cell_weights, weighted_samples
from polyquery.active.strategies.adaptive.approximation import Approximant
from polyquery.active.strategies.adaptive.reconstruction import Reconstruction
from polyquery.active.strategies.adaptive.zeros import fit_through
from polyquery.active.strategies.protocol import Evidence
from polyquery.analysis.validation.residuals import restored_error
from polyquery.fitting.dataset import Dataset
from polyquery.fitting.options.weighting import is_relative
from polyquery.fitting.selection.degree import cross_validated_degree
from polyquery.fitting.specification import Specification
from polyquery.models.constraints import NO_CONSTRAINTS
from polyquery.models.protocol import Model
from polyquery.regression.norm import Norm

# The largest difference between two polynomials is sought on this many points for each sample.
_POINTS_PER_SAMPLE = 4


@dataclass(frozen=True, eq=False)
class Smoother:
    """Fits the noisy samples directly. Its fits and their errors are in the reconstruction's units."""

    evidence: Evidence
    reconstruction: Reconstruction

    @cached_property
    def _y(self) -> Floats:
        return self.evidence.y / self.reconstruction.unit

    @cached_property
    def _error_unit(self) -> float:
        """The reconstruction's unit of error, divided by that of `weighted_samples` on the scaled values."""
        reconstruction = self.reconstruction
        return (
            1.0
            if is_relative(reconstruction.spec.weight)
            else reconstruction.error_unit / reconstruction.unit
        )

    def _samples(self, spec: Specification, y: Floats) -> Dataset:
        x, to_unit = self.evidence.x, spec.interval.to_unit
        return weighted_samples(
            x, y, cell_weights(CHEBYSHEV, to_unit(x), to_unit(self.evidence.failed)), spec
        )

    def supported_degree(self, most: int) -> int:
        """The degree that predicts best. Above p = 2 the norm would follow the noise, so squares judge it."""
        spec = self.reconstruction.spec
        gentle = replace(spec, norm=Norm(min(spec.norm.p, 2)))
        return cross_validated_degree(self._samples(gentle, self._y).sample, gentle.norm, most)

    def plain(self, degree: int) -> Approximant:
        """The fit to the samples as they are, with its error on them."""
        return self._fit(self.reconstruction.spec.fixed_at(degree), self._y)

    def smoothed(self, degree: int, supported: int) -> Approximant:
        """The fit that leaves the noise out. Above p = 2 it is that to a least-squares fit of the samples."""
        spec = self.reconstruction.spec
        if spec.norm.p <= 2:
            return self.plain(degree)
        terms, x = max(supported, degree) + 1, self.evidence.x[:, None]
        smooth = self._fit(
            replace(spec.with_degree(terms - 1), norm=Norm(2.0), constraints=NO_CONSTRAINTS), self._y
        ).model
        fit = self._fit(spec.fixed_at(degree), smooth(x))
        if spec.norm.p < math.inf or math.isnan(fit.error):
            return fit
        return replace(fit, error=max(fit.error, self._largest_error(fit.model, smooth)))

    def median_error(self, fit: Approximant) -> float:
        return float(np.median(np.abs(self._y - fit.model(self.evidence.x[:, None]))))

    def _fit(self, spec: Specification, y: Floats) -> Approximant:
        rows = self._samples(spec, y).sample
        assert rows.scale is not None
        record = fit_through(self.reconstruction.zeros, spec, rows.x, y, rows.scale)
        assert record.observations is not None
        observed = np.pad(self._y, (0, record.observations.rows.size - len(y)))
        return Approximant(record.model, restored_error(record, "mean", observed) / self._error_unit)

    def _largest_error(self, fit: Model, smooth: Model) -> float:
        """The fit's distance from the smooth curve, plus the noise's from that, also between the samples."""
        reconstruction, x = self.reconstruction, self.evidence.x
        interval, freedom = reconstruction.spec.interval, max(1 - len(smooth.terms) / len(x), 1 / len(x))
        weights = reconstruction.weight(interval.to_unit(x))
        noise = np.abs(self._y - smooth(x[:, None])) * weights / math.sqrt(freedom)
        unseen = beyond_the_largest(noise)
        points = np.append(x, interval.chebyshev_points(_POINTS_PER_SAMPLE * len(x)))
        points = points[reconstruction.is_included(interval.to_unit(points))]
        bias = np.abs(fit(points[:, None]) - smooth(points[:, None])) * reconstruction.weight(
            interval.to_unit(points)
        )
        return float(bias.max() + noise.max() + unseen)


def beyond_the_largest(sizes: Floats) -> float:
    """How far the largest of very many such values may exceed the largest of these.

    It is taken to be as far again as that exceeds the one of rank √n. This adds little for bounded noise, as
    from rounding, and brings normal noise to about four standard deviations.
    """
    ranked = np.sort(sizes)[::-1]
    return float(ranked[0] - ranked[min(math.isqrt(len(ranked)), len(ranked) - 1)])
