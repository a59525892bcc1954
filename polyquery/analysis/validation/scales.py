"""Which scales suit some rows, judged quickly by plain polynomials; and the hint that follows for a fit."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy.linalg import qr

from polyquery._types import EPS, Floats, Indices
from polyquery.analysis.validation.prediction import validation_of
from polyquery.inputs.scales import LINEAR, YScale, may_gain
from polyquery.inputs.space import Space
from polyquery.models.record import FitRecord
from polyquery.models.terms import TermLimits

MOST_ROWS, LEAST_SETTINGS = 400, 5
_SHARE, _MOST_TERMS, _HIGHEST = 0.7, 150, 12  # the terms of a trial: for each setting, in all, and its degree
_CLEARLY_BETTER = 0.9  # the part of the best error so far that one more logarithm must get below
_SEVERAL = 3.0  # times better, from which another scale is worth a hint
_GOOD_ENOUGH = 1e-4  # of the values' spread, an error that needs no hint
_ROUNDING = 1e3 * EPS

_HINTS: WeakKeyDictionary[FitRecord, str] = WeakKeyDictionary()


class Scales(NamedTuple):
    places: frozenset[int] = frozenset()  # of the variables that are to be taken in logarithms
    y: YScale = LINEAR


def typical_size(y: Floats, scale: YScale) -> float:
    """The factor that makes an error on this scale comparable with one of y itself, as Box and Cox do."""
    return float(np.exp(np.mean(scale.fitted(y)))) if scale.is_log else 1.0


class Trials:
    """The leave-one-out errors of least-squares polynomials, on any scales."""

    def __init__(self, space: Space, x: Floats, y: Floats, terms: Indices | None = None) -> None:
        """Without `terms`, each scale gets the degree that suits it best."""
        kept = np.random.default_rng(0).permutation(len(y))[:MOST_ROWS] if len(y) > MOST_ROWS else slice(None)
        self._x, self._index = np.unique(x[kept], axis=0, return_inverse=True)
        self._space, self._y, self._index = space, y[kept], self._index.ravel()
        self._is_given = terms is not None
        self._sets = list(_term_sets(space, len(self._x))) if terms is None else [terms]
        self._errors: dict[Scales, float] = {}

    def error(self, scales: Scales) -> float:
        """In the units of y, at a typical y. It is infinite if the rows are too few to tell."""
        if scales not in self._errors:
            values, size = scales.y.fitted(self._y), typical_size(self._y, scales.y)
            least = min(
                (self._held_out(scales.places, terms, values) for terms in self._sets), default=math.inf
            )
            self._errors[scales] = size * max(least, _ROUNDING * float(np.abs(values).max()))
        return self._errors[scales]

    def best(self, places: Collection[int], yscales: Sequence[YScale], is_thorough: bool = True) -> Scales:
        """The best scales, trying logarithms of the variables at these places. A tie goes to the plainer."""
        best = Scales(y=yscales[0])
        for scale in yscales:
            found = self._better(Scales(y=scale), Scales(frozenset(places), scale))
            for j in [*places, *places] if is_thorough and len(places) > 1 else ():
                found = self._better(found, Scales(found.places ^ {j}, scale))
            best = self._better(best, found)
        return best

    def _better(self, old: Scales, new: Scales) -> Scales:
        hurdle = _CLEARLY_BETTER if len(new.places) >= len(old.places) else 1.0
        return new if self.error(new) < hurdle * self.error(old) else old

    def _held_out(self, places: frozenset[int], terms: Indices, values: Floats) -> float:
        """Replicates are held out together. Open terms are cut at the degree that does best."""
        if len(self._x) < LEAST_SETTINGS or len(terms) >= len(self._x):
            return math.inf
        unit, counts = float(np.abs(values).max()) or 1.0, np.bincount(self._index)
        means = np.bincount(self._index, values / unit) / counts
        basis, triangle = qr(self._columns(places, terms), mode="economic")
        basis *= np.abs(triangle.diagonal()) > 1e-9 * np.abs(triangle).max()
        misses = means[:, None] - np.cumsum(basis * (means @ basis), axis=1)
        misses /= np.maximum(1 - np.cumsum(basis**2, axis=1), 1e-8)
        is_whole = np.append(np.diff(self._space.orders(terms)) > 0, True)
        squares = (counts @ misses**2)[-1:] if self._is_given else (counts @ misses**2)[is_whole]
        pure = np.sum((values / unit - means[self._index]) ** 2)
        return unit * math.sqrt((float(squares.min()) + pure) / len(values))

    def _columns(self, places: frozenset[int], terms: Indices) -> Floats:
        columns = np.ones((len(self._x), len(terms)))
        for j, (variable, x) in enumerate(zip(self._space.variables, self._x.T, strict=True)):
            if variable.is_category:
                table = variable.table(x, int(terms[:, j].max())).T
            else:
                u = np.log(x) if j in places else variable.argument(x)
                t = (u - u.min()) / (np.ptp(u) or 1.0) * 2 - 1
                table = np.polynomial.legendre.legvander(t, int(terms[:, j].max()))
            columns *= table[:, terms[:, j]]
        return columns


def _term_sets(space: Space, settings: int) -> Iterator[Indices]:
    """The largest complete polynomial that the rows carry, and the largest additive one, by degree."""
    for together in {len(space), 1}:
        fitting = [
            limits
            for limits in (TermLimits.of_total(degree, together, space) for degree in range(1, _HIGHEST + 1))
            if limits.count() <= min(_SHARE * settings, _MOST_TERMS)
        ]
        if fitting:
            terms = fitting[-1].listed()
            yield terms[np.argsort(space.orders(terms), kind="stable")]


def message_of(record: FitRecord) -> str:
    """The record's own, with any hint at a better scale. That is worked out on first use."""
    if record.may_hint and record not in _HINTS:
        with np.errstate(all="ignore"):
            _HINTS[record] = _hint(record)
    return "; ".join(filter(None, [record.message, _HINTS.get(record)]))


def _hint(record: FitRecord) -> str:
    model = record.model
    kept = record.calls or (None if record.observations is None else record.observations.rows)
    if (
        kept is None
        or len(kept.y) < LEAST_SETTINGS
        or (record.observations is not None and record.observations.sigma_kind)
    ):
        return ""
    space, y = model.space, kept.y
    # Logarithms of values that span little are nearly linear, and can gain little.
    places = [
        j for j, x in enumerate(space.as_rows(kept.x).T) if may_gain(space, j) and x.max() > 2 * x.min() > 0
    ]
    log = YScale.log_of(y.min(), y.max()) if np.abs(y).max() > 2 * np.abs(y).min() else None
    if not (places or log) or record.yscale.is_log:
        return ""
    is_open = record.is_chosen or model.has_pieces or len(model.terms) > _MOST_TERMS
    trials = Trials(space, space.as_rows(kept.x), y, None if is_open else model.terms[model.is_held])
    ours = float(np.fmin(trials.error(Scales()), validation_of(record).error))
    if not _GOOD_ENOUGH * np.std(y) < ours < math.inf:
        return ""
    best = trials.best(places, [LINEAR, *([log] if log else [])], is_thorough=len(places) <= _HIGHEST)
    if not (gain := ours / trials.error(best)) >= _SEVERAL:
        return ""
    factor = "far" if gain > 1e3 else f"about {float(f'{gain:.1g}'):.0f} times"
    return f"{as_arguments(space, best)} would predict {factor} better" + " at a typical y" * best.y.is_log


def as_arguments(space: Space, scales: Scales) -> str:
    """The arguments that ask for these scales."""
    named = {space.labels[j]: "log" for j in sorted(scales.places)}
    xscale = f"xscale={'log' if len(named) == len(space) else named!r}" if named else ""
    return " with ".join(filter(None, [xscale, "yscale='log'" * scales.y.is_log]))
