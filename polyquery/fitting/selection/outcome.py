"""`Choice`: what each way of choosing the terms gives to the driver."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from polyquery.fitting.selection.shrinkage import Shrunk
from polyquery.fitting.specification import Specification
from polyquery.models.record import Validation


class HeldOut(NamedTuple):
    """Errors on the same folds, whose ratio is what a choice costs."""

    with_choice: float  # where each fold had no say in it
    settled: float  # where it is taken as given; 0 if that is unknown

    def charged(self, given: Validation) -> Validation:
        """From the validation of the fit as if nothing had been chosen."""
        error = self.with_choice
        if self.settled:
            error = min(given.error * (self.with_choice / self.settled), error)
        if not error > given.error:
            return given
        return replace(given, error=error, unexplained=given.unexplained * (error / (given.error or error)))


class Choice(NamedTuple):
    spec: Specification  # with its terms fixed
    message: str
    validation: Validation | None  # None where there was nothing to choose from
    shrunk: Shrunk | None = None  # a model that predicts better than those terms do
    is_searched: bool = False  # whether the terms were picked from so many that error bars must allow for it
    held_out: HeldOut | None = None  # in place of a `validation`
