"""Running many labs, each from its own seed."""

import time
from collections import Counter
from contextlib import closing

from monitor.review.checkpoints import Key
from monitor.review.verify import verify
from monitor.store.database import Database
from monitor.store.transaction import Transaction
from tests.support.model import twin
from tests.support.model.bench import Bench
from tests.support.model.lab import draw_lab
from tests.support.model.stories import STORIES
from tests.support.simulation import seeded

REPORTS_EVERY = 100
"""The reports are compared in one lab of this many."""


def any_lab(rng):
    """A story, and a lab to tell it of."""
    (story,) = rng.choices(list(STORIES), [often for often, _ in STORIES.values()])
    return story, draw_lab(rng, STORIES[story][1])


def run(path, seeds, draw=any_lab):
    """One lab for each seed, all in a new database, which must then verify. Gives the tally."""
    tally = Counter()
    key = Key(path.with_suffix(".key"), create=True)
    with (
        closing(Database(str(path), create=True)) as database,
        closing(Database(str(path.with_suffix(".twins")), create=True)) as twins,
    ):
        for seed in seeds:
            tally += _run_one(database, twins, key, seed, draw)
        with database.reading() as db:
            checked = verify(db)
    assert (checked.problems, checked.warnings) == ([], [])
    return tally


def _run_one(database, twins, key, seed, draw):
    rng = seeded("model", seed)
    story, lab = draw(rng)
    now = time.time()
    try:
        with database.writing() as db, twins.writing() as twins_db:
            transactions = Transaction(db, now), Transaction(twins_db, now)
            bench = Bench(*transactions, lab, rng, f"seed-{seed}")
            bench.play(story(bench))
        if seed % REPORTS_EVERY == 0 and not lab.is_truth_lost:
            twin.compare_reports(bench.name, database, twins, key)
            bench.tally["reports compared", ""] += 1
    except Exception as error:
        error.add_note(f"seed {seed}: {story.__name__}, {lab.statistic}")
        raise
    return bench.tally + Counter({("story", story.__name__): 1})
