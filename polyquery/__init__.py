"""The best polynomial in any ℓp norm, for costly functions and for huge data."""

__version__ = "0.1.0"
