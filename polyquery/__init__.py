"""The best polynomial in any ℓp norm, for costly functions and for huge data."""

import importlib
from typing import TYPE_CHECKING

from polyquery import _old_modules
from polyquery._version import __version__ as __version__

if TYPE_CHECKING:
    from polyquery.active.api import fit
    from polyquery.active.oracle import Oracle
    from polyquery.active.study import Study
    from polyquery.designs.design import Design
    from polyquery.designs.planning import plan
    from polyquery.errors import BudgetError, EvaluationError, FitWarning, InputError
    from polyquery.fitting.api import fit_data
    from polyquery.inputs.levels import Levels
    from polyquery.inputs.samples import Samples
    from polyquery.loading import load
    from polyquery.regression.api import Solution, coreset, lewis_weights, lp_regression, regression_rank
    from polyquery.regression.sampling.coresets import Coreset
    from polyquery.regression.sampling.structures import BlockVandermonde, LowRank, SparseRows, Vandermonde
    from polyquery.result import Fit
    from polyquery.several import Fits

__all__ = [
    "BlockVandermonde",
    "BudgetError",
    "Coreset",
    "Design",
    "EvaluationError",
    "Fit",
    "FitWarning",
    "Fits",
    "InputError",
    "Levels",
    "LowRank",
    "Oracle",
    "Samples",
    "Solution",
    "SparseRows",
    "Study",
    "Vandermonde",
    "coreset",
    "fit",
    "fit_data",
    "lewis_weights",
    "load",
    "lp_regression",
    "plan",
    "regression_rank",
]

# A name is imported when it is first used, so that a program pays only for the parts that it needs.
_HOMES = {
    "active.api": ("fit",),
    "active.oracle": ("Oracle",),
    "active.study": ("Study",),
    "designs.design": ("Design",),
    "designs.planning": ("plan",),
    "errors": ("BudgetError", "EvaluationError", "FitWarning", "InputError"),
    "fitting.api": ("fit_data",),
    "inputs.levels": ("Levels",),
    "inputs.samples": ("Samples",),
    "loading": ("load",),
    "regression.api": ("Solution", "coreset", "lewis_weights", "lp_regression", "regression_rank"),
    "regression.sampling.coresets": ("Coreset",),
    "regression.sampling.structures": ("BlockVandermonde", "LowRank", "SparseRows", "Vandermonde"),
    "result": ("Fit",),
    "several": ("Fits",),
}

if not TYPE_CHECKING:  # or a type checker would accept any name

    def __getattr__(name):
        for home, names in _HOMES.items():
            if name in names:
                globals()[name] = getattr(importlib.import_module(f"{__name__}.{home}"), name)
                return globals()[name]
        if name == "errors":
            return importlib.import_module(f"{__name__}.{name}")
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


_old_modules.install()
