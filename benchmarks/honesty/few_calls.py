"""How near the best polynomial a fit comes from three calls a coefficient."""

from dataclasses import dataclass

import numpy as np

import polyquery as pq

from ..reference import Reference
from .attempt import Attempt, attempt, predict
from .cases import draw_interval
from .tables import count_of, print_groups, quantiles, share

COUNT = 144  # Twelve families in each half, twice at each p.
DEGREE, CALLS, NORMS = 13, 42, (1, 2, np.inf)
SMALL = 1e-3


@dataclass
class Result:
    family: str
    name: str
    p: float
    outcome: Attempt
    excess: float = np.inf  # The fit's error over the best polynomial's, less 1.
    index: int = 0

    def faults(self):
        if self.outcome.crash:
            return ["crash"]
        return [] if self.excess < SMALL else ["excess"]

    def __str__(self):
        return f"{self.name}, p={self.p}: {self.outcome.crash or format(self.excess, '.2g')}"


def run(families, number, rng, verbose):
    members = [(kind, family) for kind, group in families.FUNCTIONS.items() for family in group]
    turn, place = divmod(number, len(members))
    (kind, family), p = members[place], NORMS[(turn + place) % len(NORMS)]
    g, (low, high), scale = family(rng), draw_interval(rng), 10 ** rng.uniform(-6, 6)

    def f(x):
        return scale * float(g(np.clip(2 * (x - low) / (high - low) - 1, -1, 1)))

    fit, outcome = attempt(lambda: pq.fit(f, DEGREE, domain=(low, high), p=p, budget=CALLS), verbose)
    result = Result(kind, family.__name__, p, outcome)
    if fit is not None:
        reference = Reference(g, cells=3000)
        error = reference.error(lambda u: predict(fit, low + (high - low) * (u + 1) / 2) / scale, p)
        result.excess = error / reference.error(reference.best_for(g, DEGREE, p), p) - 1
    return result


def report(results):
    def small_at(norms):
        return lambda group: share(r.excess < SMALL for r in group if r.p in norms)

    columns = {"Excess below 1e-3": small_at(NORMS)} | {f"p = {p}": small_at([p]) for p in NORMS}
    columns["Excess: 5, 50, 95%"] = lambda group: quantiles(r.excess for r in group)
    columns["Crashes"] = count_of("crash")
    print_groups(results, "family", columns)
    print(f"Degree {DEGREE} from {CALLS} calls. Target: 85% of all.\n")
