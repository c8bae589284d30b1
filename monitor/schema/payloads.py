"""What the daemon tells rigs, pages and programs: statuses, decisions, receipts and alerts.

These types describe public JSON, which `docs/mqtt.md` and `docs/daemon.md` explain. A key
may be added, but none may be removed or change its meaning. Numbers that were read back from the
database are `Decimal`, even where a new payload has a `float`.

The rig client uses these types too, so this module must not import the engine.
"""

from decimal import Decimal
from typing import Literal, NotRequired, TypedDict

from monitor.common.codec import Json

Verdict = Literal["reject", "not_rejected", "inconclusive"]
ExperimentState = Literal["running", "stopped", "archived"]
EventType = Literal["failure", "alive", "withdrawal", "difference"]
Fate = Literal["counted", "duplicate", "conflict", "stray_rig", "voided", "corrected", "archived"]
"""What became of one event of a message."""
ReceiptStatus = Literal["stored", "duplicate", "refused"]
AlertState = Literal["raised", "cleared"]
AlertKind = Literal[
    "silent",
    "gap",
    "conflict",
    "backwards",
    "restart",
    "stray_rig",
    "refused",
    "amended",
    "reading",
    "offline",
    "restored",
    "isolated",
    "voided",
    "repeated",
    "lookalike",
    "delivery",
    "settled",
    "inspection",
    "uncounted",
]

# Events and receipts


class EventPayload(TypedDict):
    type: EventType
    age: Decimal
    group: NotRequired[str]
    unit: NotRequired[str]
    after: NotRequired[Decimal]
    seq: NotRequired[int]


class ReceiptEvent(EventPayload):
    fate: Fate


class Receipt(TypedDict):
    experiment: str
    rig: str
    status: ReceiptStatus
    code: str | None
    reason: str | None
    entry: int | None
    sha256: str
    counted: bool
    events: list[ReceiptEvent]
    events_omitted: NotRequired[int]
    ignored: list[str]


# Alerts


class AlertPayload(TypedDict):
    kind: AlertKind
    rig: str
    message: str
    group: str | None
    unit: str | None
    holds: NotRequired[bool]
    age: NotRequired[Decimal]
    seq: NotRequired[int]


# Decisions


class WithdrawnStop(TypedDict):
    revision: int
    verdict: Verdict | None


class CandidateStatus(TypedDict):
    state: Literal["running", "better", "worse", "out"]
    age: Decimal | None
    evidence: float


class DecisionDetails(TypedDict, total=False):
    """The keys that only some tests give. A family of tests may add others of its own."""

    size_error: float
    size_is_bound: bool
    simulation: Json
    statistic: float
    counts: Json
    winners: list[str]
    undecided: list[str]
    candidates: dict[str, CandidateStatus]
    estimate: Json


class Decision(DecisionDetails):
    experiment: str
    action: Literal["stop", "continue"]
    verdict: Verdict | None
    stage: int
    age: Decimal
    placements: list[int]
    size: float
    revision: int
    reason: str | None
    direction: Literal["better", "worse"] | None
    p_value: float | None
    causes: list[str]
    units_not_destroyed: dict[str, int]
    withdraws: WithdrawnStop | None
    after_the_fact: bool
    open_alerts: list[AlertKind]
    caveats: NotRequired[list[str]]
    rules: NotRequired[int]
    """This and `caveats` are absent under version 1 of the rules."""


class StopFigures(DecisionDetails):
    """The keys of a stop that later data can change, while its verdict stands."""

    stage: int
    age: Decimal
    placements: list[int]
    reason: str
    p_value: float | None
    causes: list[str]


# Planned withdrawals

RemovalState = Literal["pending", "confirmed", "failed"]


class Removal(TypedDict):
    stage: int
    age: Decimal
    group: str
    unit: str
    rig: str
    state: RemovalState


class WithdrawCommand(TypedDict):
    experiment: str
    instance: str
    action: Literal["withdraw"]
    stage: int
    age: Decimal
    group: str
    units: list[str]


# Statuses


class Standing(TypedDict):
    """The test on the failures reported so far."""

    stage: int
    placements: list[int]
    statistic: float | None
    critical: float | None


class RigStatus(TypedDict):
    age: Decimal | None
    counted: bool
    missing: list[list[int]]
    last_contact: NotRequired[str | None]


class LaggingRig(TypedDict):
    rig: str
    age: Decimal | None
    must_reach: Decimal
    units: int
    far_behind: NotRequired[int]
    """How many of those units have much of the way still to go."""


class LaterData(TypedDict):
    """What rigs have reported since a sign-off. If both are 0, only the units' ages changed."""

    failures: int
    withdrawals: int


class Signature(TypedDict):
    """A reviewer's sign-off."""

    by: str
    revision: int
    reason: str
    later: NotRequired[LaterData]


class Status(Standing):
    """The stand-in for a damaged status, and one from an earlier release, lack some keys."""

    experiment: str
    instance: str | None
    state: ExperimentState
    after_the_fact: NotRequired[bool]
    failures: dict[str, int]
    withdrawals: dict[str, int]
    verdict: Verdict | None
    failures_to_stop: int | None
    waiting_for: str | None
    lagging: list[LaggingRig]
    candidate_worse: bool
    warning: str | None
    caveats: NotRequired[list[str]]
    sign_offs: NotRequired[list[Signature]]
    amended_since: NotRequired[int]
    restated: NotRequired[StopFigures]
    """Today's figures of the stop in force, if they are not those in its decision."""
    advice: NotRequired[Json | None]
    rigs: dict[str, RigStatus]
    alerts: list[AlertPayload]
    stop_withheld: NotRequired[bool]
    candidates: NotRequired[dict[str, CandidateStatus]]
    estimate: NotRequired[Json]
    removals: NotRequired[list[Removal]]
    commands: NotRequired[dict[str, WithdrawCommand]]


class Summary(Status):
    """An experiment as the HTTP API lists it."""

    id: str
    title: str
    age_unit: str
    decision: Decision | None
    updated_at: str


class Details(Summary):
    """An experiment as the HTTP API shows it alone."""

    plan: Json
    design: Json
    started_at: str
    topics: NotRequired[dict[str, str]]
    seen: NotRequired[str]
    """An action that gives this is refused if what it rests on has changed since."""
    warnings: NotRequired[list[str]]
    """Only in the answer to a start."""


class TopicStatus(TypedDict):
    """A topic that a plan's `[[readings]]` name."""

    topic: str
    carries: Literal["readings", "ages"]
    units: list[str]
    heard: Literal["yes", "retained", "no"]
    heard_at: str | None
    awaited: bool
    """Whether a unit that is on test can have no reading until it is heard."""
    units_left_out: list[str]
    """The running units of which its messages have said nothing."""
    age: Decimal | None
    value: object
    note: str | None
    """This and `value` are None unless it carries the readings of just one unit."""


class UnheardTopics(TypedDict):
    """Those that are awaited."""

    count: int
    topics: list[str]
    """The first few."""


class MappedTopics(TypedDict):
    topics: list[TopicStatus]
    unheard: UnheardTopics


class ConflictingEvent(EventPayload):
    rig: str


class UnitStatus(TypedDict):
    group: str
    unit: str
    rig: str
    state: EventType | Literal["running"]
    age: Decimal
    after: Decimal | None
    reported_as: list[int]
    conflicts: list[ConflictingEvent]
    reading: NotRequired[Json | None]


class RoundPreview(TypedDict):
    """What an inspection round would record."""

    lines: list[str]
    query: str | None
    """A question about its age. If there is one, the round must be sent with `confirm`."""
    ends_the_test: bool
    seen: NotRequired[str]
    """As in `Details`."""
