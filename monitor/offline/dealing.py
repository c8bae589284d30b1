"""Naming units, and dealing them to rigs and slots at random.

A test's size holds only if where a unit sits has nothing to do with its group. Pairs also enter a
paired test in the order of their numbers, so the hottest oven must not have the first of those.
"""

import csv
import io
from collections.abc import Iterator, Mapping, Sequence
from random import Random, SystemRandom
from string import ascii_uppercase
from typing import NamedTuple

from engine.planning.requirements import shared_out
from monitor.common.codec import Json
from monitor.common.errors import UserError
from monitor.schema import caveats
from monitor.schema.plan import MAX_RIGS
from monitor.tables.escaping import escape

Deal = dict[str, list[int]]
"""By rig, the numbers of its pairs in the order of its slots."""


class Label(NamedTuple):
    rig: str
    slot: int
    unit: str
    group: str


def _rig_names(rigs: int | Sequence[str]) -> list[str]:
    if isinstance(rigs, int):
        return [f"rig-{number}" for number in range(1, rigs + 1)]
    return list(rigs)


def deal_units(
    sizes: Mapping[str, int], rigs: int | Sequence[str], random: Random | None = None
) -> list[Label]:
    """The first group's units are A1, A2 and so on. Each rig gets an equal share of each group."""
    random = random or SystemRandom()
    undealt = {
        group: [f"{letter}{number}" for number in random.sample(range(1, size + 1), size)]
        for letter, (group, size) in zip(ascii_uppercase, sizes.items(), strict=False)
    }
    labels: list[Label] = []
    names = _rig_names(rigs)
    for rig, shares in zip(names, shared_out(list(sizes.values()), len(names)), strict=True):
        held = zip(sizes, shares, strict=True)
        units = [(undealt[group].pop(), group) for group, share in held for _ in range(share)]
        random.shuffle(units)
        labels += (Label(rig, slot, *unit) for slot, unit in enumerate(units, 1))
    return labels


def deal_pairs(pairs: int, rigs: int | Sequence[str] = 1, random: Random | None = None) -> Deal:
    """Each rig gets an equal share, to within one pair."""
    number = rigs if isinstance(rigs, int) else len(rigs)
    if not 1 <= number <= min(pairs, MAX_RIGS):
        raise UserError(f"rigs must be from 1 to {min(pairs, MAX_RIGS)}")
    while True:  # a deal that comes out rig by rig would draw a warning, so deal again
        order = (random or SystemRandom()).sample(range(1, pairs + 1), pairs)
        deal = {rig: order[k::number] for k, rig in enumerate(_rig_names(rigs))}
        homes = sorted((pair, rig) for rig, own in deal.items() for pair in own)
        if not any(caveats.pairs_by_rig([(rig, rig) for _, rig in homes])):
            return deal


def labels_of_pairs(deal: Deal, groups: Sequence[str]) -> list[Label]:
    return [
        Label(rig, slot, str(pair), group)
        for rig, pairs in deal.items()
        for slot, pair in enumerate(pairs, 1)
        for group in groups
    ]


def by_rig(labels: Sequence[Label]) -> dict[str, dict[str, list[str]]]:
    rigs: dict[str, dict[str, list[str]]] = {label.rig: {} for label in labels}
    for label in sorted(labels, key=lambda label: (label.unit[0], len(label.unit), label.unit)):
        rigs[label.rig].setdefault(label.group, []).append(label.unit)
    return rigs


def as_rigs(labels: Sequence[Label]) -> Json:
    """The plan's `rigs`, if there are several. A single rig may call itself anything."""
    rigs = by_rig(labels)
    return {"rigs": rigs} if len(rigs) > 1 else {}


def pairs_as_rigs(deal: Deal, groups: Sequence[str]) -> Json:
    rigs = {rig: dict.fromkeys(groups, pairs) for rig, pairs in deal.items()}
    return {"rigs": rigs} if len(rigs) > 1 else {}


def as_csv(labels: Sequence[Label]) -> bytes:
    text = io.StringIO()
    rows = ([label.rig, label.slot, label.unit, escape(label.group)] for label in labels)
    csv.writer(text).writerows([Label._fields, *rows])
    return text.getvalue().encode("utf-8-sig")


def instructions(deal: Deal) -> Iterator[str]:
    for rig, pairs in deal.items():
        where = f"the slots of {rig}" if len(deal) > 1 else "your slots, one rig after another,"
        yield f"Put the pairs in {where} in this random order: {', '.join(map(str, pairs))}."
