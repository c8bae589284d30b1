"""Version 1 of `adaptive`, as far as it differs from today's.

It makes no new decision. It is here so that its stored decisions can be recomputed, so never change
what it concludes. It used no grid, and trusted the worst order of the rigs' rounds by itself. It
took the last look even where an order had been assumed, and asked logrank to agree only if rounds
overlapped. So its false claims could exceed alpha.
"""

from engine.adaptive import last_look
from engine.adaptive.claims import Course
from engine.core.lives import START, Bound
from engine.risk_sets.steps import Steps


class FirstCourse(Course):
    def passes_last_look(self, steps: Steps, horizon: Bound) -> bool:
        if steps.rounds_overlap and not steps.is_by_ends:
            again = FirstCourse(self.strategy, steps.by_ends(), horizon)
            agrees = last_look.logrank_agrees(self.strategy, self.steps, allows_for_skew=False)
            return bool(again.is_shown) and agrees
        if self.steps and self.steps[-1].is_reordered:
            return False
        changes = (change for own in steps.strata for change in own.changes)
        since = max((change for change in changes if change < Bound(self.age)), default=START)
        return last_look.is_rare(self.strategy, self.steps, self.history, since)
