"""A fit's errors and statistics, each under a name that says which kind it is."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

from polyquery.analysis.inference.scatter import scatter_of
from polyquery.analysis.inference.statistics import Statistics
from polyquery.analysis.validation.prediction import validation_of
from polyquery.models.record import FitRecord, Scatter
from polyquery.output import digits, wording
from polyquery.output.tables import is_noiseless, sigma_kind


class Fact(NamedTuple):
    name: str
    text: str
    link: str = " "  # between the two, in a line of text

    def __str__(self) -> str:
        return self.name + self.link + self.text


Line: TypeAlias = tuple[Fact, ...]  # facts that belong together


def error_of(record: FitRecord) -> Fact:
    """`Fit.error`, under the name of what it is for this kind of fit."""
    measure = wording.measure(record)
    if math.isnan(record.error):
        return Fact("error", "unknown")
    if wording.is_of_function(record):
        return Fact(f"estimated {measure} error", f"{record.error:.6g}")
    if record.calls is not None:  # the residuals, restored to the size that they had before the fit
        return Fact(f"estimated {measure} scatter of a run", f"{record.error:.4g}")
    return Fact(f"{measure} residual of the rows", f"{record.error:.4g}{_unit(record)}")


def error_lines(record: FitRecord, statistics: Statistics | None) -> Iterator[Line]:
    scatter = None if is_noiseless(record) or wording.is_of_function(record) else scatter_of(record)
    # Runs that are weighted alike scatter by the residual standard deviation, which has its own line.
    if not (record.calls and scatter and math.isclose(scatter.residual_sd or math.nan, record.error)):
        yield tuple(_on_the_loss(record))
    yield _at_new_points(record)
    if scatter is not None:
        yield from _scatter_lines(record, scatter)
    if scatter is not None and statistics is not None:
        yield from _test_lines(statistics)


def _on_the_loss(record: FitRecord) -> Iterator[Fact]:
    if record.norm.quantile is not None:
        yield Fact("quantile", f"{record.norm.quantile:g}")
    yield error_of(record)
    is_plain = record.norm.p == 2 and record.method == "exact" and record.converged  # so its gap is rounding
    if record.gap not in (None, math.inf) and not is_plain:
        yield Fact("gap to the best fit", f"{record.gap:.1g}")


def _unit(record: FitRecord) -> str:
    return "" if sigma_kind(record) is None else " sigma"


def _at_new_points(record: FitRecord) -> Line:
    """The line on the error at new points. A function's fit needs none, and nor does an exact fit."""
    validation = validation_of(record)
    is_repeat = record.calls is not None and validation.error == record.error
    if is_repeat or not validation.error > record.model.tolerance(0):
        return ()
    text = f"{'very roughly ' * bool(validation.caveat)}{validation.error:.3g}{_unit(record)}"
    return (Fact(f"estimated {wording.measure(record)} error at new points", text),)


def _scatter_lines(record: FitRecord, scatter: Scatter) -> Iterator[Line]:
    if scatter.residual_sd is not None:
        text = f"{scatter.residual_sd:.4g}{_unit(record)}{_freedom(scatter.freedom)}"
        yield (Fact("residual standard deviation", text),)
    shares = {"R²": scatter.r_squared, "adjusted R²": scatter.adjusted_r_squared}
    yield tuple(Fact(name, digits.share(value)) for name, value in shares.items() if value is not None)
    if (lack := scatter.lack_of_fit) is not None:
        both = f"{lack.freedom:,.10g} and {lack.pure_freedom:,.10g} degrees of freedom"
        yield (Fact("lack of fit", f"F {lack.f:.4g} on {both}{_p(lack.p_value)}", ": "),)


def _test_lines(statistics: Statistics) -> Iterator[Line]:
    if statistics.chi_squared is not None:
        chance = _p(statistics.chi_squared_p_value)
        yield (Fact("χ²", f"{statistics.chi_squared:.4g}{_freedom(statistics.freedom)}{chance}"),)
    for test in statistics.factors:
        if not math.isnan(test.f):
            yield (Fact(f"joint test of {test.name}", f"F {test.f:.4g}{_p(test.p_value)}", ": "),)


def _freedom(freedom: float | None) -> str:
    return f" on {wording.counted(round(freedom, 1), 'degree')} of freedom" if freedom else ""


def _p(value: float | None) -> str:
    return "" if value is None or math.isnan(value) else f", p {digits.p_value(value)}"
