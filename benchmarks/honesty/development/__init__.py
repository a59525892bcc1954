"""The families on which constants may be tuned."""
