"""The records of several outputs as text, plots, a page, a document or source code."""
