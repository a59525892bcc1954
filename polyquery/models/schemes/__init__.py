"""Straight-line arithmetic that computes a model, for the exports to check and to write."""
