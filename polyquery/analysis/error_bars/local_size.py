"""How large some misses typically are near a point: a kernel mean over the features that help to tell."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from polyquery._types import Floats

_WIDTHS = (0.3, 0.15, 0.07, 0.03, 0.01)  # of the kernel, as parts of the samples
_MOST_FEATURES = 3
_GAIN = 2.0  # in log likelihood, that another feature must bring
_PRIOR = 0.5  # the weight, in samples, of the median. It takes over where no sample is near.


@dataclass(frozen=True, eq=False)
class LocalSize:
    """Features count by their ranks, so the kernel is narrow where the samples crowd."""

    features: Floats  # a row a sample
    sizes: Floats
    widths: dict[int, float]  # by the place of each feature that is used

    @staticmethod
    def fitted(features: Floats, sizes: Floats, narrowest: float) -> LocalSize:
        """Features are added one by one, while they predict the sizes of left-out samples better."""
        best = LocalSize(features, sizes, {})
        widths = [width for width in _WIDTHS if width > narrowest] + [narrowest]
        for _ in range(min(_MOST_FEATURES, features.shape[1])):
            unused = (j for j in range(features.shape[1]) if j not in best.widths)
            rivals = (LocalSize(features, sizes, best.widths | {j: w}) for j in unused for w in widths)
            rival = max(rivals, key=LocalSize.likelihood)
            if rival.likelihood() < best.likelihood() + _GAIN:
                break
            best = rival
        return best

    def __call__(self, features: Floats) -> Floats:
        return self._mean(self._kernel(features))

    def _kernel(self, features: Floats) -> Floats:
        squares = np.zeros((len(features), len(self.sizes)))
        for j, width in self.widths.items():
            values, counts = np.unique(self.features[:, j], return_counts=True)
            ranks = (np.cumsum(counts) - counts / 2) / (len(self.sizes) * width)
            here, there = (np.interp(rows[:, j], values, ranks) for rows in (features, self.features))
            squares += (here[:, None] - there) ** 2
        return np.exp(-squares / 2)

    def _mean(self, kernel: Floats) -> Floats:
        return (kernel @ self.sizes + _PRIOR * np.median(self.sizes)) / (kernel.sum(axis=1) + _PRIOR)

    def likelihood(self) -> float:
        """Laplace's, which one large miss sways less than the normal one."""
        kernel = self._kernel(self.features)
        np.fill_diagonal(kernel, 0)
        expected = self._mean(kernel)
        return -float(np.sum(np.log(expected) + self.sizes / expected))
