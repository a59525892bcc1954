"""The error to expect at points that were not fitted."""
