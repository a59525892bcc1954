"""Fits of a function: making the calls, recording them, and choosing their points."""
