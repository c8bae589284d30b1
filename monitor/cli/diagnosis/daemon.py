"""Checks of the running daemon, over HTTP and as a rig."""

import json
import threading
from collections.abc import Iterator
from contextlib import suppress
from hashlib import sha256
from itertools import count
from queue import Empty, SimpleQueue
from secrets import token_hex

from monitor import __version__
from monitor.cli.client import Client
from monitor.cli.diagnosis.findings import Diagnosis
from monitor.common import codec
from monitor.common.addresses import BrokerUrl
from monitor.common.errors import UserError
from monitor.common.shares import all_of
from monitor.review.checkpoints import Checkpoint
from monitor.rig.link import BrokerConnection
from monitor.schema.payloads import Receipt
from monitor.schema.settings import Settings
from monitor.store import notes, queries
from monitor.store.database import Database

_TIMEOUT_SECONDS = 5


def check_http(settings: Settings, database: Database | None) -> Iterator[Diagnosis]:
    client = Client(settings.daemon_url, settings.token, settings.ca)
    version = client.call("/healthz")["version"]
    state = client.call("/readyz", tolerate=503)
    for part, trouble in state.items():
        if isinstance(trouble, str) and trouble != "ok":
            yield Diagnosis("failed", "daemon", f"its {part}: {trouble}")
    if state["ready"]:
        role = "serving" if state.get("serving", True) else "standing by"
        yield Diagnosis("ok", "daemon", f"{client.url} is ready, and {role}")
    if version != __version__:
        yield Diagnosis("warning", "daemon", f"it is {version}, and this command is {__version__}")
    try:
        signed: Checkpoint = client.call("/api/checkpoint")
    except UserError as error:
        yield Diagnosis("warning", "checkpoints", f"none could be had: {error}")
        return
    yield Diagnosis("ok", "checkpoints", f"entry {signed['position']:,} is signed")
    if database:
        with database.reading() as db:
            if signed["database"] != queries.read_head(db).id:
                yield Diagnosis(
                    "failed", "daemon", f"it serves another database than {database.name}"
                )


def check_end_to_end(
    settings: Settings, rig: BrokerUrl | None, database: Database | None
) -> Iterator[Diagnosis]:
    """Send each share a message for an experiment that does not exist.

    The daemon refuses it, logs the refusal and sends a receipt. That tries the whole path of an
    event without touching any experiment.
    """
    name = rig.username if rig and rig.username else "doctor"
    shares = settings.share.of
    if database:
        with database.reading() as db:
            shares = notes.shares(db)
    for share in all_of(shares):
        made_up_ids = (f"precede-doctor-{number}" for number in count(1))
        experiment = next(filter(share.holds, made_up_ids))
        topic = f"{settings.prefix}/{experiment}"
        try:
            receipt = _send_ping(rig or settings.rig_broker, topic, name)
        except UserError as error:
            if rig or settings.broker or "refused the connection" not in str(error):
                raise
            yield Diagnosis("warning", "events", "not tried, as a rig needs a login: give --rig")
            return
        which = f" for share {share}" if share.of > 1 else ""
        if receipt is None:
            yield Diagnosis(
                "failed",
                "events",
                f"no receipt came{which}. Is a daemon serving this broker with the prefix "
                f"{settings.prefix}, and may {name} write {topic}/events/{name} and read "
                f"{topic}/receipts/{name}?",
            )
        elif database and _is_logged_elsewhere(database, receipt):
            yield Diagnosis("failed", "events", f"a daemon answered, but not from {database.name}")
        else:
            yield Diagnosis("ok", "events", f"a message{which} was committed, and its receipt came")


def _is_logged_elsewhere(database: Database, receipt: Receipt) -> bool:
    """Whether the receipt names an entry that this database does not have."""
    if not receipt["entry"]:
        return False
    with database.reading() as db:
        found = queries.entries(db, after=receipt["entry"] - 1, limit=1)
        return all(codec.loads(entry.body).get("sha256") != receipt["sha256"] for entry in found)


def _send_ping(broker: BrokerUrl, topic: str, rig: str) -> Receipt | None:
    """Gives its receipt, or None if none comes in time."""
    payload = json.dumps({"type": "ping", "id": token_hex(8)}).encode()
    receipts, changed = SimpleQueue[bytes](), threading.Event()

    def hear(_topic: str, body: bytes, _retained: bool) -> None:
        with suppress(ValueError, LookupError, TypeError):  # anybody may publish there
            if json.loads(body)["sha256"] == sha256(payload).hexdigest():
                receipts.put(body)

    link = BrokerConnection(broker, [f"{topic}/receipts/{rig}"], hear, changed.set)
    link.open()
    try:
        if not changed.wait(_TIMEOUT_SECONDS) or link.lost:
            raise UserError(link.lost or f"{broker!r} does not answer")
        link.publish(f"{topic}/events/{rig}", payload)
        receipt: Receipt = json.loads(receipts.get(timeout=_TIMEOUT_SECONDS))
        return receipt
    except Empty:
        return None
    finally:
        link.close()
