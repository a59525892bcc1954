"""A record as text, a picture, a file or source code."""
