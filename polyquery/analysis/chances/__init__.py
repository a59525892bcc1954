"""The distribution of a fit's output: its quantiles, and the chance of passing a limit."""
