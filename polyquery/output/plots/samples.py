"""The rows, runs or calls that a fit has kept, and their residuals."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from polyquery._types import Floats, Mask
from polyquery.inputs.scales import LINEAR, YScale
from polyquery.inputs.space import Space
from polyquery.models.record import Failure, FitRecord
from polyquery.output.plots.axes import DATA, FAILED, GUIDE, dots, response_label, scale_response, set_title
from polyquery.output.wording import counted, sample_noun

_MOST_JOINED = 100  # residuals in their order; between more, the line is only a blur
_ALL = slice(None)


@dataclass(frozen=True)
class Samples:
    """In their given order. There are none in a fit of a table that was loaded from a file."""

    points: Floats
    y: Floats  # in the user's units
    scale: YScale
    sigma: Floats | None  # on the scale of the fit, as the residuals are
    residuals: Floats
    legend: str
    is_thinned: bool
    failures: tuple[Failure, ...]

    @staticmethod
    def of(record: FitRecord) -> Samples:
        calls, kept = record.calls, record.observations
        # The observations of runs in blocks are free of the blocks' shifts, as the model is.
        rows = kept.rows if kept is not None and (calls is None or calls.are_runs) else calls
        x, y = (np.empty(0), np.empty(0)) if rows is None else (rows.x, rows.y)
        points, is_thinned = record.model.space.as_rows(x), calls is None and len(y) < record.n_rows
        legend = (
            f"{len(y):,} of {record.n_rows:,} rows" if is_thinned else counted(len(y), sample_noun(record))
        )
        legend += ", less their blocks' shifts" * (record.blocks is not None and len(record.model.space) == 1)
        sigma = kept.sigma if kept is not None and rows is kept.rows else None
        scale, failures = record.yscale, calls.failures if calls else ()
        y, fitted = (y, scale.fitted(y)) if rows is calls else (scale.natural(y), y)
        residuals = fitted - record.model(points) if len(y) else y
        return Samples(points, y, scale, sigma, residuals, legend, is_thinned, failures)

    def __len__(self) -> int:
        return len(self.y)

    def draw(
        self, ax: Any, x: Any, y: Floats, which: Mask | slice = _ALL, colour: Any = DATA, **options: Any
    ) -> None:
        """A dot for each sample, with a bar of one sigma either way where there are any."""
        style = dots(len(self), colour)
        ax.plot(x[which], y[which], **style, **options)
        if self.sigma is not None:
            shared = {key: style[key] for key in ("color", "rasterized", "zorder")}
            low, high = (end[which] for end in self.bar_ends(y))
            opacity = 0.05 if style["rasterized"] else 0.6  # a crowd of bars would hide the dots
            ax.vlines(x[which], low, high, linewidth=0.9, alpha=opacity, **shared)

    def bar_ends(self, y: Floats) -> tuple[Floats, Floats]:
        assert self.sigma is not None
        return self.scale.limits(self.scale.fitted(y) - self.sigma, self.scale.fitted(y) + self.sigma)

    def failed_points(self, space: Space) -> Floats:
        shown = [failure.x for failure in self.failures]
        return space.as_rows(space.numbers(shown) if space.categories else np.array(shown, float))

    @property
    def bars(self) -> str:
        return "" if self.sigma is None else ", bars ± sigma"


def draw_residuals(ax: Any, samples: Samples, x: Any) -> None:
    """No band is drawn: that of the fit is narrower than the scatter, and would make good points look bad."""
    replace(samples, scale=LINEAR).draw(ax, x, samples.residuals)
    ax.axhline(0, color=GUIDE, linewidth=0.8)
    ax.set_ylabel("relative residual" if samples.scale.is_log else "residual")


def draw_by_fitted_value(record: FitRecord, ax: Any) -> None:
    samples = Samples.of(record)
    draw_residuals(ax, samples, record.surface(samples.points))
    scale_response(ax, record, "x")
    ax.set_xlabel(f"fitted {response_label(record)}")
    set_title(ax, f"residuals by fitted value, {samples.legend}{samples.bars}")


def draw_by_order(record: FitRecord, ax: Any) -> None:
    from matplotlib.ticker import MaxNLocator

    samples, noun = Samples.of(record), sample_noun(record)
    places = np.arange(1, len(samples) + 1)
    draw_residuals(ax, samples, places)
    if len(samples) <= _MOST_JOINED:
        ax.plot(places, samples.residuals, color=DATA, linewidth=0.7, alpha=0.4)
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    which = " that are drawn" if samples.is_thinned else " with a result" if samples.failures else ""
    ax.set_xlabel(f"place among the {noun}s{which}")
    set_title(ax, f"residuals in the order of the {noun}s{samples.bars}")


def draw_predictions(record: FitRecord, ax: Any) -> None:
    samples = Samples.of(record)
    actual, predicted = samples.y, record.surface(samples.points)
    ax.plot(actual, predicted, label=samples.legend + samples.bars, **dots(len(actual)))
    if samples.sigma is not None:
        ax.hlines(predicted, *samples.bar_ends(actual), DATA, linewidth=0.9, alpha=0.6)
    ends = [actual.min(), actual.max()] if len(actual) else []
    ax.plot(ends, ends, color=GUIDE, linewidth=0.8)
    if samples.failures:
        ax.plot([], [], "x", color=FAILED, label=f"{len(samples.failures):,} failed, not shown")
    name = f" {response_label(record)}" if record.response else ""
    ax.set(xlabel=f"actual{name}", ylabel=f"predicted{name}")
    for which in "xy":
        scale_response(ax, record, which)
    ax.legend(fontsize="small", loc="upper left")
    set_title(ax, "predicted against actual values")
