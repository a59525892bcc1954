"""ℓp regression: structures and their lifts, Lewis weights, sampling and solvers."""
