"""Dealing pairs to rigs and slots at random.

Pairs enter a paired test in the order of their numbers. Its size holds only if that order has
nothing to do with where a pair sits, as it would if the hottest oven had the first numbers.
"""

from collections.abc import Iterator, Sequence
from random import Random, SystemRandom

from monitor.common.codec import Json
from monitor.common.errors import UserError
from monitor.schema import caveats
from monitor.schema.plan import MAX_RIGS

Deal = dict[str, list[int]]
"""By rig, the numbers of its pairs in the order of its slots."""


def deal_pairs(pairs: int, rigs: int = 1, random: Random | None = None) -> Deal:
    """Each rig gets an equal share, to within one pair."""
    if not 1 <= rigs <= min(pairs, MAX_RIGS):
        raise UserError(f"rigs must be from 1 to {min(pairs, MAX_RIGS)}")
    while True:  # a deal that comes out rig by rig would draw a warning, so deal again
        order = (random or SystemRandom()).sample(range(1, pairs + 1), pairs)
        deal = {f"rig-{k + 1}": order[k::rigs] for k in range(rigs)}
        homes = sorted((pair, rig) for rig, own in deal.items() for pair in own)
        if not any(caveats.pairs_by_rig([(rig, rig) for _, rig in homes])):
            return deal


def as_rigs(deal: Deal, groups: Sequence[str]) -> Json:
    """The plan's `rigs`, if there are several."""
    rigs = {rig: dict.fromkeys(groups, pairs) for rig, pairs in deal.items()}
    return {"rigs": rigs} if len(rigs) > 1 else {}


def instructions(deal: Deal) -> Iterator[str]:
    for rig, pairs in deal.items():
        where = f"the slots of {rig}" if len(deal) > 1 else "your slots, one rig after another,"
        yield f"Put the pairs in {where} in this random order: {', '.join(map(str, pairs))}."
