"""What is known of each group's count of failures before the threshold."""

from typing import NamedTuple

from engine.core.judging import Samples
from engine.core.lives import NEVER
from engine.groups.scores import Box, Score


class KnownCounts(NamedTuple):
    box: Box
    final: bool
    """Whether no more news can narrow it."""
    failures: int
    """So far, of those that lead up to the threshold."""


def counts(score: Score, samples: Samples) -> KnownCounts:
    """A tie with the threshold can fall either way."""
    # The lives among which the threshold is the failure of that rank.
    setting = [life for group in (samples if score.joint else samples[:1]) for life in group]
    # Among all the groups, a unit is surely in the first t if no t + 1 units can be as early.
    place = score.rank if score.joint else score.rank - 1
    earliest = sorted(life.earliest for life in setting)[place]
    latest = sorted(life.latest for life in setting)[score.rank - 1]
    box = [
        (
            sum(life.latest < earliest for life in samples[group]),
            sum(life.earliest <= latest for life in samples[group]),
        )
        for group in score.counted
    ]
    still_open = (life for group in samples for life in group if life.state != "ended")
    failures = sum(life.latest != NEVER for life in setting)
    return KnownCounts(
        box, all(life.earliest > latest for life in still_open), min(failures, score.rank)
    )


def threshold(score: Score, baseline: str) -> str:
    return f"failure {score.rank} of {'all the groups' if score.joint else baseline}"
