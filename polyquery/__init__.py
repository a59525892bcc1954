"""The best polynomial in any ℓp norm, for costly functions and for huge data."""

from polyquery import _old_pickles
from polyquery._version import __version__ as __version__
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

# Pickles name a class by its module. The public one is the only address that will never change.
Fit.__module__ = Fits.__module__ = Design.__module__ = Levels.__module__ = __name__
_old_pickles.install()
