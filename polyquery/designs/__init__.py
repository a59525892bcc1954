"""Experiments that someone else runs: where to measure, and the fit of what comes back."""
