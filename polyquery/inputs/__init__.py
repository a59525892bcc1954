"""The variables of a fit: their intervals, distributions and dates, and the `Space` that they span."""
