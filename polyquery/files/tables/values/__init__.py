"""What the cells of a column mean: numbers, dates, durations, and codes for missing values."""
