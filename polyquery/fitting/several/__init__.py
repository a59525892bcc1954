"""`fit_data` for several outputs: reading them, choosing terms that they share, and solving them together."""
