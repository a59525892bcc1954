"""`Statistics`: whether a model is adequate, and which of its effects are real."""

from __future__ import annotations

import math
from dataclasses import dataclass

from polyquery.analysis.error_bars.uncertainty import covariance_of
from polyquery.analysis.inference.effects import Effect, Test, coding_of, effects_of
from polyquery.analysis.inference.scatter import scatter_of
from polyquery.errors import BadValueError, warn
from polyquery.models.record import Covariance, Doubt, FitRecord, LackOfFit, Scatter

# The p-values below which a test is reported, and below which every answer that rests on the fit warns.
SIGNIFICANT, HIGHLY_SIGNIFICANT = 0.05, 1e-3
_MOST_SHOWN = 60  # effects


@dataclass(frozen=True, repr=False)
class Statistics:
    """The analysis of a fit of data. Print it to read it. What has no meaning is None, and `notes` says why.

    Attributes
    ----------
    effects : tuple of (name, estimate, standard_error, t, p_value)
        The coefficients in coded units, which `coding` defines: each variable runs from -1 to 1, so a main
        effect is half the change over its range. A level, or a block, is compared with the first.
    factors : tuple of (name, f, p_value)
        A joint test for each category with over two levels, for its interactions, and for the blocks.
    residual_sd, freedom : float
        The residual standard deviation, in units of sigma if there is one, and its degrees of freedom.
    r_squared, adjusted_r_squared : float
    chi_squared, chi_squared_p_value : float
        With `sigma`, the sum of the squares of residual / sigma; with `absolute_sigma`, its chance.
    lack_of_fit : (f, p_value, freedom, pure_freedom)
        None without replicates.
    notes, findings : tuple of str
        What to bear in mind, and what was warned of.
    """

    effects: tuple[Effect, ...]
    factors: tuple[Test, ...]
    coding: tuple[str, ...]
    residual_sd: float | None
    freedom: float | None
    r_squared: float | None
    adjusted_r_squared: float | None
    chi_squared: float | None
    chi_squared_p_value: float | None
    lack_of_fit: LackOfFit | None
    notes: tuple[str, ...]
    findings: tuple[str, ...]

    def __repr__(self) -> str:
        tests = [f"{name}, all levels together: F {f:.4g}, p {_p_text(p)}" for name, f, p in self.factors]
        coding = ["in coded units, " + "; ".join(self.coding)] * bool(self.coding)
        return "\n".join([*self._table(), *coding, *tests, *self._measures(), *self.findings, *self.notes])

    def _table(self) -> list[str]:
        rows = [("term", "effect", "standard error", "t", "p")] + [
            (name, f"{estimate:.6g}", *("-" if math.isnan(it) else f"{it:.4g}" for it in rest), _p_text(p))
            for name, estimate, *rest, p in self.effects[:_MOST_SHOWN]
        ]
        first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
        lines = ["  ".join([name.ljust(first), *map(str.rjust, cells, widths)]) for name, *cells in rows]
        hidden = len(self.effects) - _MOST_SHOWN
        return lines + [f"and {hidden:,} more in `effects`"] * (hidden > 0)

    def _measures(self) -> list[str]:
        lines, unit = [], " in units of sigma" * (self.chi_squared is not None)
        if self.residual_sd is not None:
            lines.append(
                f"residual standard deviation {self.residual_sd:.4g}{unit}, "
                f"on {self.freedom:g} degrees of freedom"
            )
        if self.r_squared is not None:
            lines.append(f"R² {self.r_squared:.6g}, adjusted {self.adjusted_r_squared:.6g}")
        if self.chi_squared is not None:
            chance = "" if self.chi_squared_p_value is None else f", p {_p_text(self.chi_squared_p_value)}"
            lines.append(f"χ² {self.chi_squared:.4g}{chance}")
        if (lack := self.lack_of_fit) is not None:
            lines.append(
                f"lack of fit: F {lack.f:.4g} on {lack.freedom:g} and {lack.pure_freedom:g} "
                f"degrees of freedom, p {_p_text(lack.p_value)}"
            )
        return lines


def _p_text(chance: float) -> str:
    """No chance is 0, though it may be too small for a float."""
    return "-" if math.isnan(chance) else f"{chance:.4g}" if chance > 1e-300 else "<1e-300"


def has_statistics(record: FitRecord) -> bool:
    """Whether the fit is of data or of runs. A function's calls have no noise to test against."""
    return record.calls is None or record.calls.are_runs or record.covariance is not None


def statistics_of(record: FitRecord) -> Statistics:
    if not has_statistics(record):
        raise BadValueError(
            "a function's fit has no statistics: they test a model against noisy data",
            "see `error` and `sobol()`, or pass its `x` and `y` to fit_data",
        )
    scatter = scatter_of(record)
    covariance, note = _covariance(record)
    known = scatter or Scatter(
        math.nan, notes=("the model was stored without R² and the like; fit it again",)
    )
    notes = [*known.notes, *note]
    if record.yscale.is_log:
        notes.append(f"the effects and the deviation are those of {record.yscale.of(record.response or 'y')}")
    if record.is_chosen and covariance is not None:
        notes.append("the terms were chosen from these rows, so their p-values are too small")
    if record.model.has_pieces:
        notes.append("the effects are the first piece's coefficients, and what each break adds from there on")
    elif record.model.coded_frames() is None and not record.model.space.mixture:
        notes.append("the effects are in the variables' own units, since a shift would change these terms")
    return Statistics(
        *effects_of(record.model, covariance, record.blocks, bool(record.constraints.through)),
        coding_of(record.model),
        known.residual_sd,
        None if scatter is None else scatter.freedom,
        known.r_squared,
        known.adjusted_r_squared,
        *_chi_squared(known),
        known.lack_of_fit,
        tuple(notes),
        tuple(findings(record, SIGNIFICANT)),
    )


def _covariance(record: FitRecord) -> tuple[Covariance | None, list[str]]:
    """The covariance with which effects can be tested, or why there is none."""
    try:
        covariance = covariance_of(record)
    except BadValueError as error:
        return None, [f"the effects cannot be tested: {error}"]
    if (
        record.error <= record.model.tolerance(0)
        and math.isfinite(covariance.freedom)
        and not _has_sigma(record)
    ):
        return None, ["the effects cannot be tested: the fit is exact, so there is no noise"]
    return covariance, []


def _has_sigma(record: FitRecord) -> bool:
    return (scatter := scatter_of(record)) is not None and scatter.sigma_kind is not None


def _chi_squared(scatter: Scatter) -> tuple[float | None, float | None]:
    from scipy.special import chdtrc

    if scatter.sigma_kind is None or scatter.residual_sd is None:
        return None, None
    value = scatter.residual_sd * scatter.residual_sd * scatter.freedom
    return value, float(chdtrc(scatter.freedom, value)) if scatter.sigma_kind == "absolute" else None


def findings(record: FitRecord, level: float) -> list[str]:
    """The signs that the model is not adequate, at this level of significance."""
    return [doubt.text for doubt in _doubts(record, level)]


def _doubts(record: FitRecord, level: float) -> list[Doubt]:
    if (scatter := scatter_of(record)) is None:
        return []
    texts, lack, (value, chance) = [], scatter.lack_of_fit, _chi_squared(scatter)
    if lack is not None and lack.p_value < level:
        texts.append(
            f"significant lack of fit (F {lack.f:.3g}, p {lack.p_value:.2g}): the model misses the means of "
            "the replicates by more than they scatter. Raise the degree, transform a variable, or check that "
            "the replicates were made apart"
        )
    if chance is not None and chance < level:
        texts.append(
            f"χ² is {value:.4g} for {scatter.freedom:g} degrees of freedom (p {chance:.2g}): the rows miss "
            "the model by more than sigma allows, so its error bars are too small. Check sigma, or raise "
            "the degree"
        )
    # Where the model misses, its residuals are not the noise.
    is_noise = not (lack is not None and lack.p_value < SIGNIFICANT)
    of_noise = [it for it in scatter.doubts if is_noise or it.kind == "uneven-noise"]
    return [*(Doubt("lack-of-fit", text) for text in texts), *of_noise]


def warn_if_inadequate(record: FitRecord, level: float = HIGHLY_SIGNIFICANT) -> None:
    for kind, text in _doubts(record, level):
        warn(text, kind)
