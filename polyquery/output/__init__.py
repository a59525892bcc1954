"""A record as text, a plot, a file or source code."""
