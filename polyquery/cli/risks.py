"""What `polyquery predict` prints of the output's distribution. A row is a line, and a column an output."""

import math
from typing import Any, NamedTuple

import polyquery as pq
from polyquery.cli.terminal import about, labelled
from polyquery.errors import BadValueError


class Risks(NamedTuple):
    """--quantile, --above and --below, whose lines come in this order."""

    shares: list[float]
    above: list[float]
    below: list[float]

    def rows(self, fit: pq.Fit | pq.Fits) -> list[list[Any]]:
        for share in self.shares:
            if not 0 <= share <= 1:
                raise BadValueError(f"--quantile must be from 0 to 1, such as 0.95, got {share:g}")
        if any(map(math.isnan, self.above + self.below)):
            raise BadValueError("--above and --below need a number, got nan")
        columns = []
        for label, output in labelled(fit):
            with about(label):
                columns.append(self._column(output))
        return list(map(list, zip(*columns, strict=True)))

    def _column(self, fit: pq.Fit) -> list[float]:
        output = fit.distribution()
        questions = zip((output.ppf, output.sf, output.cdf), self, strict=True)
        return [float(answer(value)) for answer, values in questions for value in values]
