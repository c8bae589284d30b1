"""The body of each kind of entry in the audit log, as `docs/records.md` describes it.

A stored entry is hashed, and so can never be rewritten. These types must therefore describe every
entry that any release has written: a new key is `NotRequired`. The body of a `decision` entry is
the `Decision` in `payloads`.
"""

from collections.abc import Sequence
from decimal import Decimal
from typing import Literal, NotRequired, TypedDict

from monitor.common.codec import Json
from monitor.schema.payloads import AlertPayload, AlertState, EventPayload, Standing, Verdict

EntryKind = Literal[
    "plan",
    "event",
    "heartbeats",
    "refusal",
    "evaluation",
    "decision",
    "action",
    "draw",
    "alert",
    "rules",
    "daemon",
    "account",
]


class PlanEntry(TypedDict):
    plan: Json
    design: Json
    law: NotRequired[str]
    """The digest of the stored null law. An experiment that has no log has none."""
    version: NotRequired[str]
    rules: NotRequired[int]
    after_the_fact: NotRequired[bool]


class EventEntry(TypedDict):
    rig: str
    events: list[Json]
    """As they were sent, with any keys that precede does not know."""
    ordered: NotRequired[bool]
    """Set on events made from a reading that is known to be its unit's latest."""


class HeartbeatsEntry(TypedDict):
    rigs: dict[str, list[EventPayload]]


class RefusalEntry(TypedDict):
    experiment: str
    rig: str
    code: str
    reason: str
    sha256: str
    topic: NotRequired[str]
    bytes: int
    payload: NotRequired[str]
    payload_base64: NotRequired[str]
    unlogged: NotRequired[int]
    """How many refusals before this one were past the quota, and so have no entry."""
    past_quota: NotRequired[bool]
    """It is kept only to tell its plan, when that starts, that endings were left out."""


class EvaluationEntry(Standing):
    verdict: Verdict | None


class PastDrawEntry(TypedDict):
    stage: int
    age: Decimal
    units: list[str]


class DrawEntry(PastDrawEntry):
    among: list[str]


class AlertEntry(AlertPayload):
    experiment: str
    state: AlertState


class RulesEntry(TypedDict):
    rules: int
    version: str


class Change(TypedDict):
    """One amended event. `old` and `new` are None where it is void."""

    rig: str
    original: EventPayload
    old: EventPayload | None
    new: EventPayload | None


class EnteredHalf(TypedDict):
    """One unit's failure, entered to give a pair its difference."""

    rig: str
    event: EventPayload


class ActionDetails(TypedDict, total=False):
    """What each action adds to its entry. The comments name the actions that give each key."""

    changes: list[Change]  # correct, void, resolve, difference, and an enter that undoes a void
    rig: str  # enter, waive, round, undo-round
    age: Decimal  # round, undo-round
    after: Decimal  # round: the age of the one before
    event: EventPayload  # enter
    vouch: bool  # enter
    kept: EventPayload  # resolve
    pair: str  # difference
    value: Decimal  # difference
    entered: list[EnteredHalf]  # difference
    missing: list[list[int]]  # waive
    alerts: list[AlertPayload]  # acknowledge
    revision: int  # restore, sign-off
    stop: Literal["unconfirmed", "superseded"]  # restore
    by: str  # sign-off
    verdict: Verdict | None  # sign-off
    file: Json | None  # import
    events: dict[str, list[EventPayload]]  # import, round, undo-round
    draws: list[PastDrawEntry]  # import


class ActionEntry(ActionDetails):
    action: str
    reason: str


class DaemonFacts(TypedDict, total=False):
    """What a `daemon` entry may add. The comments name the events that give each key."""

    host: str
    note: str
    signer: str | None  # a start: the fingerprint of the key that signs checkpoints
    prefix: str | None  # a start with an outside broker
    client_id: str | None  # likewise
    place: str  # a connection to an outside broker: which broker, and under which prefix
    lacks: str  # a restore that a checkpoint revealed: the hash that the log no longer has
    shares: int  # a split


class DaemonEntry(DaemonFacts):
    event: str
    version: str


class AccountEntry(TypedDict):
    event: str
    account: str
    roles: NotRequired[Sequence[str]]
    topics: NotRequired[Sequence[str]]
    label: NotRequired[str]
    days: NotRequired[int | None]
