"""From stored entries to the experiment that they give."""

from collections.abc import Iterable
from itertools import dropwhile

from monitor.common import codec
from monitor.fold.experiment import Experiment
from monitor.store.chain import Entry


def folded(entries: Iterable[Entry]) -> Experiment:
    """Any entries before the first plan are about messages that came too early, and are skipped."""
    first, *rest = dropwhile(lambda entry: entry.kind != "plan", entries)
    experiment = Experiment(codec.loads(first.body), first.hash)
    for entry in rest:
        experiment.replay(entry.kind, codec.loads(entry.body))
    return experiment
