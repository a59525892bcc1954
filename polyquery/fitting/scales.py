"""Fitting rows on a log scale, and choosing the scales where the user has left them to us."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from polyquery.analysis.error_bars.uncertainty import covariance_if_any, why_no_covariance
from polyquery.analysis.inference.scatter import scatter_of
from polyquery.analysis.validation.prediction import validation_of
from polyquery.analysis.validation.scales import Scales, Trials, as_arguments, typical_size
from polyquery.errors import BadValueError, UnderdeterminedError, UnmetConstraintsError, argument
from polyquery.fitting.dataset import Dataset
from polyquery.fitting.specification import Specification
from polyquery.inputs.scales import LINEAR, YScale
from polyquery.kernels.passes import Chunk
from polyquery.kernels.summaries import Span
from polyquery.models.record import FitRecord

CLEARLY_BETTER = 0.9  # the part of the plain fit's error that one in logarithms must get below


def allowed_yscales(spec: Specification, low: float, high: float) -> list[YScale]:
    """Those to choose from for values in this range, the plainest first."""
    log = YScale.log_of(low, high)
    if spec.yscale != "log":
        return [LINEAR, log] if log and spec.yscale == "auto" and spec.constraints.allows(log) else [LINEAR]
    if log is None:
        raise BadValueError(
            argument("yscale", "log") + f" needs values of one sign, but y runs from {low:g} to {high:g}",
            "drop the rows that reach 0, or keep the linear scale",
        )
    require_sign(spec, log)
    return [log]


def require_sign(spec: Specification, log: YScale) -> None:
    if not spec.constraints.allows(log):
        raise BadValueError(
            argument("yscale", "log")
            + f" keeps the fit {'above' if log.sign > 0 else 'below'} 0, like y, which contradicts "
            + argument("bounds" if spec.constraints.only("through").allows(log) else "through"),
            "check the signs, or keep the linear scale",
        )


def promising_scales(spec: Specification, x: Any, y: Any, yscales: list[YScale]) -> Scales:
    """Those that quick trials favour, among the ones that are open."""
    if not spec.open_scales and len(yscales) == 1:
        return Scales(y=yscales[0])
    is_small = spec.is_fixed and spec.least_terms < min(len(y), 400) and not spec.space.mixture
    return Trials(spec.space, x, y, spec.terms if is_small else None).best(spec.open_scales, yscales)


def on_choice(spec: Specification, scales: Scales) -> str:
    """What "auto" has led to, for the message."""
    if not spec.has_open_scales:
        return ""
    chosen = scales if spec.yscale == "auto" else scales._replace(y=LINEAR)
    return f"{as_arguments(spec.space, chosen) or 'the linear scale'} was chosen"


def fit_on_scales(
    spec: Specification, data: Dataset, y: Span, solve: Callable[[Specification, Dataset], FitRecord]
) -> FitRecord:
    """Where scales are open, the promising ones are fitted in full, and so are the plainest."""
    yscales, sample = allowed_yscales(spec, y.low, y.high), data.sample
    largest = max(abs(y.low), abs(y.high))

    def fitted(scales: Scales) -> FitRecord:
        settled, rows = spec.on_scales(scales.places, scales.y), data_on_scale(data, scales.y, largest)
        is_mirrored = scales.y.sign < 0 and spec.norm.tilt != 0
        record = _mirrored(settled, rows, solve) if is_mirrored else solve(settled, rows)
        message = "; ".join(filter(None, [on_choice(spec, scales), record.message]))
        return replace(record, yscale=scales.y, message=message, constraints=spec.constraints)

    best = fitted(plainest := Scales(y=yscales[0]))
    if not spec.has_open_scales:
        return replace(best, may_hint=spec.yscale == "linear" and not spec.constraints)
    x = sample.x.reshape(sample.size, -1)[:, : len(spec.space)]  # without the blocks
    rivals = [promising_scales(spec, x, sample.y, yscales)]
    if len(spec.space) == 1:  # there are few to try, and rows may be too few for the quick trials
        rivals = [Scales(frozenset(places), it) for it in yscales for places in ((), spec.open_scales)]
    least = _comparable_error(best, data)
    for scales in dict.fromkeys(it for it in rivals if it != plainest):
        try:
            record = fitted(scales)
        except (UnderdeterminedError, UnmetConstraintsError):
            continue
        if (error := _comparable_error(record, data)) < CLEARLY_BETTER * least:
            best, least = record, error
    return best


def _mirrored(
    spec: Specification, data: Dataset, solve: Callable[[Specification, Dataset], FitRecord]
) -> FitRecord:
    """A low quantile of y is a high one of log(-y). What depends on which was fitted is settled at once."""
    assert spec.norm.quantile is not None
    record = solve(replace(spec, norm=replace(spec.norm, quantile=1 - spec.norm.quantile)), data)
    return replace(
        record,
        norm=spec.norm,
        validation=validation_of(record),
        covariance=covariance_if_any(record),
        why_no_covariance=why_no_covariance(record),
        scatter=scatter_of(record),
    )


def _comparable_error(record: FitRecord, data: Dataset) -> float:
    """An error in units of sigma is the same on either scale. An exact fit cannot be beaten."""
    error = validation_of(record).error
    if error <= record.model.tolerance(0):
        return 0.0
    return error if data.sigma_kind else error * typical_size(data.sample.y, record.yscale)


def data_on_scale(data: Dataset, scale: YScale, largest: float) -> Dataset:
    """A sigma of y becomes one of its logarithm. `largest` is the greatest |y|."""
    if not scale.is_log:
        return data
    convert = _Logarithm(data.rows.prepare, scale, largest if data.sigma_kind else None)
    return replace(
        data,
        rows=data.rows.prepared(convert, data.rows.size),
        sample=convert.of(data.sample),
        unit=data.unit * (convert.unit or 1.0),
        is_uneven=data.is_uneven or convert.unit is not None,
    )


@dataclass(frozen=True)
class _Logarithm:
    """Prepares blocks of rows as another function does, and then takes the logarithm of their y."""

    prepare: Callable[..., Chunk | None]
    scale: YScale
    unit: float | None  # by which |y| is divided where it joins the rows' scales

    def __call__(self, *block: Any) -> Chunk | None:
        return None if (chunk := self.prepare(*block)) is None else self.of(chunk)

    def of(self, chunk: Chunk) -> Chunk:
        if self.unit is not None and chunk.scale is not None:
            chunk = chunk._replace(scale=chunk.scale * (np.abs(chunk.y) / self.unit))
        return chunk._replace(y=self.scale.fitted(chunk.y))
