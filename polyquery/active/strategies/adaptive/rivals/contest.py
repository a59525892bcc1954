"""The contest among forms: the one that best predicts samples that are left out wins."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache

import numpy as np

from polyquery._types import Floats, Indices
from polyquery.active.strategies.adaptive.interpolant import ROUNDING, interpolate
from polyquery.active.strategies.adaptive.rivals import cusps, ends, fronts, poles
from polyquery.active.strategies.adaptive.rivals.fitted import Projection, Rival
from polyquery.active.strategies.adaptive.rivals.form import Clues

# Each yields, for each of its forms that the clues allow, a list of guesses at the parameters.
GUESSERS = (ends.guesses, cusps.guesses, fronts.guesses, poles.guesses)

# Fewer samples cannot validate a form, and with more the piecewise interpolant is as good and far cheaper.
_LEAST_SAMPLES, _MOST_SAMPLES = 16, 1000
# The contest is held again when the samples have grown by this factor. In between, the winner is refitted.
_GROWTH = 1.25
# A contest is held on no more than the first samples, since later ones seldom change the winner.
_MOST_IN_A_CONTEST = 160
# The polynomial starts with a term for this many samples, but with no more than this many terms.
_SAMPLES_PER_TERM, _MOST_FIRST_TERMS = 3, 14
# If most gaps have a larger error than this, the trouble is not one singularity.
_UNRESOLVED = 0.1
_FINALISTS = 2
_SIZES = (1, 2, 4, 6, 9, 13)
# Gauss-Newton steps from a first guess, and from parameters that were right for a similar problem.
_FIRST_ROUNDS, _LATER_ROUNDS = 8, 4


def best_rival(t: Floats, y: Floats, arrival: Indices, is_final: bool) -> Rival | None:
    """The winner, fitted to all samples. `arrival` ranks them by age.

    The result depends on the samples alone, so a run that is resumed from its log reaches the same one.
    """
    if not _LEAST_SAMPLES <= len(t) <= _MOST_SAMPLES:
        return None
    count, most = _LEAST_SAMPLES + 1, min(len(t), _MOST_IN_A_CONTEST)
    while (grown := int(_GROWTH * count)) <= most:
        count = grown
    entries = []
    with np.errstate(all="ignore"):  # a form that overflows loses
        for size in sorted({min(count, most), most if is_final else min(count, most)}):
            first = np.sort(np.argsort(arrival)[:size])
            if (winner := _winner(t[first].tobytes(), y[first].tobytes())) is not None:
                entries.append(_refitted(replace(winner, t=t, y=y)))
    rival, score = min(entries, key=_score, default=(None, np.inf))
    return rival if np.isfinite(score) else None


@lru_cache(maxsize=8)
def _winner(points: bytes, values: bytes) -> Rival | None:
    """The arrays come as bytes so that the many calls between two contests can share one result."""
    t, y = np.frombuffer(points), np.frombuffer(values)
    errors = interpolate(t, y, (t[0], t[-1]), len(t)).errors[1:-1]
    if np.median(errors) > _UNRESOLVED:
        return None
    clues, terms = Clues(t, y, int(errors.argmax())), min(len(t) // _SAMPLES_PER_TERM, _MOST_FIRST_TERMS)
    projection, entries = Projection(t, y, terms), []
    for guesses in (guesses for guesser in GUESSERS for guesses in guesser(clues)):
        form = projection.improved(min(guesses, key=projection.misfit), _FIRST_ROUNDS)
        entries.append(Rival(form, terms, t, y).with_best_terms())
    finalists = [_best_size(rival) for rival, _ in sorted(entries, key=_score)[:_FINALISTS]]
    rival, score = min(finalists, key=_score)
    # One that predicts worse than the interpolant is not worth refitting after every call.
    return rival if score < errors.mean() else None


def _best_size(rival: Rival) -> tuple[Rival, float]:
    """Enlarge the form's polynomial factor until that has twice failed to help."""
    best, failures = _refitted(rival), 0
    for size in _SIZES:
        if size == rival.form.size:
            continue
        if (form := best[0].form.resized(size)) is None or best[1] <= ROUNDING or failures == 2:
            break
        entry = _refitted(replace(best[0], form=form))
        failures += entry[1] >= best[1] and size > rival.form.size
        best = min(best, entry, key=_score)
    return best


def _refitted(rival: Rival) -> tuple[Rival, float]:
    rival, score = rival.with_best_terms()
    if not np.isfinite(score):
        return rival, np.inf
    form = Projection(rival.t, rival.y, rival.terms).improved(rival.form, _LATER_ROUNDS)
    return replace(rival, form=form).with_best_terms()


def _score(entry: tuple[Rival | None, float]) -> float:
    return entry[1] if np.isfinite(entry[1]) else np.inf
