"""The best polynomial in any ℓp norm, for costly functions and for huge data."""

from polyquery.active.api import fit
from polyquery.active.oracle import Oracle
from polyquery.active.study import Study
from polyquery.designs import Design, plan
from polyquery.errors import BudgetError, EvaluationError, FitWarning
from polyquery.fitting.api import fit_data
from polyquery.loading import load
from polyquery.regression.api import Solution, coreset, lewis_weights, lp_regression, regression_rank
from polyquery.regression.sampling.coresets import Coreset
from polyquery.regression.sampling.structures import BlockVandermonde, LowRank, SparseRows, Vandermonde
from polyquery.result import Fit

__version__ = "0.1.0"

__all__ = [
    "BlockVandermonde",
    "BudgetError",
    "Coreset",
    "Design",
    "EvaluationError",
    "Fit",
    "FitWarning",
    "LowRank",
    "Oracle",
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
