"""How exported code computes several outputs: each by a scheme of its own, or many from one table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from polyquery._types import EPS, Floats
from polyquery.inputs.scales import YScale
from polyquery.models.record import FitRecord
from polyquery.models.schemes.expressions import Expression, Meanings, Operation, Scheme, evaluate, product
from polyquery.models.schemes.names import Names
from polyquery.models.shared import FEW, Family, families
from polyquery.output.export.accuracy import LOOSEST, ON_ARRAYS, Reference
from polyquery.output.export.infix import Text
from polyquery.output.several.gathering import Gathering, names_of


class Sums(NamedTuple):
    """Outputs that are sums of the same terms, which are the operands of a scheme's result."""

    places: list[int]
    scheme: Scheme
    terms: Sequence[Expression]
    coefficients: Floats  # a row for each output
    yscale: YScale

    def written(self, meanings: Meanings, target: str) -> tuple[list[tuple[str, str]], list[str], list[str]]:
        """The steps, the terms, and what is still to be done to a sum that is in `target`."""
        known = {name: Text(name) for name in [*self.scheme.inputs, *dict(self.scheme.steps)]}
        steps = [(name, evaluate(step, known, meanings).body) for name, step in self.scheme.steps]
        natural = product(float(self.yscale.sign), Operation("exp", ("sum",)))
        finish = [
            f"{target} = {evaluate(natural, {'sum': Text(target)}, meanings).body}"
        ] * self.yscale.is_log
        return steps, [evaluate(term, known, meanings).body for term in self.terms], finish


class Program(NamedTuple):
    alone: dict[int, Scheme]  # by the output's place
    together: list[Sums]

    def mentions(self) -> set[str]:
        schemes = [*self.alone.values(), *(sums.scheme for sums in self.together)]
        return {word for scheme in schemes for word in scheme.mentions()}


def program_of(records: Sequence[FitRecord], names: Names, language: str) -> Program:
    """Every part of it has been run against the fits."""
    groups = families([record.model for record in records], [record.yscale for record in records])
    found = (_sums(it, records[it.places[0]].yscale, names) for it in groups if len(it.places) > FEW)
    together = [sums for sums in found if sums is not None]
    taken, alone = {place for sums in together for place in sums.places}, {}
    gathering = Gathering(names_of(records), len(records))
    for place in sorted(set(range(len(records))) - taken):
        with gathering.about(place):
            reference = Reference(records[place])
            alone[place] = reference.written(
                language, reference.model.schemes(names), _as_it_is, reference.goal
            )
    gathering.warn()
    return Program(alone, together)


def _as_it_is(scheme: Scheme) -> Scheme:
    return scheme


def _sums(family: Family, yscale: YScale, names: Names) -> Sums | None:
    """None if the terms, as they would be written, do not give the values."""
    if family.models[0].has_pieces:
        return None
    is_used = np.asarray(family.coefficients.any(axis=1))
    scheme = replace(family.models[0], coefficients=is_used.astype(float)).basis_sum(names)
    result = scheme.result
    terms = result.operands if isinstance(result, Operation) and result.kind == "sum" else [result]
    sums = Sums(family.places, scheme, terms, family.coefficients[is_used].T, yscale)
    return sums if len(terms) == is_used.sum() and _is_accurate(sums, family) else None


def _is_accurate(sums: Sums, family: Family) -> bool:
    points, weights = family.models[0].check_points()
    meanings = {**ON_ARRAYS, "number": float}
    with np.errstate(all="ignore"):
        values = dict(zip(sums.scheme.inputs, points.T, strict=True))
        for name, step in sums.scheme.steps:
            values[name] = evaluate(step, values, meanings)
        basis = np.column_stack([evaluate(term, values, meanings) + 0 * weights for term in sums.terms])
        rounding = 2 * EPS * np.sqrt(len(sums.terms)) * (np.abs(basis) @ np.abs(sums.coefficients.T))
        excess = (np.abs(basis @ sums.coefficients.T - family(points)) - rounding) * weights[:, None]
    return bool((excess.max(axis=0) <= [LOOSEST * model.size for model in family.models]).all())
