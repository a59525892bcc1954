"""The best polynomial in any ℓp norm, for costly functions and for huge data."""

from polyquery.active.function import fit
from polyquery.active.oracle import Oracle
from polyquery.active.study import Study
from polyquery.errors import BudgetError, EvaluationError, FitWarning
from polyquery.fitting.data import fit_data
from polyquery.fitting.result import Fit

__version__ = "0.1.0"

__all__ = ["BudgetError", "EvaluationError", "Fit", "FitWarning", "Oracle", "Study", "fit", "fit_data"]
