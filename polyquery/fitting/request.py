"""`Request`: the options of `fit_data`, checked, and the steps by which they lead from rows to a record."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from polyquery.analysis.extrapolation.evenness import uneven_variables
from polyquery.fitting.blocks import fit_in_blocks
from polyquery.fitting.cautions import warn_if_of_little_use
from polyquery.fitting.dataset import Dataset
from polyquery.fitting.driver import fit_rows
from polyquery.fitting.feasibility import feasible
from polyquery.fitting.reading.arrays import Extent, read_arrays
from polyquery.fitting.reading.variables import Inputs, fitted_space, open_places, without_blocks
from polyquery.fitting.scales import fit_on_scales
from polyquery.fitting.specification import Specification
from polyquery.fitting.undetermined import fit_what_is_determined
from polyquery.inputs.space import Space
from polyquery.kernels.blas import quiet_blas
from polyquery.models.record import FitRecord, SigmaKind
from polyquery.regression.norm import Norm
from polyquery.regression.sampling.sketching import Effort, warn_if_unfinished


@dataclass(frozen=True)
class Request:
    """`model` has the keywords of `Specification.checked`, which needs the rows' space to check them."""

    model: dict[str, Any]
    domain: Any
    mixture: Any
    sigma_kind: SigmaKind
    effort: Effort
    rng: np.random.Generator | None
    nan_policy: str
    may_omit_terms: bool
    workers: int | None
    observer: Callable[[float], None] | None = None

    def read(self, inputs: Inputs, norm: Norm) -> tuple[Dataset, Extent]:
        data, extent = read_arrays(
            *inputs[:4], p=norm.p, nan_policy=self.nan_policy, workers=self.workers, observer=self.observer
        )
        return replace(data, sigma_kind=self.sigma_kind), without_blocks(extent, inputs)

    def specification(self, inputs: Inputs, norm: Norm, data: Dataset, extent: Extent) -> Specification:
        space = fitted_space(self.domain, self.mixture, extent, inputs, data.rows)
        spec = Specification.checked(space, norm, **self.model)
        # One value or two look the same on any scale.
        x = data.sample.x.reshape(data.sample.size, -1)
        return feasible(
            replace(spec, open_scales=tuple(j for j in spec.open_scales if len(np.unique(x[:, j])) > 2))
        )

    def fitted(
        self, spec: Specification, data: Dataset, extent: Extent, blocks: list[str] | None
    ) -> FitRecord:
        solve = partial(self._solved, blocks=blocks)
        determined = partial(fit_what_is_determined, extent=extent, solve=solve, may_omit=self.may_omit_terms)
        with quiet_blas(data.rows.size, spec.least_terms):
            record = fit_on_scales(spec, data, extent.y, determined)
        message = "; ".join(filter(None, [record.message, _on_weights(data)]))
        return replace(record, message=message, uneven=self._uneven(spec.space, data))

    def _uneven(self, space: Space, data: Dataset) -> tuple[int, ...]:
        """Among several variables, those that the user has not described, and whose rows are not uniform."""
        if len(space) == 1:  # the mean of a curve is that over its interval
            return ()
        places = [j for j in open_places(self.domain, len(space)) if j not in space.mixture]
        return uneven_variables(data.sample.x, places, space.categories)

    def _solved(self, spec: Specification, data: Dataset, blocks: list[str] | None) -> FitRecord:
        solve = partial(fit_rows, effort=self.effort, rng=self.rng)
        return fit_in_blocks(spec, data, blocks, solve) if blocks and len(blocks) > 1 else solve(spec, data)


def warn_of(record: FitRecord, spec: Specification, extent: Extent) -> None:
    """Of whatever is amiss with a finished fit."""
    warn_if_unfinished(record.converged, record.gap)
    warn_if_of_little_use(record, spec, extent)


def _on_weights(data: Dataset) -> str:
    if data.sigma_kind is not None:
        return "the error is in units of sigma"
    if data.repeats is not None and (data.repeats % 1).any():
        return "standard errors take each weight for a number of rows; give uncertainties as sigma"
    return ""
