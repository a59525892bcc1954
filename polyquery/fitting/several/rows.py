"""`OutputRows`: the rows of several outputs, read for one output at a time or for all."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from polyquery import _checks
from polyquery._types import Floats
from polyquery.fitting.dataset import Dataset
from polyquery.fitting.reading.arrays import Extent
from polyquery.fitting.reading.outputs import Outputs, gathered_columns
from polyquery.fitting.reading.variables import Inputs
from polyquery.fitting.request import Request
from polyquery.fitting.specification import Specification
from polyquery.kernels.summaries import Span
from polyquery.models.record import FitRecord
from polyquery.output.several.gathering import Gathering
from polyquery.regression.norm import Norm


@dataclass(frozen=True)
class OutputRows:
    """The rows of all outputs. What is said of an output goes to the `gathering`, under its place."""

    request: Request
    inputs: Inputs  # whose y is finite where any output is
    outputs: Outputs
    norm: Norm
    gathering: Gathering
    count: int  # of the rows that any output has
    span: Span  # of x in those

    def read(self, place: int) -> tuple[Dataset, Extent, list[str] | None]:
        """One output's rows, and the labels of the blocks that it has rows in."""
        y, sigma = self.outputs.columns[place], self.outputs.sigma(place)
        inputs = _in_own_blocks(self.inputs._replace(y=y, sigma=sigma))
        return *self.request.read(inputs, self.norm), inputs.blocks

    def numbered(self, place: int | None = None) -> Dataset:
        """Those of one output or of any, with the rows' numbers for y."""
        y = self.inputs.y if place is None else self.outputs.columns[place]
        numbers = np.where(np.isfinite(_checks.floats("y", y)), np.arange(len(y)), np.nan)
        sigma = self._typical_sigma() if place is None else self.outputs.sigma(place)
        request = replace(self.request, nan_policy="omit", observer=None)
        return request.read(self.inputs._replace(y=numbers, sigma=sigma), self.norm)[0]

    def _typical_sigma(self) -> Any:
        if len(self.outputs.sigmas) == 1:
            return self.outputs.sigmas[0]
        some = self.outputs.sigmas[:: len(self.outputs.sigmas) // 100 + 1]
        given = np.array([np.broadcast_to(_checks.floats("sigma", it), len(self.inputs.y)) for it in some])
        logs = np.ma.log(np.ma.masked_invalid(given))
        return np.exp(np.ma.filled((logs - logs.mean(axis=1, keepdims=True)).mean(axis=0), 0))

    def values(self, places: Sequence[int], rows: Dataset) -> Floats:
        """Those of some outputs, a column each, in the sample of rows that are `numbered`."""
        columns = gathered_columns(self.outputs.columns, np.array(places))
        return np.ascontiguousarray(_checks.floats("y", columns[:, rows.sample.y.astype(int)]).T)

    def alone(self, place: int, spec: Specification) -> tuple[FitRecord, Extent]:
        with self.gathering.about(place):
            data, extent, blocks = self.read(place)
            return self.request.fitted(spec, data, extent, blocks), extent


def _in_own_blocks(inputs: Inputs) -> Inputs:
    """Without the blocks in which this output has no value. The last column of x is each row's block."""
    if inputs.blocks is None or len(inputs.blocks) == 1:
        return inputs
    x = _checks.floats("x", inputs.x)
    is_used = np.isfinite(_checks.floats("y", inputs.y)) & np.isfinite(x).all(axis=1)
    if np.ndim(inputs.sample_weight):
        is_used &= _checks.floats("sample_weight", inputs.sample_weight).ravel() > 0
    if len(used := np.unique(x[is_used, -1])) in (0, len(inputs.blocks)):
        return inputs
    own = inputs.x.astype(float)
    own[is_used, -1] = np.searchsorted(used, x[is_used, -1])
    return inputs._replace(
        x=own if len(used) > 1 else own[:, :-1], blocks=[inputs.blocks[int(j)] for j in used]
    )
