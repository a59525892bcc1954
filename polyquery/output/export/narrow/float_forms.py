"""Choosing how a polynomial is computed in float32: about which centre, and with which coefficients.

The centre matters most: log2 on (1, 2) at degree 7 loses tens of times as much in powers of x as in powers of
x - 1.5. So each likely form is run in that arithmetic, and then the coefficients of the best are searched.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from polyquery._types import Floats, Indices
from polyquery.inputs.centring import UNSHIFTED, Frame
from polyquery.inputs.interval import Interval
from polyquery.inputs.space import Space
from polyquery.inputs.variable import Variable
from polyquery.models.constraints import Pin
from polyquery.models.schemes import draft
from polyquery.models.schemes.expressions import Operation, Scheme, product
from polyquery.models.schemes.names import Names
from polyquery.output.export.accuracy import ON_ARRAYS
from polyquery.output.export.narrow.float_arithmetic import EPS32, may_overflow, nearest, results
from polyquery.output.export.narrow.float_coefficients import roundings
from polyquery.output.export.narrow.float_probes import Probes, arguments_of, zeros_of
from polyquery.output.export.narrow.target import Piece, Target

_PROBES = 4096
_MOST_TUNED = 120  # terms; more are only rounded
_GAIN = 1.1  # a form must be this much better than a plainer one, or than one that meets more pins
_NEGLIGIBLE = EPS32 / 256  # of the values: a term that is left out
_SOUND = 4 * EPS32  # of the values: what Horner's rule loses where nothing cancels
_UNNOTICED = 0.01  # of the fit's error: rounding that is not worth a search
_SAFE_OCTAVES = 40  # if the highest power spans more, its variable is scaled
_MOST_CENTRES = 8


@dataclass(frozen=True)
class _Powers:
    """Horner's rule in given frames."""

    space: Space
    names: Names
    frames: list[Frame]
    terms: Indices
    coefficients: Floats

    def scheme(self, coefficients: Floats) -> Scheme:
        return draft.horner(self.space, draft.used_terms(self.terms, coefficients), self.names, self.frames)

    def matrix(self, points: Floats) -> Floats:
        alone = (draft.horner(self.space, [(it, 1.0)], self.names, self.frames) for it in self.terms.tolist())
        columns = (scheme.run(list(points.T), {**ON_ARRAYS, "number": float}) for scheme in alone)
        return np.column_stack([np.broadcast_to(column, len(points)) for column in columns])


class Forms:
    """The ways to compute one piece."""

    def __init__(self, target: Target, piece: Piece, names: Names) -> None:
        self._target, self._piece, self._names, self._model = target, piece, names, piece.model
        self._windows = [piece.interval, *(variable.window for variable in self._model.space.variables[1:])]
        first, last = arguments_of(target, piece)
        self._pins = [pin for pin in target.pins if first <= nearest(pin.x[0]) <= last]
        self._probes = Probes.spread(target, piece, _PROBES, seed=0)
        if len(self._windows) == 1 and not target.is_relative:
            self._probes = self._probes.weighted_as(self._model)
        self._size = float(np.abs(self._probes.values * self._probes.weights).max())

    def best(self) -> Scheme | None:
        """None if every form overflows."""
        with np.errstate(all="ignore"):
            forms = [self._powers(frames) for frames in self._frames()]
            rated = [min(map(self._rated, self._schemes(it, False)), key=_loss) for it in forms]
            least = min(map(_loss, rated))
            powers, best = next(it for it in zip(forms, rated, strict=True) if _loss(it[1]) <= _GAIN * least)
            if not least <= _UNNOTICED * self._target.record.error:
                best = min(map(self._rated, self._schemes(powers, True)), key=_loss)
            if not self._model.has_pieces and not _loss(best) <= _SOUND * self._size:
                own = [*self._model.schemes(self._names), *self._model.schemes(self._names, is_inline=True)]
                robust = min(map(self._rated, own), key=_loss)
                best = robust if 2 * _loss(robust) < _loss(best) else best  # it takes twice the work
        return best[1] if math.isfinite(_loss(best)) else None

    def _rated(self, polynomial: Scheme) -> tuple[float, Scheme]:
        """The largest difference from the fit, on average over compilers; the scheme in the user's units."""
        scheme, yscale = polynomial, self._target.record.yscale
        if yscale.is_log:
            scheme = scheme._replace(result=product(float(yscale.sign), Operation("exp", (scheme.result,))))
        if may_overflow(polynomial, self._windows):
            return math.inf, scheme
        loss = float(self._probes.misses(results(scheme, self._probes.points)).max(axis=1).mean())
        return loss * (_GAIN if missed_pins(scheme, self._pins) else 1), scheme

    def _frames(self) -> Iterator[list[Frame]]:
        """From the plainest on. Chosen powers are never shifted, which would lose their symmetry."""
        variables, degrees = self._model.space.variables, self._model.power_terms.max(axis=0).tolist()
        middles = list(map(_middle, variables, self._windows))
        choices = [[0.0] * len(variables)]
        if self._model.has_pieces or len(self._model.frames_to_try()) > 1:
            choices += [[float(nearest(x)) for x in pin.x] for pin in self._pins[:_MOST_CENTRES]]
            choices.append(middles)
            if len(variables) == 1:
                zeros = zeros_of(self._piece)[:_MOST_CENTRES] if self._target.is_relative else []
                low, high = self._piece.interval
                quarters = [
                    _middle(variables[0], Interval(*it)) for it in [(low, *middles), (*middles, high)]
                ]
                choices += [[float(nearest(x))] for x in [*zeros, low, high, *quarters]]
        for centres in dict.fromkeys(map(tuple, choices)):
            yield list(map(_frame, variables, self._windows, degrees, centres))

    def _powers(self, frames: list[Frame]) -> _Powers:
        """A logarithm is shifted by dividing its argument, which loses less than a subtraction after it."""
        space = self._model.space
        pairs = list(zip(space.variables, frames, strict=True))
        shifts = [(math.log(radius), 1.0) if v.is_log_scale else (at, radius) for v, (at, radius) in pairs]
        variables = tuple(replace(v, scale=radius) if v.is_log_scale else v for v, (_, radius) in pairs)
        coefficients = self._piece.monomials(None if set(shifts) == {UNSHIFTED} else shifts)
        return _Powers(
            replace(space, variables=variables), self._names, frames, self._model.power_terms, coefficients
        )

    def _schemes(self, powers: _Powers, is_searching: bool) -> Iterator[Scheme]:
        exact = powers.coefficients.copy()
        if len(exact) > _MOST_TUNED or not np.isfinite(nearest(exact)).all():
            yield powers.scheme(nearest(exact))
            return
        # A change of a logarithm is a relative one already.
        weights = 1.0 if self._target.record.yscale.is_log else self._probes.weights[:, None]
        matrix = powers.matrix(self._probes.points) * weights
        exact[np.abs(matrix * exact).max(axis=0) < _NEGLIGIBLE * self._unit] = 0
        is_free = nearest(exact) != 0
        if (pinned := self._pinned_constant(powers)) is not None:
            exact[0], is_free[0] = pinned, False
        rounded = nearest(exact)
        yield powers.scheme(rounded)
        if is_free.any() and np.isfinite(matrix).all():
            for chosen in roundings(matrix[:, is_free], exact[is_free], is_searching):
                rounded[is_free] = chosen
                yield powers.scheme(rounded)

    @property
    def _unit(self) -> float:
        return 1.0 if self._target.record.yscale.is_log else self._size

    def _pinned_constant(self, powers: _Powers) -> float | None:
        """The polynomial's value at the centre, if a pin lies there."""
        if self._model.power_terms[0].any() or any(it.transform != "linear" for it in powers.space.variables):
            return None
        centre, fitted = tuple(centre for centre, _ in powers.frames), self._target.record.yscale.fitted
        return next((float(fitted(np.array(pin.y))) for pin in self._pins if pin.x == centre), None)


def _loss(rated: tuple[float, Scheme]) -> float:
    return rated[0]


def _middle(variable: Variable, window: Interval) -> float:
    """A number of few bits near the middle, so that x minus it is mostly exact."""
    if variable.is_log_scale:
        return 2.0 ** round(float(np.log2(window).mean()))
    step = 2.0 ** (math.frexp(window.radius)[1] - 4)
    return float(nearest(round(window.centre / step) * step))


def _frame(variable: Variable, window: Interval, degree: int, centre: float) -> Frame:
    """The radius is a power of two, by which division is exact. On a log scale it stands for the centre."""
    if variable.is_log_scale:
        return 0.0, centre or 1.0
    if variable.is_category or variable.transform != "linear":
        return UNSHIFTED
    octaves = math.frexp(max(abs(window.low - centre), abs(window.high - centre)))[1]
    return centre, 2.0 ** min(octaves, 127) if abs(octaves) * degree > _SAFE_OCTAVES else 1.0


def missed_pins(scheme: Scheme, pins: list[Pin]) -> list[Pin]:
    """The pins whose value the scheme does not give, in some way of compiling it."""
    return [pin for pin in pins if (results(scheme, np.array([pin.x])) != nearest(pin.y)).any()]
