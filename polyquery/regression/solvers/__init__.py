"""Exact solvers for every norm, each with a proof of how close it came."""

from polyquery.regression.solvers.certificate import Optimum
from polyquery.regression.solvers.dispatch import solve, solve_dense

__all__ = ["Optimum", "solve", "solve_dense"]
