"""Many outputs with the same terms, solved in one sweep over tiles of them.

The ordinary driver fits a blank output, which settles the basis and all else that does not depend on y. An
output that the sweep cannot prove to be at its best, or that a lone fit would refuse, is left to a lone fit.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from polyquery import _checks
from polyquery._types import Floats, Indices, Mask
from polyquery.errors import InputError, withheld_warnings
from polyquery.fitting.dataset import Dataset
from polyquery.fitting.reading.cleaning import GAPS
from polyquery.fitting.reading.outputs import gathered_columns
from polyquery.fitting.reading.variables import open_places
from polyquery.fitting.several.rows import OutputRows
from polyquery.fitting.specification import Specification
from polyquery.kernels.blas import quiet_blas
from polyquery.kernels.passes import map_threads
from polyquery.models.record import FitRecord, Observations
from polyquery.output.several.stack import Stack, objects
from polyquery.regression.solvers.certificate import CONVERGED_GAP
from polyquery.regression.solvers.many import SharedMatrix, is_worthwhile, solve_many

# Entries of y in a tile. Least squares is so quick that threads would queue for the GIL between smaller ones.
_TILE, _TILE_FOR_SQUARES = 1 << 16, 1 << 18
_SAFE = 1e120  # a sum of squares, and its inverse, beyond which an output is rescaled
_EXTREME = 900  # the power of two from which a lone fit must take care not to leave float64's range
_CACHE_WAY = 512  # bytes. Rows that lie a multiple of this apart evict each other from the cache.
_MOST_ROWS = 20_000  # that a record keeps. A lone fit of longer columns spends little time in Python.
_UNEVEN = 1e3  # the ratio of weights from which a lone fit may be solved a second time


def swept(rows: OutputRows, places: Indices, spec: Specification, like: int | None = None) -> Stack | None:
    """Solve as many of these outputs as one sweep can, on all rows, or on those of the output `like`."""
    try:
        with withheld_warnings() as warnings:
            common = _without_own_sigmas(rows, spec)
            numbered = common.numbered(like)
            if numbered.sample.size < numbered.rows.size:
                return None
            template = _template(common, spec, numbered, int(places[0]))
    except InputError:  # the lone fits will say which outputs it concerns
        return None
    kept, model = template.observations, template.model
    if kept is None or kept.whitening is None or (template.yscale.sign < 0 and spec.norm.tilt):
        return None
    matrix = model.matrix(model.space.as_rows(kept.rows.x))
    shared = SharedMatrix(
        matrix if kept.rows.scale is None else matrix * kept.rows.scale[:, None], kept.whitening
    )
    found = _Sweep(rows, template, kept, shared, numbered.sample.y.astype(int)).over(places)
    if found is not None:
        for warning in warnings:
            rows.gathering.add(found.places.tolist(), str(warning), warning.kind)
    return found


def suits_sweep(rows: OutputRows, spec: Specification, count: int) -> bool:
    return (
        spec.is_fixed
        and rows.request.effort.method == "exact"
        and len(rows.inputs.blocks or ()) <= 1
        and rows.count <= _MOST_ROWS
        and _has_plain_sigmas(rows)
        and is_worthwhile(spec.norm, spec.least_terms, count)
    )


def _has_plain_sigmas(rows: OutputRows) -> bool:
    """Whether the sigmas have the right shape, and a shared one has no gap that each lone fit must judge."""
    sigmas, shapes = rows.outputs.sigmas, [(), (count := len(rows.inputs.y),), (count, 1)]
    if rows.request.sigma_kind is None:
        return True
    try:
        given = [
            _checks.real_array("sigma", it)
            for it in (sigmas[:1] if isinstance(sigmas, np.ndarray) else sigmas)
        ]
    except InputError:
        return False
    if any(sigma.shape not in shapes for sigma in given):
        return False
    return len(sigmas) > 1 or rows.request.nan_policy == "omit" or bool(np.isfinite(given[0]).all())


def _has_own_sigmas(rows: OutputRows, is_log: bool) -> bool:
    """A sigma of y becomes another for each output's logarithm."""
    return len(rows.outputs.sigmas) > 1 or (is_log and rows.request.sigma_kind is not None)


def _without_own_sigmas(rows: OutputRows, spec: Specification) -> OutputRows:
    has_own = _has_own_sigmas(rows, spec.yscale == "log")
    return replace(rows, outputs=rows.outputs._replace(sigmas=[1.0])) if has_own else rows


def _template(rows: OutputRows, spec: Specification, numbered: Dataset, first: int) -> FitRecord:
    """The fit of a blank output with these rows. On a log scale, it has the sign of the first output."""
    blank = np.full(len(rows.inputs.y), np.nan)
    sign = -1 if (rows.values([first], numbered) < 0).any() else 1
    blank[numbered.sample.y.astype(int)] = sign if spec.yscale == "log" else 0
    request = replace(rows.request, nan_policy=GAPS, observer=None)
    data, extent = request.read(rows.inputs._replace(y=blank, sigma=rows.outputs.sigmas[0]), rows.norm)
    return request.fitted(spec, data, extent, rows.inputs.blocks)


class _Tile(NamedTuple):
    """Some outputs, with a row for each."""

    y: Floats  # with 0 in the gaps
    squares: Floats  # the sum for each
    known: Mask | None  # None if there is no gap
    octaves: Indices | None  # the powers of two by which the rows of y have been divided, if any has
    is_sound: Mask


def _octaves(y: Floats, squares: Floats) -> Indices | None:
    """The power of two of each row whose squares come near the ends of float64's range, or else 0."""
    unsafe, octaves = np.flatnonzero((squares > _SAFE) | (squares < 1 / _SAFE)), np.zeros(len(y), np.intp)
    if not len(unsafe):
        return None
    octaves[unsafe] = np.frexp(np.abs(y[unsafe]).max(axis=1))[1]
    return octaves if octaves.any() else None


@dataclass(frozen=True, eq=False)
class _Sweep:
    rows: OutputRows
    template: FitRecord
    kept: Observations
    shared: SharedMatrix
    numbers: Indices  # of the template's rows, among all

    def over(self, places: Indices) -> Stack | None:
        count, request, (n, terms) = len(places), self.rows.request, self.shared.matrix.shape
        stack = self._blank(places)
        is_solved = np.empty(count, bool)
        starts = range(0, count, (_TILE_FOR_SQUARES if self.template.norm.p == 2 else _TILE) // n | 1)

        def work(start: int) -> int:
            part = slice(start, start + starts.step)
            with np.errstate(all="ignore"):
                own = stack.take(part)
                is_solved[part] = self._solve(self._read(own), own)
            return start

        with quiet_blas(count * n, terms):
            for start in map_threads(work, starts, request.workers):
                if request.observer is not None:
                    request.observer(start / count)
        if not is_solved.any():
            return None
        return stack if is_solved.all() else stack.take(is_solved)

    def _blank(self, places: Indices) -> Stack:
        """The stack that the tiles fill in."""
        count, (n, terms), space = len(places), self.shared.matrix.shape, self.template.model.space
        is_log, variables = self.template.yscale.is_log, open_places(self.rows.request.domain, len(space))
        return Stack(
            self.template,
            tuple(j for j in variables if j not in space.mixture) if len(space) > 1 else (),
            places,
            np.empty((count, terms)),
            np.empty(count),
            np.empty(count),
            np.empty(count, np.intp),
            np.empty((count, n), np.float64 if is_log else self.rows.outputs.dtype),
            np.empty((count, n)) if _has_own_sigmas(self.rows, is_log) else None,
            objects(count, None),
            objects(count, ()),
        )

    def _read(self, stack: Stack) -> _Tile:
        """Fill in the y and the factors of these outputs."""
        given, scale = gathered_columns(self.rows.outputs.columns, stack.places), self.template.yscale
        is_sound, is_whole = np.ones(len(stack), bool), given.shape[1] == len(self.numbers)
        values = given if is_whole else given[:, self.numbers]
        if np.ma.isMaskedArray(values):
            values = np.ma.filled(values.astype(stack.y.dtype), np.nan) if values.mask.any() else values.data
        if values.strides[1] % _CACHE_WAY == 0:  # as in an image whose width is a power of two
            values = values.copy("F")
        if stack.factors is not None:
            is_sound &= self._read_factors(stack, values)
        if scale.is_log:
            is_sound &= ~(scale.sign * np.sign(values.astype(float)) <= 0).any(axis=1)
        stack.y[:] = scale.fitted(values.astype(float)) if scale.is_log else values
        y, known = stack.y.astype(np.float64, copy=False), None
        if not np.isfinite(squares := np.vecdot(y, y)).all() and not (finite := np.isfinite(y)).all():
            y, known = np.where(finite, y, 0), finite
            squares = np.vecdot(y, y)
        if (octaves := _octaves(y, squares)) is not None:
            y, is_sound = np.ldexp(y, -octaves[:, None]), is_sound & (np.abs(octaves) < _EXTREME)
            squares = np.vecdot(y, y)
        if (known is not None or not is_whole) and (policy := self.rows.request.nan_policy) != "omit":
            refused = np.isinf(given) if policy == GAPS else ~np.isfinite(given)
            is_sound &= ~np.ma.filled(refused, False).any(axis=1)
        # Breaks may depend on the rows.
        if known is not None and (self.template.model.has_pieces or not self.shared.takes_factors):
            is_sound, known = is_sound & known.all(axis=1), None
        return _Tile(y, squares, known, octaves, is_sound)

    def _read_factors(self, stack: Stack, values: Any) -> Mask:
        """Return which outputs have a usable sigma wherever they have a value."""
        assert stack.factors is not None
        sigmas, size = self.rows.outputs.sigmas, len(self.rows.inputs.y)
        given = gathered_columns(sigmas, stack.places if len(sigmas) > 1 else np.zeros(1, int), size)
        sigma = np.ma.filled(given[:, self.numbers].astype(float), np.nan)
        sizes = np.abs(values.astype(float)) if self.template.yscale.is_log else 1.0
        stack.factors[:] = np.where(is_known := np.isfinite(values), sizes / sigma, 0)
        is_usable = (stack.factors > 0) & (stack.factors < np.inf)
        stack.factors[~is_usable] = 0
        return (is_usable == is_known).all(axis=1) & self.shared.takes_factors

    def _solve(self, tile: _Tile, stack: Stack) -> Mask:
        """Fill in the results of these outputs, and return which are proved."""
        kept, norm, b, is_sound = self.kept, self.template.norm, tile.y, tile.is_sound
        if not is_sound.any():
            return is_sound
        factors, peaks = None if tile.known is None else tile.known.astype(float), 1.0
        if stack.factors is not None:
            peaks = stack.factors.max(axis=1)
            factors = stack.factors / np.where(peaks, peaks, 1)[:, None]
        weights = None if stack.factors is None else factors
        if kept.rows.scale is not None:
            weights = kept.rows.scale if weights is None else weights * kept.rows.scale
        b, squares = (b, tile.squares) if weights is None else (b * weights, None)
        best = solve_many(self.shared, b, factors, norm, squares)
        count: Any = kept.count
        stack.n_rows[:] = kept.rows.size
        if tile.known is not None:
            stack.n_rows[:] = np.count_nonzero(tile.known, axis=1)
            count = stack.n_rows if kept.repeats is None else tile.known @ kept.repeats
        stack.coefficients[:], stack.gap[:] = best.coefficients, best.gap
        stack.error[:] = best.plain_loss * (kept.unit * peaks / count ** (1 / norm.p))
        if tile.octaves is not None:
            np.ldexp(stack.coefficients, tile.octaves[:, None], out=stack.coefficients)
            np.ldexp(stack.error, tile.octaves, out=stack.error)
        if weights is not None:  # the rounding of the heaviest rows may have hidden the others
            is_uneven = ((weights > 0) & (_UNEVEN * weights < 1)).any(axis=-1)
            is_sound &= ~(is_uneven & (best.rounding > CONVERGED_GAP * best.loss) & (best.loss > 0))
        return is_sound & best.is_proved & np.isfinite(stack.error + stack.gap)
