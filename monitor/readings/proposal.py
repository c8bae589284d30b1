"""Guessing a `[[readings]]` block from what a rig was heard to publish.

How it works
------------
Topics whose messages look alike, and which differ in one level, make a *family*. That level is
taken to name the unit. If the likeliest family has one topic, the unit is looked for in the
payload. The age and the reading are then chosen among the fields, by their names and values.

No message says what counts as failure, or when the test began. The block holds values for those
that a plan refuses, so that it cannot be started until a person has filled them in.
"""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from monitor.readings import fields, sparkplug
from monitor.readings.fields import Fields, fields_of
from monitor.readings.overheard import (
    UNNAMED_METRIC,
    UNREADABLE,
    Overheard,
    is_sparkplug,
    printable,
)
from monitor.schema.mapping import SPARKPLUG

FILL_IN = "FILL IN"
_UNIT = "{unit}"
_NAMED = 8
_MAX_ITEMS = 200


class Proposal(NamedTuple):
    block: str | None
    """In TOML. None if nothing that was heard could be a reading."""
    units: list[str]
    """What stands for `{unit}` in what was heard."""
    notes: list[str]


@dataclass
class _Draft:
    topic: str
    units: list[str]
    items: list[Any]
    """The messages, or the items of their lists: each tells of one unit at one age."""
    lines: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    used: set[str] = field(default_factory=set)
    """The paths that have been given a part."""


def propose(overheard: Overheard, is_reserved: Callable[[str], bool]) -> Proposal:
    """`is_reserved` says whether a topic is the daemon's own."""
    documents = _documents_by_topic(overheard, is_reserved)
    age_topics = [topic for topic, own in documents.items() if _holds_only_an_age(topic, own)]
    families = _families({t: own for t, own in documents.items() if t not in age_topics})
    if not families:
        return Proposal(None, [], [_why_nothing(overheard, is_reserved)])
    pattern = max(families, key=lambda one: _rig_likeness(families[one].values(), documents))
    topics = families[pattern]
    items = [document for topic in topics.values() for document in documents[topic]]
    draft = _Draft(pattern, sorted(filter(None, topics)), items)
    _open_lists(draft)
    found = fields_of(draft.items)
    value_by_unit = _find_unit(draft, found)
    one_unit = fields_of(documents[next(iter(topics.values()))])
    _choose_age(draft, found, one_unit, age_topics)
    _choose_value(draft, found, value_by_unit)
    if others := [other for other in families if other != pattern]:
        draft.notes.append(
            f"The block leaves out {_listed(others)}. If your readings are there, listen to "
            "those topics alone."
        )
    block = "\n".join(["[[readings]]", f"topic = {_quoted(draft.topic)}", *draft.lines, ""])
    return Proposal(block, draft.units, draft.notes)


# The topics


def _documents_by_topic(
    overheard: Overheard, is_reserved: Callable[[str], bool]
) -> dict[str, list[Any]]:
    """Those that a plan could read. A Sparkplug birth goes under the topic of its data."""
    found: dict[str, list[Any]] = {}
    for topic in sorted(overheard.topics):
        if is_reserved(topic) or not (topic and topic.isprintable()) or set(topic) & set("{}"):
            continue
        documents = [one for one in overheard.documents(topic) if one is not UNREADABLE]
        levels = topic.split("/")
        if levels[0] == SPARKPLUG:
            if not is_sparkplug(topic) or levels[2] not in sparkplug.WITH_VALUES:
                continue
            levels[2] = levels[2].replace("BIRTH", "DATA")
            documents = [
                {name: value for name, value in one.items() if not name.startswith(UNNAMED_METRIC)}
                for one in documents
            ]
        if any(fields.may_be_a_reading(*each) for each in fields_of(documents).items()):
            found.setdefault("/".join(levels), []).extend(documents)
    return found


def _why_nothing(overheard: Overheard, is_reserved: Callable[[str], bool]) -> str:
    if all(map(is_reserved, overheard.topics)):
        return "These are precede's own topics. A rig that sends events needs no [[readings]]."
    if any(map(is_sparkplug, overheard.topics)):
        return (
            "No Sparkplug metric was heard by name. A node names its metrics when it connects, so "
            f"listen to {SPARKPLUG}/# while it restarts."
        )
    return "No message held a reading. precede reads JSON, a bare number or word, and Sparkplug B."


def _holds_only_an_age(topic: str, documents: list[Any]) -> bool:
    found = {p: own for p, own in fields_of(documents).items() if fields.may_be_a_reading(p, own)}
    return len(found) == 1 and any(
        path in ("", "value") and fields.age_likeness(topic, own) > 1 for path, own in found.items()
    )


def _families(documents: dict[str, list[Any]]) -> dict[str, dict[str, str]]:
    """By pattern, the topic of each unit. A topic like no other is its own, with the unit ""."""
    candidates: dict[str, list[tuple[tuple[str, object], str]]] = {}
    for topic, own in documents.items():
        levels, shape = topic.split("/"), _shape(topic, own)
        places = range(4, len(levels)) if is_sparkplug(topic) else range(len(levels))
        candidates[topic] = [
            (("/".join([*levels[:at], _UNIT, *levels[at + 1 :]]), shape), levels[at])
            for at in places
            if levels[at]
        ]
    sizes = Counter(family for own in candidates.values() for family, _ in own)
    families: dict[str, dict[str, str]] = {}
    for topic, options in candidates.items():
        shared = [(family, unit) for family, unit in reversed(options) if sizes[family] > 1]
        if shared:
            # Units are usually numbered, and quantities such as "voltage" are not.
            (pattern, _), unit = max(shared, key=lambda one: (_has_digit(one[1]), sizes[one[0]]))
            families.setdefault(pattern, {})[unit] = topic
        else:
            families[topic] = {"": topic}
    return families


def _rig_likeness(topics: Collection[str], documents: dict[str, list[Any]]) -> tuple[int, ...]:
    """A sort key for families, as a broker also carries what has nothing to do with tests."""
    found = fields_of(document for topic in topics for document in documents[topic])
    has_age = any(fields.age_likeness(*each) for each in found.items())
    return has_age, len(topics), sum(map(len, found.values()))


def _shape(topic: str, documents: list[Any]) -> object:
    """Equal for topics whose messages look alike. Sparkplug sends only what has changed."""
    if is_sparkplug(topic):
        return None
    found = fields_of(documents[:1])
    return frozenset((re.sub(r"\d+", "0", p), bool(fields.numbers(v))) for p, v in found.items())


def _has_digit(text: str) -> bool:
    return any(map(str.isdigit, text))


# The units


def _is_list_of_tables(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(v, dict) for v in value)


def _open_lists(draft: _Draft) -> None:
    """A list of readings is opened, unless the age is outside it, where `each` cannot reach."""
    first = draft.items[0]
    if _is_list_of_tables(first) and fields_of(first[:_MAX_ITEMS]):
        lists = draft.items
    elif isinstance(first, dict):
        keys = (key for key, value in first.items() if _is_list_of_tables(value))
        key = next(filter(str.isprintable, keys), None)
        if not key or not any(_is_age_or_time(*each) for each in fields_of(first[key]).items()):
            return
        draft.lines.append(f"each = {_quoted(key)}")
        lists = [document.get(key) for document in draft.items if isinstance(document, dict)]
    else:
        return
    draft.items = [item for one in lists if isinstance(one, list) for item in one[:_MAX_ITEMS]]


def _is_age_or_time(path: str, values: list[Any]) -> bool:
    return bool(fields.age_likeness(path, values)) or fields.is_time(path, values)


def _find_unit(draft: _Draft, found: Fields) -> str | None:
    """If each unit has a field of its own, gives the path of those, with `{unit}` in it."""
    if draft.units:
        return None
    levels, is_json = draft.topic.split("/"), not is_sparkplug(draft.topic)
    places = range(len(levels)) if is_json else range(4, len(levels))
    numbered_level = max((at for at in places if _has_digit(levels[at])), default=None)
    for path, values in found.items() if is_json else ():
        is_in_a_list = any(map(str.isdigit, path.split(".")))
        may_vary = len(set(values)) > 1 or numbered_level is None
        if fields.names_a_unit(path, values) and may_vary and not is_in_a_list:
            draft.units = sorted({printable(str(value)) for value in values})
            draft.lines.append(f"match = {{ {_quoted(path)} = {_quoted(_UNIT)} }}")
            return None
    if numbered := _numbered_fields(found):
        pattern, draft.units = numbered
        return pattern
    if numbered_level is not None:
        draft.units, levels[numbered_level] = [levels[numbered_level]], _UNIT
        draft.topic = "/".join(levels)
        draft.notes.append(f"Only one unit was heard, so check that {_UNIT} is in the right place.")
    else:
        _add(draft, "units", [FILL_IN], "the one unit that this topic tells of")
        draft.notes.append(
            f"Nothing that was heard tells units apart. Put {_UNIT} where a unit's name comes, or "
            "write one block for each unit."
        )
    return None


def _numbered_fields(found: Fields) -> tuple[str, list[str]] | None:
    """The pattern and the units of fields such as ch1.volts and ch2.volts, if there are any."""
    patterns: dict[str, list[str]] = {}
    for path, values in found.items():
        part = re.search(r"[^./]*\d[^./]*", path)
        if part and fields.may_be_a_reading(path, values) and not _is_age_or_time(path, values):
            pattern = path[: part.start()] + _UNIT + path[part.end() :]
            patterns.setdefault(pattern, []).append(part[0])
    shared = [(pattern, units) for pattern, units in patterns.items() if len(units) > 1]
    return max(
        shared,
        key=lambda one: fields.reading_likeness(found[one[0].replace(_UNIT, one[1][0])]),
        default=None,
    )


# The age and the reading


def _choose_age(draft: _Draft, found: Fields, one_unit: Fields, age_topics: list[str]) -> None:
    named = max(found, key=lambda path: fields.age_likeness(path, found[path]))
    counters = [path for path, values in one_unit.items() if path and fields.counts_up(values)]
    counters = [p for p in counters if p in found and fields.may_be_a_reading(p, found[p])]
    times = [path for path, values in found.items() if path and fields.is_time(path, values)]
    if fields.age_likeness(named, found[named]):
        draft.used.add(named)
        _add(draft, "age", _for_any_unit(named, draft.units, "."), _such_as(found[named]))
    elif age_topics and not is_sparkplug(draft.topic):
        nearest = max(age_topics, key=lambda t: len({*t.split("/")} & {*draft.topic.split("/")}))
        _add(draft, "age_topic", _for_any_unit(nearest, draft.units, "/"))
        draft.notes.append(
            "The rig must publish the age before each reading. If it publishes a reading only "
            "when that changes, add on_change = true."
        )
    elif times or is_sparkplug(draft.topic):
        if not is_sparkplug(draft.topic):
            _add(draft, "age", times[0], _such_as(found[times[0]]))
        _add(draft, "start", FILL_IN, "when the test began, such as 2026-03-01T08:00:00Z")
        draft.notes.append("Ages will be reckoned from times, so age_unit must be s, min, h or d.")
    elif counters and len(found) > 1:
        draft.used.add(counters[0])
        _add(draft, "age", counters[0], "a guess: it counts up")
    else:
        draft.lines.append(f"# {FILL_IN}: give age, or age_topic if it has a topic of its own")
        draft.notes.append(
            "No age was heard. The rig must publish one, such as a count of cycles or a time with "
            "its zone, because precede never takes an age from when a message arrives."
        )


def _for_any_unit(name: str, units: list[str], separator: str) -> str:
    return separator.join(_UNIT if part in units else part for part in name.split(separator))


def _choose_value(draft: _Draft, found: Fields, by_unit: str | None) -> None:
    paths = [p for p in found if p not in draft.used and fields.may_be_a_reading(p, found[p])]
    paths.sort(key=lambda path: fields.reading_likeness(found[path]), reverse=True)
    if by_unit:
        values = [value for unit in draft.units for value in found[by_unit.replace(_UNIT, unit)]]
        _add(draft, "value", by_unit, _such_as(values))
    elif not paths:
        values = [0]
        _add(draft, "value", "", f"{FILL_IN}: nothing but the age was heard")
    else:
        values = found[paths[0]]
        if paths[0]:
            _add(draft, "value", paths[0], _such_as(values))
        if paths[1:]:
            draft.notes.append(
                f"The choice of {paths[0] or 'the bare payload'} as the reading is a guess. The "
                f"messages also hold {_listed(paths[1:])}."
            )
    if fields.numbers(values):
        _add(draft, "fails_below", FILL_IN, 'a number, or a share such as "80%"; or fails_above')
    else:
        _add(draft, "fails_when", [], f"{FILL_IN}: the states that mean failed")
        _add(draft, "works_when", [], f"{FILL_IN}: those that mean working; {_such_as(values)}")


# Writing TOML


def _add(draft: _Draft, key: str, value: str | list[str], comment: str = "") -> None:
    text = _quoted(value) if isinstance(value, str) else f"[{', '.join(map(_quoted, value))}]"
    draft.lines.append(f"{key} = {text}  # {comment}" if comment else f"{key} = {text}")


def _quoted(text: str) -> str:
    """For text that is printable."""
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'


def _such_as(values: Iterable[Any]) -> str:
    texts = (str(value).lower() if isinstance(value, bool) else str(value) for value in values)
    distinct = list(dict.fromkeys(printable(text[:30]) for text in texts))
    return f"heard: {', '.join(distinct[:3])}"


def _listed(names: list[str]) -> str:
    more = len(names[_NAMED:])
    return ", ".join(names[:_NAMED]) + (f" and {more} more" if more else "")
