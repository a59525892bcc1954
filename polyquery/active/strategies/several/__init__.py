"""Several outputs from one call, on top of the strategies for one.

A few outputs each have a strategy of their own. Of many, a few mixtures lead the calls (`leaders`), and a
few *pilots* are fitted in full. Every output's *stand-in* is then a combination of the pilots' fits, plus a
polynomial for what they leave (`stand_ins`, `nested`). Where the outputs form a curve, a model of all of it
competes with that (`curves`). `conclusions` turns the stand-ins into the fits asked for.
"""

from polyquery.active.strategies.several.goal import Goal
from polyquery.active.strategies.several.strategy import Several

__all__ = ["Goal", "Several"]
