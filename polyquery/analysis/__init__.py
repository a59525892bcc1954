"""What follows from a record: moments, error bars, and other forms of the polynomial."""
