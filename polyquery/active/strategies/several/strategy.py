"""`Several`: leaders take turns to choose the calls, and every output is fitted from all of them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable

import numpy as np

from polyquery._types import Floats
from polyquery.active.strategies.protocol import Conclusion, Evidence
from polyquery.active.strategies.several import leaders
from polyquery.active.strategies.several.conclusions import conclude_each, conclude_together
from polyquery.active.strategies.several.goal import Goal
from polyquery.active.strategies.several.scales import Scaling

FEW = 16  # outputs, up to which each has a strategy of its own
_REMIX = 1.5  # the growth of the calls after which the mixtures are made anew
# Where the mixtures meet their tol and some output does not, theirs falls by this factor, down to the least.
_TIGHTER, _TIGHTEST = 0.25, 0.01
# On an interval a turn is this part of the calls so far, or this many, so that no output takes them all.
_TURN, _LEAST_TURN = 1 / 8, 4
_FIRST_ROUND = 7  # calls, before which nothing is known of any output


class Several:
    """As a `Strategy`, but the evidence has a row of values for each point, and each output a conclusion."""

    estimate: float | None = None

    def __init__(self, goal: Goal, count: int, budget: int) -> None:
        self._goal, self.budget, self._is_few = goal, budget, count <= FEW or goal.spec.is_restricted
        self._leaders = leaders.each_output(goal, count) if self._is_few else []
        self._mixed_at, self._tightness = 0, 1.0
        self._is_mid_round = False  # whether the first leader's round was longer than its turn
        self._spent: Counter[int] = Counter()
        self._queue, self._accounted = np.empty((0, len(goal.spec.space))), -1
        self._concluded: tuple[int, list[Conclusion]] | None = None

    def stride(self, evidence: Evidence) -> int:
        self._fill(evidence, 1)
        return len(self._queue)

    def propose(self, evidence: Evidence, count: int) -> Floats:
        self._fill(evidence, count)
        points, self._queue = self._queue[:count], self._queue[count:]
        self._accounted += len(points)
        return points

    def _fill(self, evidence: Evidence, count: int) -> None:
        if (taken := evidence.answered + len(evidence.pending)) != self._accounted:
            self._queue, self._accounted = self._queue[:0], taken  # points came from elsewhere
        while len(self._queue) < min(count, self.budget - taken):
            pending = np.vstack([evidence.pending, self._queue])
            if not len(points := self._turn(Evidence(evidence.x, evidence.y, evidence.failed, pending))):
                return
            self._queue = np.vstack([self._queue, points])

    def _turn(self, evidence: Evidence) -> Floats:
        """The points of the leader that has had the least of its share, among those that want any."""
        team, taken = self._team(evidence), len(evidence.taken)
        for place in sorted(range(len(team)), key=self._rank(team, evidence)):
            strategy, seen = team[place].strategy, team[place].sees(evidence)
            if strategy.is_satisfied(seen):
                continue
            count = wanted = min(max(strategy.stride(seen), 1), self.budget - taken)
            is_early = len(evidence.x) < _FIRST_ROUND or self._goal.method != "adaptive"
            if self._goal.spec.space.interval is not None and not is_early:
                count = min(count, max(int(_TURN * taken), _LEAST_TURN))
            if place == 0:
                self._is_mid_round = count < wanted
            if len(points := strategy.propose(seen, count)):
                self._spent[place] += len(points) * (not is_early)
                return points
        return evidence.pending[:0]

    def _rank(self, team: list[leaders.Leader], evidence: Evidence) -> Callable[[int], tuple[bool, float]]:
        return lambda place: (team[place].is_idle(evidence), self._spent[place] / team[place].share)

    def _team(self, evidence: Evidence) -> list[leaders.Leader]:
        # A new leader would not finish the main one's grid, and half of a grid is of little use.
        is_due = len(evidence.x) >= _REMIX * self._mixed_at and not self._is_mid_round
        if not self._is_few and (is_due or not self._mixed_at):
            self._leaders = leaders.mixtures(Scaling.of(self._goal, evidence), evidence.y, self._tightness)
            self._mixed_at = len(evidence.x)
        return self._leaders

    def is_satisfied(self, evidence: Evidence) -> bool:
        while not len(self._queue) and self._are_leaders_satisfied(evidence):
            if self._is_few or self._goal.tols is None or self._tightness < _TIGHTEST:
                return True
            if all(result.converged or np.isinf(result.error) for result in self.conclude(evidence)):
                return True
            self._tightness, self._mixed_at = _TIGHTER * self._tightness, 0
        return False

    def _are_leaders_satisfied(self, evidence: Evidence) -> bool:
        views = ((leader.strategy, leader.sees(evidence)) for leader in self._team(evidence))
        return all(len(seen.x) == 0 or strategy.is_satisfied(seen) for strategy, seen in views)

    def conclude(self, evidence: Evidence) -> list[Conclusion]:
        if self._concluded is None or self._concluded[0] != evidence.answered:
            if self._is_few:
                results = conclude_each(self._goal, [leader.strategy for leader in self._leaders], evidence)
            else:
                results = conclude_together(self._goal, evidence, evidence.answered >= self.budget)
            self._concluded = evidence.answered, results
        return self._concluded[1]
