"""The zeros of f, at which a fit must vanish too if its relative error is to be bounded.

Dividing f by a factor for each zero leaves a *quotient* that has none. Its stand-in, times those factors,
has a small relative error right up to the zeros.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, field, replace

import numpy as np

from polyquery._types import EPS, Floats, Indices, Mask
from polyquery.active.strategies.adaptive.interpolant import Interpolant, interpolate
from polyquery.errors import UnmetConstraintsError
from polyquery.fitting.dataset import Dataset
from polyquery.fitting.driver import fit_rows
from polyquery.fitting.specification import Specification
from polyquery.inputs.interval import Interval
from polyquery.models.constraints import Pin
from polyquery.models.record import FitRecord

# A sample this near a zero, as a part of the zero's distance from the ends, gives a quotient of few digits.
_TOO_NEAR = 1e-4
# From a sample this near, one Newton step finds a simple zero to the last digit.
_LOCATED = 1e-11
# A zero may be this many floats from where it is computed to be.
_FLOATS = 8
# An order is rounded up from this fraction on: a fit that vanishes too slowly has an unbounded error.
_FRACTIONAL = 0.3
_HIGHEST_ORDER = 6
# If more than this fraction of the gaps hold a zero, they are noise or an oscillation that is not resolved.
_MOST_CROSSINGS = 0.4
# |f| may touch 0 beside a sample that is below this fraction of a neighbour, as for any parabola that does.
_DIP = 0.4
# It does if a root of |f| is interpolated there to the first fraction of its rise. Below the
# second, no other order is tried.
_SMOOTH, _SURELY_SMOOTH = 0.1, 1e-4
_ODD_ORDERS, _EVEN_ORDERS = (1, 3, 5), (2, 4, 6)
_NEIGHBOURS = 10  # on each side of a zero, that locate it
# A zero's row weighs this much more than any other, so that making the fit exactly 0 there changes little.
_PINNED = 1e4
_HEAVIEST = 1e140  # its square must not overflow
_SECTIONS, _SECTION_ROUNDS = np.linspace(0, 1, 65), 4


@dataclass(frozen=True, eq=False)
class Zeros:
    """Their places in the user's x, their orders, and the points of [-1, 1] at which calls would fix them."""

    interval: Interval
    x: Floats = field(default_factory=lambda: np.empty(0))
    orders: Indices = field(default_factory=lambda: np.empty(0, int))
    wanted: Floats = field(default_factory=lambda: np.empty(0))

    @property
    def t(self) -> Floats:
        return self.interval.to_unit(self.x)

    def factor(self, x: Floats) -> Floats:
        """The polynomial that has just these zeros."""
        return np.prod(((x[:, None] - self.x) / self.interval.radius) ** self.orders, axis=1)

    def is_too_near(self, t: Floats) -> Mask:
        """Whether a sample at each point is too near a zero to be divided by the factor."""
        reach = np.maximum(_TOO_NEAR * (1 - np.abs(self.t)), _FLOATS * self.interval.resolution)
        return (np.abs(t[:, None] - self.t) <= reach).any(axis=1)


def find_zeros(x: Floats, y: Floats, interval: Interval) -> Zeros:
    """The zeros that samples at ascending, distinct points show. A stretch of zero values counts as none."""
    t, signs = interval.to_unit(x), np.sign(y)
    crossings = np.flatnonzero(signs[1:] * signs[:-1] < 0)
    if len(t) < 4 or len(crossings) > _MOST_CROSSINGS * len(t) or np.any((y[1:] == 0) & (y[:-1] == 0)):
        return Zeros(interval)
    places = [_locate(x, y, [gap], _ODD_ORDERS, interval)[1] for gap in crossings.tolist()]
    wanted = [place for place in places if np.abs(x - place).min() > _LOCATED * interval.radius]
    sizes = np.pad(np.abs(y), 1, constant_values=np.inf)
    is_least = (sizes[1:-1] < sizes[:-2]) & (sizes[1:-1] <= sizes[2:])
    is_least[crossings] = is_least[crossings + 1] = False
    for i in np.flatnonzero(is_least).tolist():
        if _is_zero(x, y, i, interval):
            places.append(_at_a_round_number(x[i], interval) if y[i] and 0 < i < len(t) - 1 else x[i])
        elif 0 < i < len(t) - 1 and abs(y[i]) < _DIP * max(abs(y[i - 1]), abs(y[i + 1])):
            roughness, place = _locate(x, y, [i - 1, i], _EVEN_ORDERS, interval)
            wanted += [place] if roughness < _SMOOTH else []
    found = np.unique(places)
    orders = np.array([_order(x, y, place, interval) for place in found], int)
    return Zeros(interval, found, orders, interval.to_unit(np.array(wanted)))


def _crossing(interpolant: Interpolant, x: Floats, y: Floats, interval: Interval) -> float:
    """The zero between two samples of opposite signs."""
    low, high = interval.to_unit(x)
    for _ in range(_SECTION_ROUNDS):
        points = low + (high - low) * _SECTIONS
        values = interpolant(points)
        after = min(max(int(np.argmax(values * np.sign(y[0]) <= 0)), 1), len(points) - 1)
        low, high, before, beyond = points[after - 1], points[after], values[after - 1], values[after]
    share = min(max(before / ((before - beyond) or 1.0), 0), 1)
    place = float(interval.from_unit(np.array(low + (high - low) * share)))
    return _at_a_round_number(place, interval)


def _at_a_round_number(place: float, interval: Interval) -> float:
    """A zero within rounding of a short decimal, as that of a sine or a logarithm, is exactly there."""
    slack = _FLOATS * interval.resolution * interval.radius
    candidates = [0.0, *(float(f"{place:.{digits}e}") for digits in range(12))]
    return next((near for near in candidates if abs(near - place) <= slack), place)


def _is_zero(x: Floats, y: Floats, i: int, interval: Interval) -> bool:
    """Whether this sample is as small as it would be a few floats from a zero."""
    if y[i] == 0:
        return True
    other = i + 1 if i + 1 < len(x) else i - 1
    nearness = _FLOATS * interval.resolution * interval.radius / abs(x[other] - x[i])
    return bool(nearness < 1 and abs(y[i]) <= abs(y[other]) * nearness ** _order(x, y, x[i], interval))


def _locate(
    x: Floats, y: Floats, gaps: list[int], orders: tuple[int, ...], interval: Interval
) -> tuple[float, float]:
    """A zero in one of these gaps, of one of these orders, after the roughness that speaks against it.

    The root of |f| of the right order, with a change of sign in the right gap, is smooth at its zero.
    """
    window = np.arange(max(gaps[0] - _NEIGHBOURS, 0), min(gaps[-1] + _NEIGHBOURS + 2, len(x)))
    t, trials = interval.to_unit(x[window]), []
    for order, gap in itertools.product(orders, gaps):
        # Other changes of sign in the window are kept, and one in the gap is added if it is not there.
        signs = np.sign(y[window]) * np.where(window > gap, 1, (-1) ** (order + 1))
        roots, piece = signs * np.abs(y[window]) ** (1 / order), gap - window[0] + 1
        interpolant, pair = interpolate(t, roots, (t[0], t[-1]), len(t), 0.0), roots[piece - 1 : piece + 1]
        roughness = float(interpolant.errors[piece] / np.abs(pair).sum())
        trials.append((roughness, _crossing(interpolant, x[gap : gap + 2], pair, interval)))
        if roughness < _SURELY_SMOOTH:
            break
    return min(trials)


def _order(x: Floats, y: Floats, place: float, interval: Interval) -> int:
    """The power of the distance from a zero by which f grows, from two samples on each side."""
    is_usable = ~Zeros(interval, np.array([place])).is_too_near(interval.to_unit(x)) & (y != 0)
    sides = [np.flatnonzero(is_usable & (x < place))[::-1][:2], np.flatnonzero(is_usable & (x > place))[:2]]
    powers = [
        np.diff(np.log(np.abs(y[side])))[0] / np.diff(np.log(np.abs(x[side] - place)))[0]
        for side in sides
        if len(side) == 2
    ]
    power = min(max(float(np.mean(powers or [1])), 1), _HIGHEST_ORDER)
    if not (len(sides[0]) and len(sides[1])):
        return math.ceil(power - _FRACTIONAL)
    is_odd = bool(np.sign(y[sides[0][0]]) != np.sign(y[sides[1][0]]))
    return max(2 * round((power - is_odd) / 2) + is_odd, 2 - is_odd)


def _pinned_too(zeros: Zeros, spec: Specification, rows: Dataset) -> FitRecord:
    """The zeros join the user's pins, if they can be met together."""
    given = spec.constraints
    apart = zeros.x[~Zeros(zeros.interval, given.points.ravel()).is_too_near(zeros.t)]
    pins = (*given.through, *(Pin((x,), 0.0) for x in apart.tolist()))
    try:
        return fit_rows(replace(spec, constraints=replace(given, through=pins)), rows)
    except UnmetConstraintsError:
        return fit_rows(spec, rows)


def fit_through(zeros: Zeros, spec: Specification, x: Floats, y: Floats, scale: Floats) -> FitRecord:
    """The best fit to these rows that is exactly 0 at the zeros. Its rows end with one for each of those.

    A row that outweighs all others gets a basis function to itself, whose coefficient can be set to 0. A zero
    of higher order is several rows at neighbouring floats. Chosen powers have no such basis, and a degree
    may be too low, so those fits only come as near to 0 as the other rows make them.
    """
    count, p = int(zeros.orders.sum()), spec.norm.p
    if not 0 < count < spec.least_terms or spec.powers is not None:
        return fit_rows(spec, Dataset.of_scaled(x, y, scale, p))
    places, weights = [], []
    for place, order in zip(zeros.x.tolist(), zeros.orders.tolist(), strict=True):
        step = math.ulp(place) if place else EPS * zeros.interval.radius
        places += [place + math.copysign(k * step, zeros.interval.centre - place) for k in range(order)]
        weight = _PINNED * float(scale.max()) * (zeros.interval.radius / step) ** (order - 1)
        weights += [min(weight, _HEAVIEST)] * order
    pins = np.array(places)
    rows = Dataset.of_scaled(np.append(x, pins), np.append(y, 0 * pins), np.append(scale, weights), p)
    if spec.constraints:
        return _pinned_too(zeros, spec, rows)
    record = fit_rows(spec, rows)
    is_their_own = record.model.matrix(pins[:, None]).any(axis=0)
    if is_their_own.sum() != count:
        return record
    coefficients = np.where(is_their_own, 0.0, record.model.coefficients)
    return replace(record, model=replace(record.model, coefficients=coefficients))
