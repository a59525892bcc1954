"""Adaptive querying: build a stand-in for the function from all samples, and call where it is in doubt."""

from polyquery.active.strategies.adaptive.conclusion import judge
from polyquery.active.strategies.adaptive.strategy import Adaptive

__all__ = ["Adaptive", "judge"]
