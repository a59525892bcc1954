"""How a fit was made, as far as its record tells. It names no time and no path, so it is reproducible."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from polyquery._version import __version__
from polyquery.analysis.inference.scatter import scatter_of
from polyquery.inputs.variable import Variable
from polyquery.models.record import FitRecord
from polyquery.output import wording
from polyquery.output.measures import Fact

_MOST_FAILURES = 10
_NORMS = {1: " (least absolute deviations)", 2: " (least squares)", np.inf: " (minimax)"}
_SIGMAS = {
    "absolute": "given for each row, as the size of its noise",
    "relative": "given for each row, in proportion to its noise, whose size comes from the residuals",
}


def how_it_was_made(record: FitRecord) -> Iterator[Fact]:
    model, norm = record.model, record.norm
    yield Fact("made by", f"polyquery {__version__}")
    if norm.quantile is None:
        yield Fact("norm", f"p = {norm.p:g}{_NORMS.get(norm.p, '')}")
    else:
        yield Fact("quantile", f"{norm.quantile:g}")
    yield Fact("fitted to", wording.effort(record))
    origin = "chosen from the data" if record.is_chosen else ""
    terms = wording.counted(int(model.is_held.sum()), "term")
    yield Fact("model", ", ".join(filter(None, [wording.degree_of(record), terms, origin])))
    if model.has_pieces:
        yield Fact("breaks", wording.breaks_of(record, most=len(model.breaks)))
    yield Fact("converged", "yes" if record.converged else "no")
    if record.gap not in (None, np.inf):
        yield Fact("proof", f"the loss is at most 1 + {record.gap:.1g} times the best")
    for name, variable in zip(wording.variable_names(model.space), model.space.variables, strict=True):
        yield Fact(f"domain of {name}", _domain(variable))
    yield from _options(record)
    yield from _failures(record)


def _domain(variable: Variable) -> str:
    if variable.levels is not None:
        return "the levels " + ", ".join(
            it if isinstance(it, str) else f"{it:.15g}" for it in variable.levels
        )
    if variable.clock is not None:
        return "from {} to {}".format(*variable.given) + variable.clock.zone_note
    if variable.is_interval:
        return "from {:.15g} to {:.15g}".format(*variable.support)
    return ", ".join(f"{key} {value}" for key, value in variable.law.items() if value not in (None, [], {}))


def _options(record: FitRecord) -> Iterator[Fact]:
    space, scatter = record.model.space, scatter_of(record)
    if space.mixture:
        yield Fact("mixture", " + ".join(space.labels[j] for j in space.mixture) + " = 1")
    if (region := space.region) is not None and (region.test is not None or region.listed is not None):
        yield Fact("allowed region", region.formula or "where a function of the user's says so")
    if record.blocks is not None:
        yield Fact("blocks", f"{', '.join(record.blocks.labels)}; the model is that of the average block")
    if scatter is not None and scatter.sigma_kind is not None:
        yield Fact("sigma", _SIGMAS[scatter.sigma_kind])
    if (kept := record.observations) is not None and kept.repeats is not None and record.calls is None:
        yield Fact("weights", f"given for each row; they add up to {kept.count:g}")


def _failures(record: FitRecord) -> Iterator[Fact]:
    failures = record.calls.failures if record.calls else ()
    for x, reason in failures[:_MOST_FAILURES]:
        place = ", ".join(it if isinstance(it, str) else f"{it:.9g}" for it in np.ravel(np.array(x, object)))
        yield Fact(f"failed at {place}", reason)
    if len(failures) > _MOST_FAILURES:
        yield Fact("failed elsewhere", f"{len(failures) - _MOST_FAILURES:,} more")
