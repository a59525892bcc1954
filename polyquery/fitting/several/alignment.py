"""Aligning curves, whose features move along the outputs as the inputs change.

A front that passes an output makes it a steep function of the inputs. Seen from the front, the curve hardly
changes. So each row's curve is read at shifted places, and the shifts are those that leave the least
variation beyond a linear one. This is curve registration, with shifts that are linear in the inputs and
smooth along the curve.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline
from scipy.ndimage import gaussian_filter1d

from polyquery._types import Floats

# In a curve, so many outputs, and this part of those that vary, are so well correlated with the next.
_LEAST_OUTPUTS, _LEAST_PART, _AKIN = 24, 0.25, 0.9
_MOST_OUTPUTS = 300  # that the shifts are learnt from
_SPLINES = 8
# From coarse to fine: the width by which the curves are blurred, as a part of their length.
_BLURS, _STEPS = (0.08, 0.03, 0.01, 0.0), 6
_STIFFNESS = 30.0  # the price of bending the shifts, beside that of their size
_LEAST_SLOPE = 0.1  # so that the places keep their order
_WORTHWHILE = 0.6  # of the variation beyond a linear one, the most that aligning may leave
_GAPS = 2.0  # errors are pooled over so many mean gaps between the places that a feature has in the rows
_TAPS = 8  # neighbours through which a curve is interpolated


@dataclass(frozen=True, eq=False)
class Alignment:
    """At coordinates u, the aligned curve's point j lies at j + u @ shifts[:, j] among the outputs."""

    shifts: Floats

    def places(self, u: Floats) -> Floats:
        count = self.shifts.shape[1]
        places = np.arange(count) + u @ self.shifts
        least = _LEAST_SLOPE * np.arange(count)
        return np.maximum.accumulate(places - least, axis=1) + least

    def aligned(self, u: Floats, curves: Floats) -> Floats:
        return read_at(curves, self.places(u))

    def restored(self, u: Floats, aligned: Floats) -> Floats:
        """The places are inverted as broken lines, and one of Newton's steps makes up for their bends."""
        outputs, places = np.arange(aligned.shape[1]), self.places(u)
        points = np.array([np.interp(outputs, row, outputs) for row in places])
        slopes = np.take_along_axis(np.diff(places), np.minimum(points.astype(np.intp), outputs[-2]), axis=1)
        return read_at(aligned, points + (outputs - read_at(places, points, 4)) / slopes)

    def pooled(self, u: Floats, errors: Floats) -> Floats:
        """Errors judged at rows u. A sharp feature passes an output between the rows, so neighbours count."""
        gap = _GAPS * np.ptp(u @ self.shifts, axis=0).max() / len(u)
        unit = errors.max() or 1.0
        return np.maximum(errors, unit * np.sqrt(gaussian_filter1d((errors / unit) ** 2, max(gap, 1.0))))


def are_curves(values: Floats) -> bool:
    """Whether many of the columns resemble their neighbours. The rest may be flat, or mere noise."""
    varying = values[:, values.max(axis=0) > values.min(axis=0)]
    if varying.shape[1] < _LEAST_OUTPUTS:
        return False
    scaled = varying / np.abs(varying).max(axis=0)
    directions = (centred := scaled - scaled.mean(axis=0)) / np.linalg.norm(centred, axis=0)
    akin = 1 + np.count_nonzero(np.sum(directions[:, 1:] * directions[:, :-1], axis=0) >= _AKIN)
    return bool(akin >= max(_LEAST_OUTPUTS, _LEAST_PART * varying.shape[1]))


def align(u: Floats, curves: Floats) -> Alignment | None:
    """The alignment of these curves, if they have a feature that moves."""
    count = curves.shape[1]
    kept = np.linspace(0, count - 1, min(count, _MOST_OUTPUTS))
    some = read_at(curves, np.tile(kept, (len(u), 1))) / (np.abs(curves).max() or 1.0)
    linear = np.linalg.qr(np.column_stack([np.ones(len(u)), u]))[0]
    weights = np.zeros((u.shape[1], _SPLINES))
    for blur in _BLURS:
        blurred = gaussian_filter1d(some, blur * len(kept), mode="nearest") if blur else some
        weights = _improved(weights, u, blurred, linear)
    aligned = Alignment(len(kept) * weights @ _splines(len(kept))).aligned(u, some)
    if not np.linalg.norm(_beyond(linear, aligned)) < _WORTHWHILE * np.linalg.norm(_beyond(linear, some)):
        return None
    return Alignment(count * weights @ _splines(count))


def _improved(weights: Floats, u: Floats, curves: Floats, linear: Floats) -> Floats:
    """Gauss and Newton's steps on the logarithm of the variation, plus the price of bending."""
    count, splines = curves.shape[1], _splines(curves.shape[1])
    slopes, bends = count * np.gradient(curves, axis=1), np.diff(np.eye(_SPLINES), 2, axis=0)
    price = np.kron(np.eye(len(weights)), _STIFFNESS * bends.T @ bends + np.eye(_SPLINES))
    for _ in range(_STEPS):
        places = Alignment(count * weights @ splines).places(u)
        left = _beyond(linear, read_at(curves, places, 4))
        moving = read_at(slopes, places, 2) * ((places > 0) & (places < count - 1))
        pulls = _beyond(linear, u.T[:, :, None] * moving).transpose(2, 0, 1)  # by output, input and row
        products = pulls @ pulls.transpose(0, 2, 1)
        matrix = np.einsum("jab,kj,lj->akbl", products, splines, splines, optimize=True).reshape(price.shape)
        gradient = np.einsum("jai,ij->aj", pulls, left) @ splines.T
        stiff = np.sum(left**2) * price
        step = np.linalg.lstsq(matrix + stiff, gradient.ravel() + stiff @ weights.ravel(), rcond=None)[0]
        weights = weights - step.reshape(weights.shape)
    return weights


def _beyond(basis: Floats, values: Floats) -> Floats:
    return values - basis @ (basis.T @ values)


def _splines(count: int) -> Floats:
    """A row for each cubic B-spline, on even knots."""
    knots = np.arange(-3, _SPLINES + 1) / (_SPLINES - 3)
    return BSpline.design_matrix(np.linspace(0, 1, count), knots, 3).toarray().T


def read_at(curves: Floats, places: Floats, taps: int = _TAPS) -> Floats:
    """Each row between its points, by Newton's formula on so many of them. Beyond an end it stays level."""
    rows, count = curves.shape
    places = np.clip(places, 0, count - 1)
    first = np.clip(places.astype(np.intp) - (taps // 2 - 1), 0, count - taps)
    offsets, flat = places - first, first + count * np.arange(rows)[:, None]
    differences, factor, values = curves.ravel(), np.ones(places.shape), np.zeros(places.shape)
    for order in range(taps):
        values += factor * differences[flat]
        factor *= (offsets - order) / (order + 1)
        differences = np.diff(differences)
    return values
