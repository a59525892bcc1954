"""The ways to choose where a function is called."""
