"""Two standard test functions for surrogates, with their Sobol indices from closed forms or Monte Carlo."""

import math

import numpy as np
from scipy import stats

ISHIGAMI_DOMAIN = [(-math.pi, math.pi)] * 3


def ishigami(x):
    x = np.asarray(x).T
    return np.sin(x[0]) + 7 * np.sin(x[1]) ** 2 + 0.1 * x[2] ** 4 * np.sin(x[0])


def ishigami_indices():
    first, second, joint = (1 + 0.1 * math.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * math.pi**8 * (1 / 18 - 1 / 50)
    return np.array([[first, second, 0], [first + joint, second, joint]]) / (first + second + joint)


BOREHOLE_DOMAIN = {
    "rw": stats.norm(0.1, 0.0161812),
    "r": stats.lognorm(1.0056, scale=math.exp(7.71)),
    "Tu": (63070, 115600),
    "Hu": (990, 1110),
    "Tl": (63.1, 116),
    "Hl": (700, 820),
    "L": (1120, 1680),
    "Kw": (9855, 12045),
}


def borehole(rw, r, Tu, Hu, Tl, Hl, L, Kw):
    log_ratio = np.log(r / rw)
    return 2 * np.pi * Tu * (Hu - Hl) / (log_ratio * (1 + 2 * L * Tu / (log_ratio * rw**2 * Kw) + Tu / Tl))


def borehole_indices():
    laws = [
        law if hasattr(law, "ppf") else stats.uniform(law[0], law[1] - law[0])
        for law in BOREHOLE_DOMAIN.values()
    ]
    result = stats.sobol_indices(func=lambda x: borehole(*x), n=2**16, dists=laws)
    return np.array([result.first_order, result.total_order])
