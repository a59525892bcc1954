"""From the arrays and frames that a user gives `fit_data` to checked rows, and the space that they span."""
