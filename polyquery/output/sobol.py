"""`Sobol`: the indices that `Fit.sobol` returns."""

from __future__ import annotations

from typing import Any, NamedTuple, Self


class _Indices(NamedTuple):
    first_order: Any
    total: Any


class Sobol(_Indices):
    """The share of the variance due to each variable alone, and with all its interactions.

    Both are dicts if the variables have names, and arrays otherwise. It unpacks into those two.

    Attributes
    ----------
    second_order : dict or ndarray
        The share due to the interaction of each pair alone: a dict by pairs of names, or else a symmetric
        matrix with zeros on its diagonal.
    """

    second_order: Any = None

    def __new__(cls, first_order: Any, total: Any, second_order: Any = None) -> Self:
        indices = super().__new__(cls, first_order, total)
        indices.second_order = second_order
        return indices

    def _replace(self, **changes: Any) -> Self:
        return type(self)(**{**self._asdict(), "second_order": self.second_order, **changes})

    def plot(self, ax: Any = None) -> Any:
        """Draw the indices as bars, or as lines along several outputs. Return the axes. Needs matplotlib."""
        from polyquery.output import plots

        return plots.plot_sobol(*self, ax=ax)
