"""Turning a study's conclusions into the user's result, with all problems gathered in one warning."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from polyquery._types import Floats
from polyquery.active.ledger import Ledger
from polyquery.active.strategies.protocol import Conclusion
from polyquery.analysis.inference.contradictions import on_contradiction
from polyquery.analysis.validation.prediction import on_explaining_little
from polyquery.errors import BadValueError, EvaluationError, warn
from polyquery.fitting.specification import Specification
from polyquery.models.conditions import adjusted_to_pins
from polyquery.models.record import Calls, Failure, FitRecord, Validation
from polyquery.result import Fit
from polyquery.several import Fits

_LITTLE = 0.7  # an error, as a part of a constant's, at which a fit has missed half of the variance
_OUTPUTS_SHOWN = 3
_MISSING = "gave other outputs, but not this one"


@dataclass(frozen=True, eq=False)
class Findings:
    spec: Specification
    method: str
    ledger: Ledger

    def require_samples(self, old_failures: int) -> None:
        needed = self.spec.least_calls
        if (distinct := len(np.unique(self.ledger.evidence.x, axis=0))) >= needed:
            return
        shortage = f"there are values at {distinct} distinct points, and a fit needs {needed}"
        if old_failures:
            shortage += f". {old_failures} failures are from the log; if f has changed, use a new one"
        if self.ledger.failures:
            remedy = "Narrow the domain, lower the degree or raise the budget" if distinct else "Check f"
            if self.ledger.misfits:
                remedy = "Let f return the same outputs in every call"
            raise EvaluationError(
                f"{self._on_failures()}; {shortage}. {remedy}"
            ) from self.ledger.first_exception
        raise BadValueError(f"{shortage}", "ask for more points and tell their values")

    def of_one(self, result: Conclusion) -> Fit:
        record = self._record(result, self._calls(self.ledger.evidence.y))
        if text := _joined(self._on_failures(), result.warning, _on_fit(record)):
            warn(text)
            return Fit(record, warnings=(text,))
        return Fit(record)

    def of_several(self, results: list[Conclusion]) -> Fits:
        """Each output keeps its own warning, and the one that is given counts them."""
        y, names, failures = self.ledger.evidence.y, self.ledger.layout.names, self._on_failures()
        records, own = [], dict[str, str]()
        for output, (result, calls) in enumerate(zip(results, self._calls_of_each(y), strict=True)):
            record = self._record(result, calls)
            if finding := _joined(result.warning, _on_fit(record)):
                own[repr(names[output]) if names else str(output)] = finding
            text = _joined(failures, _on_gaps(y[:, output]), finding)
            records.append(
                replace(record, response=names[output] if names else None, warnings=(text,) * bool(text))
            )
        if text := _joined(failures, _on_all_gaps(y, names), _gathered(own, len(results))):
            warn(text)
        return Fits(records)

    def _calls(self, y: Floats) -> Calls:
        """A call that gave other outputs, but not this one, has failed for this one."""
        evidence, is_missing = self.ledger.evidence, np.isnan(y)
        gaps = (Failure(self.spec.space.shown_point(x), _MISSING) for x in evidence.x[is_missing].tolist())
        failures = (*self.ledger.failures, *gaps)
        return Calls(evidence.answered, evidence.x[~is_missing], y[~is_missing], failures)

    def _calls_of_each(self, y: Floats) -> Iterator[Calls]:
        """Outputs with the same gaps share their points and failures."""
        shared: dict[bytes, Calls] = {}
        for column, is_missing in zip(y.T, np.isnan(y.T), strict=True):
            if (key := is_missing.tobytes()) not in shared:
                shared[key] = self._calls(column)
            yield replace(shared[key], y=column[~is_missing])

    def _record(self, result: Conclusion, calls: Calls) -> FitRecord:
        spec = self.spec
        return FitRecord(
            adjusted_to_pins(result.model, spec.constraints.on_scale(result.yscale))[0],
            spec.norm,
            self.method,
            result.error,
            result.converged,
            len(calls.x),
            message=result.message,
            calls=calls,
            validation=Validation(result.error, result.unexplained),
            yscale=result.yscale,
            weighting="" if spec.weight is None else spec.weight.kind,
            is_chosen=not spec.is_fixed,
            may_hint=spec.yscale == "linear"
            and not spec.has_open_scales
            and not (spec.weight or spec.constraints),
            constraints=spec.constraints,
        )

    def _on_failures(self) -> str:
        if not (failures := self.ledger.failures):
            return ""
        (x, reason), count = failures[0], self.ledger.evidence.answered
        return f"{len(failures)} of {count} calls failed, the first at x = {x} ({reason})"


def _on_fit(record: FitRecord) -> str:
    return on_contradiction(record) or on_explaining_little(record, _LITTLE)


def _joined(*findings: str) -> str:
    return ". Also, ".join(filter(None, findings))


def _on_gaps(y: Floats) -> str:
    count = np.count_nonzero(np.isnan(y))
    return f"this output is missing in {count} of {len(y)} calls, and is fitted to the rest" * bool(count)


def _on_all_gaps(y: Floats, names: tuple[str, ...] | None) -> str:
    if not (counts := np.count_nonzero(np.isnan(y), axis=0)).any():
        return ""
    worst = int(counts.argmax())
    label = names[worst] if names else worst
    return (
        f"{np.count_nonzero(counts):,} of {len(counts):,} outputs are missing in some calls and are "
        f"fitted to the rest, such as output {label!r} in {counts[worst]} of {len(y)}"
    )


def _gathered(own: dict[str, str], count: int) -> str:
    outputs: dict[str, list[str]] = {}
    for label, finding in own.items():
        outputs.setdefault(finding, []).append(label)
    shown = list(outputs.items())[:_OUTPUTS_SHOWN]
    parts = [
        f"for output {first}" + f" and {len(more):,} more" * bool(more) + f", {finding}"
        for finding, (first, *more) in shown
    ]
    if len(outputs) > len(shown):
        parts.append(f"others have a warning, {len(own):,} of {count:,} in all: see the summary of each")
    return _joined(*parts)
