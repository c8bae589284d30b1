"""The sign-offs that do not cover today's data, each with the experiment as its signer saw it."""

from collections.abc import Sequence
from typing import NamedTuple

from monitor.fold.experiment import Experiment
from monitor.review import story
from monitor.store.chain import Entry
from monitor.store.folding import folded

_BEAR_ON_THE_DATA = ("event", "heartbeats", "action", "decision", "draw")


class OvertakenSignOff(NamedTuple):
    entry: Entry
    still_stands: bool
    """If so only rigs have added to the data. If not, it must be given again."""
    as_signed: Experiment
    later: list[Entry]


def overtaken(experiment: Experiment, entries: Sequence[Entry]) -> list[OvertakenSignOff]:
    """Only each person's last sign-off counts."""
    standing = {signature["by"]: signature for signature in experiment.sign_offs}
    last = {one.actor: k for k, one in enumerate(entries) if story.is_action(one, "sign-off")}
    found = []
    for by, index in last.items():
        if by in standing and "later" not in standing[by]:
            continue
        later = [
            entry
            for entry in entries[index + 1 :]
            if entry.kind in _BEAR_ON_THE_DATA and not story.is_action(entry, "sign-off")
        ]
        as_signed = folded(entries[: index + 1])
        found.append(OvertakenSignOff(entries[index], by in standing, as_signed, later))
    return found
