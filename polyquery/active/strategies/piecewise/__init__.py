"""Piecewise polynomials for a function on an interval.

Calls are chosen as for one polynomial, and the `strategy` only adds those that locate a jump. All else is
done on the `target`: the stand-in for f, with its `features`, which are its jumps and kinks.

`local_errors` tells how well one polynomial can do on each of many stretches. From that, `partition` places
the breaks, and `splines` fits the joined pieces. `search` settles the count and the degree, and
`conclusion` gives the verdict. `hint` tells the user of one polynomial how few pieces would do.
"""

from polyquery.active.strategies.piecewise.restating import restated
from polyquery.active.strategies.piecewise.strategy import Hinting, Piecewise

__all__ = ["Hinting", "Piecewise", "restated"]
