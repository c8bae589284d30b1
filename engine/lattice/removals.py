"""Progressive Type-II censoring: which candidates count as removed, and when to draw more.

A draw is among the units that are known to have outlived the failure. A unit that may have failed
with it, or was lost before, stays in the group. That can only make the candidate's later failures
seem sooner, so the size is kept.

The daemon draws with the system's random source, and not once the verdict is certain. The draw
commits with its event, so a restart never draws again. If a correction leaves a drawn unit not
known to outlive its failure, that draw lapses and another is made.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from engine.core.interface import Draw, DueDraw
from engine.core.lives import NEVER, START, Bound, Ends, Known, Life, Lives


class _LaterEnds(Ends):
    """While draws are still to come, the k-th failure that counts may be a later one."""

    def __init__(self, ends: Ends, ranks: Sequence[int]) -> None:
        self.size, self._ends, self._ranks = ends.size, ends, ranks

    def first(self, count: int) -> list[Bound]:
        ordered = self._ends.first(self._ranks[-1])
        return [ordered[rank - 1] for rank in self._ranks[:count]]

    def before(self, bound: Bound) -> int:
        return sum(end < bound for end in self.first(len(self._ranks)))

    def up_to(self, bound: Bound) -> int:
        return sum(end <= bound for end in self.first(len(self._ranks)))


class _ThinnedLives(Lives):
    """The candidates that have not been removed."""

    ranks: Sequence[int]
    """For each stage, the latest of their failures that it can turn out to be."""

    def known(self, floor: Bound = START) -> Known:
        known = super().known(floor)
        latest = _LaterEnds(known.latest, self.ranks)
        return known._replace(
            latest=latest,
            earliest_at_best=_LaterEnds(known.earliest_at_best, self.ranks),
            failures=[end for end in latest.first(len(self.ranks)) if end != NEVER],
        )


class Thinning(NamedTuple):
    lives: Lives
    """Of the candidates that have not been removed."""
    draws: list[Draw]
    due_draw: DueDraw | None


def thin(units: Mapping[str, Life], removals: Sequence[int], drawn: Sequence[Draw]) -> Thinning:
    """A draw lapses if a correction leaves one of its units not known to outlive its failure."""
    left, in_force, due_draw = dict(units), [], None
    latest = {draw.stage: draw for draw in drawn}
    undrawn = [0] * len(removals)
    for stage, count in enumerate(removals[:-1], 1):
        if not count:
            continue
        failure = sorted(life.latest for life in left.values())[stage - 1]
        draw = latest.get(stage)
        if (
            draw
            and failure != NEVER
            and all(_keeps_draw_valid(left.get(u), draw, failure) for u in draw.units)
        ):
            in_force.append(draw)
            left = {name: life for name, life in left.items() if name not in draw.units}
            continue
        undrawn[stage:] = removals[stage - 1 : -1]
        still_open = (life for life in left.values() if life.state != "ended")
        if failure != NEVER and all(life.earliest > failure for life in still_open):
            among = tuple(name for name, life in left.items() if life.earliest > failure)
            due_draw = DueDraw(stage, failure.age, min(count, len(among)), among)
        break
    lives = _ThinnedLives.of(left.values())
    lives.ranks = [stage + sum(undrawn[:stage]) for stage in range(1, len(removals) + 1)]
    return Thinning(lives, in_force, due_draw)


def _keeps_draw_valid(life: Life | None, draw: Draw, failure: Bound) -> bool:
    """Whether a drawn unit is still known to have outlived the failure that called for the draw.
    What became of it afterwards does not matter."""
    if life is None or life.latest < Bound(draw.age):
        return False
    # With rounded ages, a withdrawal leaves its own age open, though that was settled at the draw.
    taken_off = life.state == "ended" and life.latest == NEVER and failure <= Bound(draw.age)
    return life.earliest > failure or (taken_off and life.earliest == failure)
