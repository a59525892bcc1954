"""Runs a fit as a user would, and keeps what the user would see."""

import time
import traceback
import warnings
from dataclasses import dataclass

import numpy as np

import polyquery as pq


@dataclass
class Attempt:
    warned: bool
    crash: str
    seconds: float


def attempt(make_fit, verbose=False):
    """The fit, or None if it raised, and the record of the attempt. Only a `FitWarning` is a warning."""
    fit, crash, start = None, "", time.perf_counter()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            fit = make_fit()
        except Exception as error:
            crash = repr(error)
            if verbose:
                traceback.print_exc()
    warned = any(issubclass(w.category, pq.FitWarning) for w in caught)
    outcome = Attempt(warned, crash, time.perf_counter() - start)
    if verbose:
        print(fit, *(f"{w.category.__name__}: {w.message}" for w in caught), sep="\n")
    return fit, outcome


def predict(fit, x):
    """The fit's values, without warnings that only the judge's points would draw."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return np.asarray(fit(x))
