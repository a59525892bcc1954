"""Stand-ins on an interval, where neighbouring outputs share pilots as far as full fits bear that out.

A curve with a moving feature is a combination of many pilots. The calls are too few to fix so many weights,
so the combination may match every call and be far off between them. A short stretch of it needs few.
"""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from polyquery._types import Floats, Indices, Mask
from polyquery.active.strategies.protocol import Evidence
from polyquery.active.strategies.several.on_interval import OnInterval
from polyquery.active.strategies.several.pilots import Pilot
from polyquery.active.strategies.several.stand_ins import Pool, StandIns
from polyquery.fitting.specification import Specification

_MOST_PILOTS, _CALLS_PER_PILOT = 24, 2  # of one stretch
_MOST_FULL_FITS = 320  # after which no stretch is halved; they take about 50 ms each
# A stand-in is borne out if it is within the first multiple of the full fit's error from that fit, or within
# the second of what a given degree cuts off.
_AGREEING, _BESIDE_THE_DEGREE = 2.0, 0.01
_UNCHECKED = 2.0  # how much farther off than the probes other outputs may be, where those fail


@dataclass(frozen=True, eq=False)
class Stretches:
    """For outputs that have values in the same `rows`. `seen` has those calls."""

    spec: Specification
    pool: Pool
    seen: Evidence
    rows: Mask

    def stand_ins(self, outputs: Indices) -> StandIns:
        """Halve each stretch whose probes fail, the longest first, so that a limit hits all alike."""
        waiting, done = deque([outputs]), list[tuple[Indices, StandIns]]()
        while waiting:
            found, is_borne_out = self._probed(stretch := waiting.popleft())
            if is_borne_out or len(self.pool.pilots) >= _MOST_FULL_FITS:
                done.append((stretch, found))
            else:
                waiting += np.array_split(stretch, 2)
        done.sort(key=lambda pair: pair[0][0])
        return self._with_full_fits(outputs, _joined([found for _, found in done]))

    def _probed(self, outputs: Indices) -> tuple[StandIns, bool]:
        """The stand-ins, with errors that count what the probes show, and whether those agree."""
        pool, is_spent = self.pool, len(self.pool.pilots) >= 2 * _MOST_FULL_FITS
        most = 0 if is_spent else min(_MOST_PILOTS, len(np.unique(self.seen.x)) // _CALLS_PER_PILOT)
        pilots = [pool.pilots[output] for output in outputs.tolist() if output in pool.pilots][:most]
        found = pool.combined(self.rows, outputs, pilots, most - len(pilots))
        is_open = ~np.isin(outputs, list(pool.pilots)) & (found.spreads > pool.enough[outputs])
        if is_spent or not is_open.any():
            return found, True
        places = _probes(found, is_open)
        probes = [pool.pilot(output) for output in outputs[places].tolist()]
        distances = self._distances(found, places, probes)
        allowed = np.maximum([self._allowed(probe) for probe in probes], pool.enough[outputs[places]])
        if is_borne_out := bool((distances <= _AGREEING * allowed).all()):
            understated = np.max(distances / np.maximum(found.errors[places], np.finfo(float).eps))
            shown = np.minimum(understated * found.errors, distances.max())
        else:
            shown = _UNCHECKED * distances.max() * is_open
        errors = np.maximum(found.errors, shown)
        is_settled = pool.is_exact(errors, outputs) | (found.is_settled & is_borne_out)
        return replace(found, errors=errors, is_settled=is_settled), is_borne_out

    def _allowed(self, probe: Pilot) -> float:
        if not self.spec.is_fixed or self.spec.weight is not None:
            return probe.error
        cut_off = np.linalg.norm(probe.coefficients[probe.terms[:, 0] > self.spec.limits.total])
        return max(probe.error, _BESIDE_THE_DEGREE * float(cut_off))

    def _distances(self, found: StandIns, places: Indices, probes: list[Pilot]) -> Floats:
        terms, table = _side_by_side([(found.terms, found.coefficients[:, places]), *map(_column, probes)])
        own, full = np.hsplit(table, 2)
        return OnInterval(self.spec, self.seen, terms, own - full, np.zeros(len(places))).norms

    def _with_full_fits(self, outputs: Indices, found: StandIns) -> StandIns:
        """An output that has been fitted in full needs no combination."""
        places = np.flatnonzero(np.isin(outputs, list(self.pool.pilots)))
        pilots = [self.pool.pilots[output] for output in outputs[places].tolist()]
        terms, table = _side_by_side([(found.terms, found.coefficients), *map(_column, pilots)])
        table[:, places] = table[:, len(outputs) :]
        errors, is_settled = found.errors.copy(), found.is_settled.copy()
        errors[places] = [pilot.error for pilot in pilots]
        is_settled[places] = [pilot.conclusion.converged for pilot in pilots]
        is_settled |= self.pool.is_exact(errors, outputs)
        return StandIns(terms, table[:, : len(outputs)], errors, found.spreads, is_settled)


def _probes(found: StandIns, is_open: Mask) -> Indices:
    """The open outputs with the largest error, with the wildest stand-in, and farthest from any pilot."""
    places, closed = np.flatnonzero(is_open), np.flatnonzero(~is_open)
    wildness = np.linalg.norm(found.coefficients[1:, places], axis=0) / found.spreads[places]
    edges = np.concatenate([[-len(is_open)], closed, [2 * len(is_open)]])
    after = np.searchsorted(edges, places)
    remoteness = np.minimum(edges[after] - places, places - edges[after - 1])
    return np.unique(places[[found.errors[places].argmax(), wildness.argmax(), remoteness.argmax()]])


def _column(pilot: Pilot) -> tuple[Indices, Floats]:
    return pilot.terms, pilot.coefficients[:, None]


def _side_by_side(parts: list[tuple[Indices, Floats]]) -> tuple[Indices, Floats]:
    """Tables of coefficients, each on its own terms, as one on all degrees up to the highest."""
    count = 1 + max(int(terms.max()) for terms, _ in parts)
    tables = [np.zeros((count, table.shape[1])) for _, table in parts]
    for wide, (terms, table) in zip(tables, parts, strict=True):
        wide[terms[:, 0]] = table
    return np.arange(count)[:, None], np.hstack(tables)


def _joined(parts: list[StandIns]) -> StandIns:
    return StandIns(
        *_side_by_side([(part.terms, part.coefficients) for part in parts]),
        np.concatenate([part.errors for part in parts]),
        np.concatenate([part.spreads for part in parts]),
        np.concatenate([part.is_settled for part in parts]),
    )
