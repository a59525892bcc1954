"""Fits of a function that is paid for by the call: the oracle, the study and its strategies."""
