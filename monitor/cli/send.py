"""`precede send`: the rig client, for rigs that are shell scripts."""

import json
import logging
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any, cast

import typer

from monitor.cli.options import AsJson, Broker, Config, Prefix, age_option, load_settings
from monitor.cli.output import complain, print_json, say, warn
from monitor.common import checks, codec
from monitor.common.codec import Json
from monitor.common.errors import UserError
from monitor.rig import Rig
from monitor.rig.spool import Earlier
from monitor.schema.events import MAX_MESSAGE_BYTES

UNDELIVERED = 3
"""The exit code when messages are safe in the spool, but have no receipt yet."""

_EVENT_TYPES = ("failure", "withdrawal", "alive")
_REFUSALS_NAMED = 5


def send(
    experiment: Annotated[str, typer.Argument(metavar="ID")],
    rig: Annotated[str, typer.Option(envvar="PRECEDE_RIG", help="This rig's name.")],
    what: Annotated[
        str | None,
        typer.Argument(
            metavar="[WHAT]",
            help="failure, withdrawal or alive; a message in JSON; or - for one on each line of "
            "standard input. Leave it out to deliver the spool and hear the decision.",
        ),
    ] = None,
    age: Annotated[Decimal | None, age_option("The age.")] = None,
    group: Annotated[
        list[str] | None, typer.Option(help="The group: once, or once for each unit.")
    ] = None,
    unit: Annotated[
        list[str] | None, typer.Option(help="The unit. Repeat it for several at one age.")
    ] = None,
    after: Annotated[Decimal | None, age_option("When it was last seen working.")] = None,
    on_stop: Annotated[
        str | None,
        typer.Option(metavar="COMMAND", help="Run on a stop, with the decision as its input."),
    ] = None,
    wait: Annotated[
        float, typer.Option(metavar="SECONDS", min=0, help="How long to wait for receipts.")
    ] = 10,
    spool: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            envvar="PRECEDE_SPOOL",
            help="Where messages wait.",
            show_default="in your state folder",
        ),
    ] = None,
    replaces: Annotated[
        int | None, typer.Option(metavar="SEQ", help="The refused message that this one mends.")
    ] = None,
    earlier: Annotated[
        str | None,
        typer.Option(metavar="forget|resend", help="If the spool has served this id before."),
    ] = None,
    broker: Broker = None,
    prefix: Prefix = None,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Report events as a rig: numbered, kept on disk, and sent until the daemon has them."""
    settings = load_settings(config, broker=broker, prefix=prefix)
    events = _events_given(what, age, group or [], unit or [], after)
    if replaces is not None and events is None:
        raise UserError("--replaces needs the one message that mends the refused one")
    streaming = what == "-"
    if not streaming:  # the client's log is silenced, as the outcome is reported once, at the end
        logging.getLogger("monitor.rig").addHandler(logging.NullHandler())
    callbacks = _RigCallbacks(on_stop, streaming, as_json)
    with _as_user_error():
        client = Rig(
            experiment,
            rig,
            settings.rig_broker,
            spool=spool,
            prefix=settings.prefix,
            on_stop=callbacks.on_decision,
            on_continue=callbacks.on_decision,
            on_withdraw=callbacks.on_withdraw,
            on_receipt=callbacks.on_receipt,
            earlier=cast(Earlier | None, earlier),  # the client refuses any other text
        )
    try:
        if streaming:
            _send_standard_input(client)
        elif events is not None:
            with _as_user_error():
                client.send(events, replaces=replaces)
        flushed = client.flush(wait)
        pending, trouble = client.pending, client.trouble
        unmended = [str(receipt["seq"]) for receipt in client.refused]
    finally:
        client.close(0)
    receipts, commands = callbacks.receipts, callbacks.commands
    if as_json:
        print_json(
            {
                "receipts": receipts,
                "pending": pending,
                "decision": client.decision,
                "commands": commands,
            }
        )
    elif flushed and not (receipts or streaming or commands or client.decision):
        say("Nothing was waiting, and there is no decision yet.")
    _raise_unless_all_counted(receipts)
    if unmended:
        numbers = ", ".join(unmended[:_REFUSALS_NAMED])
        warn(f"seq {numbers} was refused earlier, and has not been mended")
    if not flushed and (pending or events is None):
        kept = f"{pending} in the spool, for the next `precede send`"
        complain(f"not delivered: {kept}; {trouble or 'no answer in time'}")
        raise typer.Exit(UNDELIVERED)


class _RigCallbacks:
    """Prints what the daemon says as it comes, and keeps it for the report at the end."""

    def __init__(self, stop_command: str | None, streaming: bool, as_json: bool) -> None:
        self._stop_command, self._streaming, self._as_json = stop_command, streaming, as_json
        self.receipts: list[Json] = []
        self.commands: list[Json] = []

    def on_decision(self, decision: Json) -> None:
        if not self._as_json:
            say(f"{decision['action']}: {decision['reason']}")
        if self._stop_command and decision["action"] == "stop":
            finished = subprocess.run(
                self._stop_command,
                shell=True,
                input=json.dumps(decision).encode(),
                stdout=sys.stderr if self._as_json else None,  # standard output is for the JSON
            )
            if finished.returncode:
                warn(f"the --on-stop command exited with {finished.returncode}")

    def on_withdraw(self, command: Json) -> None:
        self.commands.append(command)
        if not self._as_json:
            say(f"withdraw: {', '.join(command['units'])} of {command['group']}")

    def on_receipt(self, receipt: Json) -> None:
        # A stream can run for months, so only its receipts that show trouble are kept.
        if not (self._streaming and receipt["counted"]):
            self.receipts.append(receipt)
        if not (self._as_json or self._streaming or receipt["status"] == "refused"):
            say(f"seq {receipt['seq']}: {receipt['status']}")


@contextmanager
def _as_user_error(where: str = "") -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise UserError(f"{where}{error}") from None


def _events_given(
    what: str | None,
    age: Decimal | None,
    groups: list[str],
    units: list[str],
    after: Decimal | None,
) -> list[Json] | None:
    """The message that the arguments describe, or None if they describe none."""
    if what in _EVENT_TYPES:
        if age is None:
            raise UserError("--age is missing")
        if len(groups) == 1 and units:
            groups = groups * len(units)
        if len(groups) != len(units):
            raise UserError("give --unit with --group: one group, or one for each unit")
        event: Json = {"type": what, "age": age}
        if after is not None:
            event["after"] = after
        if not units:
            return [event]
        pairs = zip(groups, units, strict=True)
        return [event | {"group": group, "unit": unit} for group, unit in pairs]
    if what and what != "-" and not what.lstrip().startswith(("{", "[")):
        raise UserError(f"send {', '.join(_EVENT_TYPES)}, JSON or -, not {checks.quoted(what)}")
    if groups or units or age is not None or after is not None:
        raise UserError(
            f"--age, --group, --unit and --after go with one of {', '.join(_EVENT_TYPES)}"
        )
    if what is None or what == "-":
        return None
    with _as_user_error():
        return _parsed(what.encode(errors="replace"))


def _parsed(text: bytes) -> list[Any]:
    try:
        given = codec.parse(text)
    except ValueError as error:
        raise ValueError(f"the message is not valid JSON: {error}") from None
    return given if isinstance(given, list) else [given]


def _send_standard_input(client: Rig) -> None:
    """Send a message for each line, and stop at the first bad one.

    That line may have held a failure. Later messages would then vouch for a unit that is dead.
    """
    lines = iter(lambda: sys.stdin.buffer.readline(MAX_MESSAGE_BYTES + 1), b"")
    for number, line in enumerate(lines, 1):
        with _as_user_error(f"line {number}, and those after it, were not taken: "):
            if len(line) > MAX_MESSAGE_BYTES:
                raise ValueError(f"it is past the limit of {MAX_MESSAGE_BYTES:,} bytes")
            if line.strip():
                client.send(_parsed(line))


def _raise_unless_all_counted(receipts: list[Json]) -> None:
    for receipt in receipts:
        if receipt["status"] == "refused":
            raise UserError(
                f"seq {receipt['seq']} was refused: {receipt['reason']}. The test cannot go past "
                f"it until it is mended with --replaces {receipt['seq']}"
            )
    for receipt in receipts:
        if not receipt["counted"]:
            raise UserError(f"seq {receipt['seq']} is stored, but: {receipt['reason']}")
