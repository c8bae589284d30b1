"""What a test's size takes for granted and its plan does not give. Shown wherever the size is."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby

from monitor.schema.mapping import Channel

Shares = Mapping[str, Mapping[str, int]]
"""By rig and then by group, a number of units."""

_RIGS_SHOWN = 4


def unbalanced(shares: Shares) -> Iterator[str]:
    """A warning, if some rig is a whole unit or more from its fair share of some group."""
    groups = list(next(iter(shares.values()), {}))
    totals = {group: sum(held[group] for held in shares.values()) for group in groups}
    everything = sum(totals.values())

    def is_unfair(held: Mapping[str, int]) -> bool:
        on_rig = sum(held.values())
        return any(abs(held[g] * everything - on_rig * totals[g]) >= everything for g in groups)

    unfair = [
        f"{rig} has {' and '.join(f'{held[group]} of {group}' for group in groups)}"
        for rig, held in shares.items()
        if is_unfair(held)
    ]
    if unfair:
        more = " and so on" if len(unfair) > _RIGS_SHOWN else ""
        yield (
            f"The groups are confounded with the rigs: {'; '.join(unfair[:_RIGS_SHOWN])}{more}. If "
            "one rig is harsher than another, the chance of a false claim can be several times "
            "the stated size. Give each rig the same share of each group."
        )


def pairs_by_rig(pairs: Sequence[tuple[str | None, str | None]]) -> Iterator[str]:
    """Given the rigs of each pair's two units, in the plan's order. None is a rig not stated."""
    if any(None in pair for pair in pairs):
        yield (
            "The plan does not say which pair is on which rig. If they are numbered rig by rig, "
            "the chance of a false claim can be above the stated size. Deal them at random."
        )
    elif any(first != second for first, second in pairs):
        yield (
            "Some pairs have their two units on different rigs. If one rig is harsher than "
            "another, the chance of a false claim can be above the stated size."
        )
    elif _are_in_blocks(pairs):
        yield (
            "The pairs are listed rig by rig. If one rig is harsher than another, the chance of "
            "a false claim is above the stated size. List them in a random order."
        )


def _are_in_blocks(pairs: Sequence[tuple[str | None, str | None]]) -> bool:
    """Whether each rig's pairs are listed together, where another order was possible."""
    rigs, blocks = len(set(pairs)), len(list(groupby(pairs)))
    return 1 < rigs < len(pairs) and blocks == rigs


def judged_differently(channels: Sequence[Channel]) -> Iterator[str]:
    """A warning, if the groups' readings do not meet the same rules for failure."""
    rules: dict[str, set[str]] = {}
    for channel in channels:
        source = channel.source
        rule = source.fails_below, source.fails_above, source.fails_when, source.hold
        rules.setdefault(channel.group, set()).add(repr((*rule, source.judge_from)))
    if len({frozenset(own) for own in rules.values()}) > 1:
        yield (
            "The groups' readings have different rules for failure, so a verdict may reflect the "
            "rules and not the units."
        )


TIES_FAVOUR_THE_CANDIDATE = (
    'With ties = "baseline-first", every tie counts for the candidate. If ages are rounded, the '
    "chance of a false claim can be above the stated size."
)

PAIRS_ON_A_COUNTER = (
    "The ages come from a counter on its own topic, and a paired test subtracts them. Unless the "
    "plan's resolution is the counter's step, a stop may differ from that of the exact ages."
)


def not_run_alongside(baseline: str, source: str) -> str:
    origin = f" ({source})" if source else ""
    return (
        f"The baseline was not run alongside: the lives of {baseline} come from an earlier "
        f"test{origin}. The result holds only if the conditions are unchanged."
    )
