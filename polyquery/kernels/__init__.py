"""Passes over blocks of rows, and the compiled loops that run inside them."""
