"""A Gaussian process as a stand-in for the rows, and its projection on a polynomial."""
