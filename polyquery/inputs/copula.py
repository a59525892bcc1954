"""`Copula`: variables that are tied by the correlation of their normal scores."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from polyquery import _checks
from polyquery._types import Floats
from polyquery.errors import BadTypeError, BadValueError, argument
from polyquery.inputs import frames
from polyquery.inputs.coordinates import Coordinates
from polyquery.inputs.variable import Variable

_ROUNDED = 1e-6  # by which a matrix that was computed, or written to a file, may miss its symmetry
_SINGULAR = 1e-8  # an eigenvalue below which one variable follows from the others
_NAME = argument("correlation")


@dataclass(frozen=True, eq=False)
class Copula:
    """A Gaussian one."""

    matrix: Floats

    @staticmethod
    def checked(correlation: Any, space: Coordinates) -> Copula | None:
        """That of a user's argument. None if it leaves the variables independent."""
        if len(space) == 1:
            raise BadValueError(_NAME + " has no meaning for one variable", "drop it")
        matrix = _as_matrix(correlation, space)
        is_constant = np.array([variable.is_constant for variable in space.variables])
        unknown = np.isnan(matrix) & (is_constant | is_constant[:, None])  # as a table's own would be
        matrix = np.where(unknown, np.eye(len(space)), matrix)
        _require_entries(matrix, space.labels)
        matrix = (matrix + matrix.T) / 2
        np.fill_diagonal(matrix, 1)
        _require_meaning(matrix, space)
        return Copula(_checks.frozen(matrix)) if np.count_nonzero(matrix) > len(matrix) else None

    @cached_property
    def root(self) -> Floats:
        """Independent scores times this are correlated ones."""
        return np.linalg.cholesky(self.matrix).T

    @property
    def law(self) -> dict[str, Any]:
        return {"correlation": self.matrix.tolist()}


def at_scores(variables: Sequence[Variable], copula: Copula | None, scores: Floats) -> Floats:
    """The points that rows of independent normal scores stand for."""
    tied = scores if copula is None else scores @ copula.root
    return np.column_stack([v.at_scores(part) for v, part in zip(variables, tied.T, strict=True)])


def _as_matrix(correlation: Any, space: Coordinates) -> Floats:
    if isinstance(correlation, Mapping):
        return _of_pairs(_pairs(correlation), space.labels)
    if (names := frames.column_names(correlation)) is not None:
        return _of_pairs(_cells(correlation, names), space.labels)
    matrix = _checks.floats("correlation", correlation)
    if matrix.shape != (len(space),) * 2:
        raise BadValueError(
            _NAME + f" has shape {matrix.shape}, but there are {len(space)} variables",
            "give a row and a column for each, or name the pairs as in {'a': {'b': 0.5}}",
        )
    return matrix


def _pairs(given: Mapping[Any, Any]) -> list[tuple[Any, Any, Any]]:
    """From {a: {b: r}} or {(a, b): r}."""
    pairs = []
    for key, value in given.items():
        if isinstance(value, Mapping):
            pairs += [(key, other, entry) for other, entry in value.items()]
        elif isinstance(key, tuple) and len(key) == 2:
            pairs.append((key[0], key[1], value))
        else:
            raise BadTypeError(
                _NAME + f" must name pairs, as in {{'a': {{'b': 0.5}}}}, but has {key!r}: {value!r:.40}"
            )
    return pairs


def _cells(table: Any, names: list[Any]) -> list[tuple[Any, Any, Any]]:
    """Rows without names of their own are in the order of the columns."""
    values = _checks.floats("correlation", np.column_stack(frames.columns(table, names, "correlation")))
    if len(values) != len(names):
        raise BadValueError(_NAME + f" has {len(values)} rows and {len(names)} columns", "give a square")
    own = list(getattr(table, "index", ()))
    rows = own if any(isinstance(label, str) for label in own) else names
    return [(row, name, values[i, j]) for i, row in enumerate(rows) for j, name in enumerate(names)]


def _of_pairs(pairs: list[tuple[Any, Any, Any]], labels: tuple[str, ...]) -> Floats:
    """Pairs that are not named are uncorrelated."""
    matrix, named = np.eye(len(labels)), set[tuple[int, int]]()
    for first, second, value in pairs:
        if unknown := [name for name in (first, second) if name not in labels]:
            raise BadValueError(_NAME + f" names {unknown[0]!r}, but the variables are {list(labels)}")
        i, j = labels.index(first), labels.index(second)
        if (entry := _checks.floats("correlation", value)).ndim:
            raise BadTypeError(_NAME + f" of {first} and {second} must be a number, got {value!r:.40}")
        matrix[i, j] = entry
        if (j, i) not in named:
            matrix[j, i] = entry
        named.add((i, j))
    return matrix


def _require_entries(matrix: Floats, labels: tuple[str, ...]) -> None:
    with np.errstate(invalid="ignore"):
        faults = [
            (np.isnan(matrix), "must be a number from -1 to 1"),
            (np.diag(~(np.abs(matrix.diagonal() - 1) <= _ROUNDED)), "must be 1; scale a covariance first"),
            (~(np.abs(matrix) <= 1 + _ROUNDED), "must be from -1 to 1"),
            (np.abs(matrix - matrix.T) > _ROUNDED, "differs from that the other way round"),
        ]
    for is_wrong, rule in faults:
        for i, j in np.argwhere(is_wrong):
            other = "itself" if i == j else labels[j]
            raise BadValueError(_NAME + f" of {labels[i]} with {other} is {matrix[i, j]:g}, and {rule}")


def _require_meaning(matrix: Floats, space: Coordinates) -> None:
    for variable, label, row in zip(space.variables, space.labels, matrix, strict=True):
        if (variable.is_constant or variable.is_category) and np.count_nonzero(row) > 1:
            kind = "constant" if variable.is_constant else "a category, whose levels have no order"
            raise BadValueError(
                _NAME + f" has no meaning for {label}, which is {kind}",
                "make its entries 0" + ", or give the joint distribution as Samples" * variable.is_category,
            )
    if (least := float(np.linalg.eigvalsh(matrix)[0])) < -_SINGULAR:
        raise BadValueError(
            _NAME + f" is not positive definite (an eigenvalue is {least:.2g}), so no variables can have it",
            "weaken the entries that contradict each other",
        )
    if least < _SINGULAR:
        raise BadValueError(
            _NAME + " is singular, so one variable follows from the others",
            "leave that one out of the domain, and compute it inside f",
        )
