"""Regression under linear equalities and under inequalities, of which there may be infinitely many."""

from polyquery.regression.constrained.conditions import Conditions, Cuts, Inequality, InfeasibleError
from polyquery.regression.constrained.dispatch import ConstrainedOptimum, solve_constrained

__all__ = ["Conditions", "ConstrainedOptimum", "Cuts", "Inequality", "InfeasibleError", "solve_constrained"]
