"""Printing the topics on which a plan's readings come."""

from typing import TYPE_CHECKING

from monitor.cli.output import say
from monitor.present.topic_words import some_of, unheard_sentence
from monitor.schema.payloads import MappedTopics

if TYPE_CHECKING:
    from monitor.schema.plan import Plan  # it imports the engine, which `precede status` must not


def print_where_readings_come(plan: "Plan", events_topic: str) -> None:
    channels = plan.channels
    say(f"  Listening for readings on {some_of(list(dict.fromkeys(c.topic for c in channels)))}")
    if ages := list(dict.fromkeys(c.age_topic for c in channels if c.age_topic)):
        say(f"  Listening for ages on {some_of(ages)}")
    if plan.unmapped_count:
        say(f"  For the units that have no readings, rigs publish to {events_topic}")
    say(f"  `precede status {plan.id}` shows which topics have been heard")


def print_heard(mapped: MappedTopics) -> None:
    topics = mapped["topics"]
    if heard := [topic["topic"] for topic in topics if topic["heard"] == "yes"]:
        _line("Readings", f"heard on {len(heard):,} of {len(topics):,} topics: {some_of(heard)}")
    elif topics and not mapped["unheard"]["count"]:
        _line("Readings", f"none has come on {some_of([topic['topic'] for topic in topics])}")
    if sentence := unheard_sentence(mapped):
        _line("NOT HEARD", sentence)
        _line("", "If the rig is running, `precede listen '#'` shows what it publishes.")
    if left_out := [unit for topic in topics for unit in topic["units_left_out"]]:
        _line("NOT HEARD", f"Messages come, but none has had a reading for {some_of(left_out)}.")


def _line(label: str, text: str) -> None:
    say(f"  {label:<10} {text}")
