"""Where a fit is highest, lowest or level, and where it has a given value."""
