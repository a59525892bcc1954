"""With given terms: solving the problem on a stand-in for f that has more of them.

With few calls, f's higher terms leak into the fitted ones. A stand-in that predicts the calls better
keeps the two apart, and can be sampled as finely as the best polynomial needs.
"""

from __future__ import annotations

from dataclasses import replace

from polyquery.active.placement.quadrature import weighted_samples
from polyquery.active.strategies.protocol import Evidence
from polyquery.active.strategies.survey import covered, has_value
from polyquery.analysis.validation.residuals import restored_error
from polyquery.fitting.dataset import Dataset
from polyquery.fitting.driver import fit_rows
from polyquery.fitting.selection.kernel import rival
from polyquery.fitting.selection.kernel.projection import Sample
from polyquery.fitting.selection.scattered import compete
from polyquery.fitting.specification import Specification
from polyquery.models.record import FitRecord
from polyquery.models.terms import TermLimits
from polyquery.regression.norm import Norm

_MOST_CALLS = 600  # beyond these, a validation takes many seconds
_EXACT = 1e-9  # of the spread: an error so small that f is taken to have only the given terms
_PLENTY = 4  # calls a term, from which the fit to the calls is about as good as can be
_POINTS_PER_TERM, _LEAST_POINTS = 16, 4096


def on_stand_in(
    spec: Specification, evidence: Evidence, data: Dataset, direct: FitRecord
) -> tuple[FitRecord, float] | None:
    """The fit to a stand-in and the stand-in's own error, if both predict better than the `direct` fit."""
    space, rows = spec.space, data.replicates(spec.norm)
    is_worthwhile = len(spec.terms) < len(rows) <= min(_MOST_CALLS, _PLENTY * len(spec.terms))
    free = Specification(space, Norm(2.0), TermLimits.checked(None, None, space))
    if not is_worthwhile or not rival.suits(free, rows.settings):
        return None
    held_out = restored_error(direct, "leaving out")
    if not rows.unexplained(held_out) > _EXACT:
        return None
    contest = compete(free, replace(rows, norm=free.norm), may_shrink=True, rule=covered(space, evidence))
    if not (error := rows.error(contest.residuals)) < held_out:
        return None
    sample = Sample.of(space, spec.terms, max(_POINTS_PER_TERM * len(spec.terms), _LEAST_POINTS))
    x = sample.points[has_value(space, sample.points, evidence)]
    weights = sample.weights(space.matrix(x, spec.terms))
    record = fit_rows(spec, weighted_samples(x, contest.function(x), weights, spec))
    # Validation does not see a stand-in that diverges between the calls, but the fit to it then misses them.
    missed = rows.error(rows.y - record.model(rows.settings)[rows.index])
    own = error * (contest.blend.exposure if contest.blend else 1.0)
    return (record, own) if max(missed, record.error) < held_out else None
