"""The argument `domain`, in all its spellings, as variables."""

from __future__ import annotations

import numbers
from collections.abc import Mapping, Sequence, Set
from typing import Any, NamedTuple

import numpy as np

from polyquery import _checks
from polyquery.errors import BadTypeError, BadValueError, Text, argument
from polyquery.inputs.discrete import discrete_variable
from polyquery.inputs.distributions import is_discrete, is_distribution
from polyquery.inputs.joint_rows import JointRows
from polyquery.inputs.levels import Levels
from polyquery.inputs.samples import Samples, marginals_of
from polyquery.inputs.tabulated import (
    StoredDistribution,
    counted_variable,
    sampled_variable,
    tabulated_variable,
)
from polyquery.inputs.variable import Variable

MAX_VARIABLES = 64
_NAME = argument("domain")


class Domain(NamedTuple):
    variables: tuple[Variable, ...]
    is_scalar: bool
    rows: JointRows | None


def checked_domain(domain: Any) -> Domain:
    variables, is_scalar = _variables(marginals_of(domain) if isinstance(domain, Samples) else domain)
    if not (varying := sum(not variable.is_constant for variable in variables)):
        raise BadValueError(
            _NAME + " has only constants, so there is nothing to fit",
            "give a variable a pair (lo, hi), a distribution, or two values or more",
        )
    is_joint = isinstance(domain, Samples) and varying > 1
    return Domain(variables, is_scalar, JointRows.of(domain.columns, variables) if is_joint else None)


def names_of(domain: Any) -> tuple[str, ...] | None:
    """Those by which f takes its arguments."""
    domain = marginals_of(domain) if isinstance(domain, Samples) else domain
    return tuple(domain) if isinstance(domain, Mapping) else None


def outline_of(domain: Any) -> Any:
    """The domain with Samples split into columns and their texts as Levels, to read names and kinds from."""
    domain = marginals_of(domain) if isinstance(domain, Samples) else domain
    if isinstance(domain, Mapping):
        return {name: _outlined(part) for name, part in domain.items()}
    return list(map(_outlined, domain)) if isinstance(domain, list | tuple) else _outlined(domain)


def _outlined(part: Any) -> Any:
    if isinstance(part, StoredDistribution) and "levels" in part.description:
        return Levels(part.description["levels"])
    is_text = isinstance(part, Samples) and part.columns[0].dtype == object
    return Levels(set(part.columns[0])) if is_text else part


def _variables(domain: Any) -> tuple[tuple[Variable, ...], bool]:
    if isinstance(domain, Mapping):
        if not all(isinstance(key, str) and key for key in domain):
            raise BadTypeError(
                "the keys of " + _NAME + f" must be the variables' names, got {list(domain)!r}"
            )
        parts = [(part, key, argument(f"domain[{key!r}]")) for key, part in domain.items()]
    elif _lists_variables(domain):
        parts = [(part, None, argument(f"domain[{index}]")) for index, part in enumerate(domain)]
    else:
        return (_variable(domain, None, _NAME),), True
    if not 0 < len(parts) <= MAX_VARIABLES:
        raise BadValueError(_NAME + f" has {len(parts)} variables", f"give from 1 to {MAX_VARIABLES}")
    return tuple(_one_of_several(*part) for part in parts), False


def _one_of_several(part: Any, name: str | None, label: Text) -> Variable:
    if isinstance(part, numbers.Real | np.bool_):
        if not np.isfinite(_checks.floats(label, part)):
            raise BadValueError(argument(label) + f" must be finite, got {part!r}")
        return discrete_variable(Levels([part]), name)
    is_pair = isinstance(part, list | tuple) and len(part) == 2
    if is_pair and all(isinstance(end, numbers.Real) for end in part) and part[0] == part[1]:
        raise BadValueError(
            argument(label) + f" must be (lo, hi) with lo below hi, got {part!r}",
            f"for a constant, give the bare number {part[0]!r}",
        )
    return _variable(part, name, label)


def _variable(part: Any, name: str | None, label: Text) -> Variable:
    if isinstance(part, Levels):
        return discrete_variable(part, name)
    if isinstance(part, Samples):
        if len(columns := part.columns) > 1:
            raise BadValueError(
                argument(label) + f" is one variable, but its Samples have {len(columns)} columns",
                "give one column, or the table as the whole domain",
            )
        return sampled_variable(columns[0], name, part)
    if isinstance(part, StoredDistribution) and part.table is not None:
        return tabulated_variable(part.table, name, part.support, part.description, part)
    if is_distribution(part) and is_discrete(part):
        return counted_variable(part, name, label)
    is_text = isinstance(part, list | tuple) and any(isinstance(item, str) for item in part)
    if is_text or (isinstance(part, list | tuple) and len(part) > 2):
        raise BadTypeError(
            argument(label)
            + f" must be a pair (lo, hi) or a frozen scipy.stats distribution, got {part!r:.80}",
            "if these are the only values, give them as Levels, and if they are draws, as Samples",
        )
    return Variable.checked(part, name, label)


def _lists_variables(domain: Any) -> bool:
    is_list = isinstance(domain, Sequence) or (isinstance(domain, np.ndarray) and domain.ndim > 0)
    return is_list and any(
        is_distribution(part)
        or isinstance(part, Set | Levels | Samples | StoredDistribution)
        or np.ndim(part)
        for part in domain
    )
