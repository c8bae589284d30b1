"""The mapped topics in words, for the page and the commands alike."""

from collections.abc import Sequence

from monitor.schema.payloads import MappedTopics

_NAMED = 5


def some_of(names: Sequence[str], total: int | None = None) -> str:
    """The first few, and how many more there are."""
    shown = names[:_NAMED]
    more = (len(names) if total is None else total) - len(shown)
    return ", ".join(shown) + (f" and {more:,} more" if more else "")


def unheard_sentence(topics: MappedTopics) -> str | None:
    count, total = topics["unheard"]["count"], len(topics["topics"])
    if not count:
        return None
    names = some_of(topics["unheard"]["topics"], count)
    if total == 1:
        return f"No reading has come on {names} yet."
    share = "any" if count == total else f"{count:,}"
    return f"No reading has come yet on {share} of the plan's {total:,} topics: {names}."
