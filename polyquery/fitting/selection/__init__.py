"""Choosing the degree or the terms where the user has not."""
