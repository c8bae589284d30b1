"""Messages that are published straight after a commit, and again on every connection."""

import msgspec
from msgspec import Struct

from monitor.common import codec
from monitor.schema.payloads import WithdrawCommand


class Notice(Struct, frozen=True, gc=False):
    """A message to publish after the commit. It needs no outbox: a status, with its commands, is
    published again on every connection, and a rig that misses a receipt sends its event again."""

    experiment: str
    channel: str
    payload: str


class _StoredStatus(msgspec.Struct):
    """The part of a status that publishing depends on. The rest is skipped, which is quicker."""

    commands: dict[str, msgspec.Raw] = {}
    stop_withheld: bool = False


_DECODER = msgspec.json.Decoder(_StoredStatus)


def status_notices(name: str, status: str, commands: dict[str, WithdrawCommand]) -> list[Notice]:
    """A status, and the commands in it for the rigs whose names are known."""
    notices = [Notice(name, "status", status)]
    for rig, command in commands.items():
        if rig:
            notices.append(Notice(name, f"commands/{rig}", codec.dumps(command)))
    return notices


def stored_notices(name: str, status: str) -> list[Notice]:
    """The same from the database. Empty if the status there is damaged."""
    try:
        stored = _DECODER.decode(status)
    except (msgspec.DecodeError, TypeError):
        return []
    commands = {rig: codec.loads(bytes(raw).decode()) for rig, raw in stored.commands.items()}
    return status_notices(name, status, commands)


def is_withheld(status: str) -> bool:
    """Whether the decision that goes with a stored status must not be published."""
    try:
        return _DECODER.decode(status).stop_withheld
    except (msgspec.DecodeError, TypeError):
        return True  # it is published when the status has been written again
