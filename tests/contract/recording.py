"""Warnings as values, to be compared."""

import warnings

import polyquery as pq


def recorded(action):
    """The result of an action, and the text of each `FitWarning`. Any other warning is still an error."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", pq.FitWarning)
        return action(), [str(warning.message) for warning in caught]
