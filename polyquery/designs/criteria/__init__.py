"""Choosing runs by a criterion (D, I or Lewis weights), and measuring how well some runs meet it."""
