"""What listening to a topic has found, for the page and the command alike."""

from collections.abc import Callable
from typing import TypedDict

from monitor.common.checks import quoted
from monitor.common.errors import UserError
from monitor.present.topic_words import some_of
from monitor.readings.overheard import MAX_TOPICS, Overheard, printable
from monitor.readings.proposal import FILL_IN, propose

TOPICS_SHOWN = 20
_PAYLOADS_SHOWN = 3


class HeardTopic(TypedDict):
    topic: str
    messages: int
    retained: int
    """How many of those the broker had kept from before."""
    payloads: list[str]


class Listening(TypedDict):
    topics: list[HeardTopic]
    block: str | None
    units: list[str]
    notes: list[str]


def described(
    overheard: Overheard, topic_filter: str, seconds: float, is_reserved: Callable[[str], bool]
) -> Listening:
    """Raises `UserError` if nothing was heard."""
    if not overheard.topics:
        raise UserError(_nothing_heard(topic_filter, seconds))
    block, units, guesses = propose(overheard, is_reserved)
    notes = []
    if block:
        notes.append(
            "Only you know what counts as failure, so a plan with this block is refused until "
            f"you complete each line that says {FILL_IN}."
        )
    if units:
        notes.append(
            f"{{unit}} stands for {some_of(units)}. Give the units these names under [groups], "
            f'or list every unit in the block, as in units = {{ A1 = "{units[0]}" }}.'
        )
    notes += guesses
    if all(heard.count == heard.retained_count for heard in overheard.topics.values()):
        notes.append("Nothing new came. The broker had kept these messages, and they may be old.")
    if overheard.has_more_topics:
        notes.append(f"Only the first {MAX_TOPICS} topics were kept. Listen to fewer for the rest.")
    if overheard.is_full:
        notes.append("So many messages came that listening ended early.")
    topics: list[HeardTopic] = [
        {
            "topic": printable(topic),
            "messages": heard.count,
            "retained": heard.retained_count,
            "payloads": overheard.texts(topic, _PAYLOADS_SHOWN) or ["(too large to show)"],
        }
        for topic, heard in sorted(overheard.topics.items())
    ]
    return {"topics": topics, "block": block, "units": units, "notes": notes}


def _nothing_heard(topic_filter: str, seconds: float) -> str:
    causes = ["The rig may publish less often than that, so try listening for longer."]
    if topic_filter != "#":
        causes.append(
            "Its topic may differ, even by a capital or a slash: listen to # to hear every topic."
        )
    causes.append("It may publish to another broker, or a login may not be allowed this topic.")
    return f"Nothing was heard on {quoted(topic_filter)} in {seconds:g} s. {' '.join(causes)}"
