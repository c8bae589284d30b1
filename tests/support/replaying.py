"""A simulated experiment played to the live rule in the lab's own time, to see when it stops."""

from decimal import Decimal
from math import ceil, inf, isinf

from engine.core import margin
from engine.core.interface import DecisionRules, Group
from engine.core.lives import Bound, Life, Lives


def exactly(number):
    """Without the float's last digits, so that inspections of two groups meet."""
    return Decimal(f"{number:.12g}")


def live_stop(test, seen, run):
    """The first real age at which the live rule has a verdict, and whether it rejects."""
    lab = seen.conditions
    is_known = lab.known_failures is not None
    rules = DecisionRules(
        max_age=lab.max_age and exactly(lab.max_age),
        margin=exactly(lab.margin),
        is_baseline_known=is_known,
        inspect_every=lab.inspect_every and exactly(lab.inspect_every),
    )
    spans = [
        list(
            zip(
                *(
                    ages.tolist()
                    for ages in (own.earliest[run] / scale, own.latest[run] / scale, own.rig)
                ),
                strict=True,
            )
        )
        for own, scale in zip(seen.groups, [lab.margin] + [1] * len(seen.groups), strict=False)
    ]
    for now in moments(spans, lab):
        groups = [
            group_as_of(k, own, inf if is_known and k == 0 else now) for k, own in enumerate(spans)
        ]
        if finding := margin.evaluate(test, groups, rules, ()).finding:
            return now, finding.verdict == "reject"
    raise AssertionError("it never stopped")


def moments(spans, lab):
    """Every age at which there is news, or at which running units overtake an ended one."""
    ends = {earliest if isinf(latest) else latest for own in spans for earliest, latest, _ in own}
    if every := lab.inspect_every:
        last = max(ends) * max(lab.margin, 1 / lab.margin)
        ends = {k * every for k in range(ceil(last / every) + 2)}
    else:
        ends = {age * factor for age in ends for factor in (1, lab.margin, 1 / lab.margin)}
    cap = lab.max_age or inf
    return sorted({min(age, cap) for age in ends})


def group_as_of(number, spans, now):
    seen_to, now = now, now * (1 + 1e-10)
    rigs = [rig for _, _, rig in spans]
    lives, units = Lives({rig: rigs.count(rig) for rig in set(rigs)}), {}
    for earliest, latest, rig in spans:
        start = Bound(exactly(earliest), earliest < latest)
        if latest <= now and not isinf(latest):
            life = Life.failed(exactly(latest), start)
        elif isinf(latest) and earliest <= now:
            life = Life.withdrawn(start)
        else:
            life = Life.running(Bound(exactly(seen_to), True))
        lives.replace(rig, None, life)
        units[str(len(units))] = life
    return Group(f"group {number}", lives, units.copy)
