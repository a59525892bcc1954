"""Small made-up experiments, for the tests of summaries, plots and reports."""

import numpy as np
import pandas as pd


def hill():
    """A peak near time 6 and temp 172, on a replicated grid in random order."""
    rng = np.random.default_rng(0)
    time, temp = rng.permutation([(a, b) for a in (2.0, 5, 8) for b in (160, 170, 180)] * 2).T
    y = 50 - (time - 6) ** 2 - (temp - 172) ** 2 / 20 + rng.normal(0, 0.3, len(time))
    return {"time": time, "temp": temp}, pd.Series(y, name="strength")


def blends():
    """Three components, of which a and c go well together."""
    x = np.array([(a, b, 4 - a - b) for a in range(5) for b in range(5 - a)]) / 4
    y = x @ [1, 2, 3] + 9 * x[:, 0] * x[:, 2] + np.random.default_rng(0).normal(0, 0.05, len(x))
    return dict(zip("abc", x.T, strict=True)), y
