"""Fits of a function: who calls it, who keeps the books, and who chooses the points."""
