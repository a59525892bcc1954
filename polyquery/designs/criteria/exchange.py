"""Fedorov's exchange: how many runs each block makes at each point of a pool."""

from __future__ import annotations

import numpy as np
from scipy.linalg import blas

from polyquery._types import Floats, Indices
from polyquery.designs.criteria.blocking import interchanged
from polyquery.designs.criteria.criterion import LEAST_GAIN, Criterion
from polyquery.regression.linalg import row_norms_squared

_MOST_SWEEPS = 25
# Once there are more runs than this many a term, they are added several at a time.
_SINGLY = 50


class Exchange:
    """Counts of runs, with a row for each block and a column for each point, whose terms are `rows`.

    The pool's images under M⁻¹ are kept for the average block. A block adds the same vector to them all.
    """

    def __init__(self, rows: Floats, criterion: Criterion, counts: Indices) -> None:
        self.counts = counts
        self._rows, self._criterion, self._terms = rows, criterion, rows.shape[1]
        self._has_blocks = len(counts) > 1
        self._refresh()

    def _used(self) -> tuple[Floats, Indices]:
        blocks, points = np.nonzero(self.counts)
        return self._criterion.widened(self._rows[points], blocks), self.counts[blocks, points]

    @property
    def loss(self) -> float:
        return self._criterion.judged(*self._used())[0]

    def _refresh(self) -> None:
        """Clear the rounding that updates leave."""
        own, others = np.split(self._criterion.inverse(*self._used()), [self._terms])
        self._images, self._trace = np.asfortranarray(self._rows @ own), float(own.trace())
        self._shifts = self._criterion.contrasts @ others
        self._variances = np.einsum("ij,ij->i", self._images[:, : self._terms], self._rows)

    def _image(self, block: int, point: int) -> Floats:
        return self._images[point] + self._shifts[block]

    def _variances_in(self, block: int) -> Floats:
        if not self._has_blocks:
            return self._variances
        own, others = self._shifts[block, : self._terms], self._shifts[block, self._terms :]
        return self._variances + 2 * (self._rows @ own) + others @ self._criterion.contrasts[block]

    def _images_in(self, block: int) -> Floats:
        """As far as they concern the terms."""
        if not self._has_blocks:
            return self._images
        return self._images[:, : self._terms] + self._shifts[block, : self._terms]

    def _covariances(self, image: Floats) -> tuple[Floats, Floats]:
        """A run's covariances with each point and each block. For a point in a block, they add up."""
        return self._rows @ image[: self._terms], self._criterion.contrasts @ image[self._terms :]

    def _add(self, block: int, point: int, runs: int) -> None:
        """Sherman and Morrison's update. Negative runs are taken away."""
        of_points, of_blocks = self._covariances(image := self._image(block, point))
        factor = runs / (1 + runs * (of_points[point] + of_blocks[block]))
        self._images = blas.dger(-factor, of_points, image, a=self._images, overwrite_a=True)
        self._shifts -= (factor * of_blocks)[:, None] * image
        self._variances -= factor * of_points**2
        self.counts[block, point] += runs

    def fill(self, sizes: Indices) -> None:
        """Add runs where each gains most, until the blocks have these sizes."""
        room, columns = sizes - self.counts.sum(axis=1), len(self._criterion.given)
        while room.any():
            block, placed = int(room.argmax()), int(sizes.sum() - room.sum())
            if placed == columns:
                self._refresh()
            gains = self._variances_in(block)
            if self._criterion.name == "I" and placed >= columns:  # before that, the rank is what matters
                gains = row_norms_squared(self._images_in(block)) / (1 + gains)
            runs = min(1 + placed // (_SINGLY * columns), int(room[block]))
            self._add(block, int(gains.argmax()), runs)
            room[block] -= runs

    def improve(self, rng: np.random.Generator, slight: float = 0.0) -> None:
        """Move single runs to their best points, and swap runs between blocks, until neither gains.

        A sweep of moves that gains no more than `slight` counts as none.
        """
        for _ in range(_MOST_SWEEPS):
            self._refresh()
            gain = sum(self._move(block, point) for block, point in np.argwhere(self.counts).tolist())
            if gain <= slight and not (self._has_blocks and self._interchange(rng)):
                return

    def _interchange(self, rng: np.random.Generator) -> bool:
        blocks, points = np.repeat(np.nonzero(self.counts), self.counts[self.counts > 0], axis=1)
        changed = interchanged(self._criterion, self._rows[points], blocks, rng)
        self.counts[:] = 0
        np.add.at(self.counts, (changed, points), 1)
        return bool((changed != blocks).any())

    def _move(self, block: int, source: int) -> float:
        """Make the best move, if any, and return its gain."""
        gains = self._gains(block, source)
        target = int(gains.argmax())
        if target == source or not gains[target] > LEAST_GAIN:
            return 0.0
        self._add(block, target, 1)
        self._add(block, source, -1)
        return float(gains[target])

    def _gains(self, block: int, source: int) -> Floats:
        """The relative gain from moving one of the block's runs from `source` to each point."""
        of_points, of_blocks = self._covariances(self._image(block, source))
        variances, covariances = self._variances_in(block), of_points + of_blocks[block]
        ratios = (1 + variances) * (1 - variances[source]) + covariances**2  # of the determinants
        if self._criterion.name == "D":
            return ratios - 1
        images = self._images_in(block)
        squares, products = row_norms_squared(images), images @ images[source]
        falls = (1 - variances[source]) * squares + 2 * covariances * products
        falls -= (1 + variances) * squares[source]
        return np.where(ratios > 1e-6, falls / (np.maximum(ratios, 1e-6) * self._trace), -1)
