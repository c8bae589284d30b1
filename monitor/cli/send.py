"""`precede send`: the rig client, for rigs that are shell scripts."""

import json
import logging
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any

import typer

from monitor.cli.options import AsJson, Broker, Config, Prefix, age_option, load_settings
from monitor.cli.output import complain, print_json, say, warn
from monitor.common import checks, codec
from monitor.common.codec import Json
from monitor.common.errors import UserError
from monitor.rig import Rig
from monitor.schema.events import MAX_MESSAGE_BYTES

UNDELIVERED = 3
"""The exit code when messages are safe in the spool, but have no receipt yet."""

_TYPES = ("failure", "withdrawal", "alive")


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
    settings, receipts = load_settings(config, broker=broker, prefix=prefix), list[Json]()
    events = _events(what, age, group or [], unit or [], after)
    if replaces is not None and events is None:
        raise UserError("--replaces needs the one message that mends the refused one")
    streaming, commands = what == "-", list[Json]()
    if not streaming:  # the outcome is told once, at the end
        logging.getLogger("monitor.rig").addHandler(logging.NullHandler())

    def heard(decision: Json) -> None:
        if not as_json:
            say(f"{decision['action']}: {decision['reason']}")
        if on_stop and decision["action"] == "stop":
            told = json.dumps(decision).encode()
            output = sys.stderr if as_json else None
            if code := subprocess.run(on_stop, shell=True, input=told, stdout=output).returncode:
                warn(f"the --on-stop command exited with {code}")

    def commanded(command: Json) -> None:
        commands.append(command)
        if not as_json:
            say(f"withdraw: {', '.join(command['units'])} of {command['group']}")

    def receipted(receipt: Json) -> None:
        if not (streaming and receipt["counted"]):
            receipts.append(receipt)
        if not (as_json or streaming or receipt["status"] == "refused"):
            say(f"seq {receipt['seq']}: {receipt['status']}")

    options: Json = {"on_stop": heard, "on_continue": heard, "on_receipt": receipted}
    options |= {
        "on_withdraw": commanded,
        "spool": spool,
        "prefix": settings.prefix,
        "earlier": earlier,
    }
    with _as_user_error():
        client = Rig(experiment, rig, settings.rig_broker, **options)
    try:
        if streaming:
            _stream(client)
        elif events is not None:
            with _as_user_error():
                client.send(events, replaces=replaces)
        flushed, pending, trouble = client.flush(wait), client.pending, client.trouble
        unmended = [str(receipt["seq"]) for receipt in client.refused]
    finally:
        client.close(0)
    if as_json:
        heard_of = {"decision": client.decision, "commands": commands}
        print_json({"receipts": receipts, "pending": pending} | heard_of)
    elif flushed and not (receipts or streaming or commands or client.decision):
        say("Nothing was waiting, and there is no decision yet.")
    _complain(receipts)
    if unmended:
        warn(f"seq {', '.join(unmended[:5])} was refused earlier, and has not been mended")
    if not flushed and (pending or events is None):
        kept = f"{pending} in the spool, for the next `precede send`"
        complain(f"not delivered: {kept}; {trouble or 'no answer in time'}")
        raise typer.Exit(UNDELIVERED)


@contextmanager
def _as_user_error(where: str = "") -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise UserError(f"{where}{error}") from None


def _events(
    what: str | None,
    age: Decimal | None,
    groups: list[str],
    units: list[str],
    after: Decimal | None,
) -> Any:
    if what in _TYPES:
        if age is None:
            raise UserError("--age is missing")
        if len(groups) not in (min(len(units), 1), len(units)):
            raise UserError("give --unit with --group: one group, or one for each unit")
        event = {"type": what, "age": age} | ({} if after is None else {"after": after})
        pairs = zip(groups * len(units), units, strict=False)
        return [event | {"group": group, "unit": unit} for group, unit in pairs] or [event]
    if what and what != "-" and not what.lstrip().startswith(("{", "[")):
        raise UserError(f"send {', '.join(_TYPES)}, JSON or -, not {checks.quoted(what)}")
    if groups or units or age is not None or after is not None:
        raise UserError(f"--age, --group, --unit and --after go with one of {', '.join(_TYPES)}")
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


def _stream(client: Rig) -> None:
    """Ends at a bad line: it may have held a failure, and those after it would vouch without it."""
    lines = iter(lambda: sys.stdin.buffer.readline(MAX_MESSAGE_BYTES + 1), b"")
    for number, line in enumerate(lines, 1):
        with _as_user_error(f"line {number}, and those after it, were not taken: "):
            if len(line) > MAX_MESSAGE_BYTES:
                raise ValueError(f"it is past the limit of {MAX_MESSAGE_BYTES:,} bytes")
            if line.strip():
                client.send(_parsed(line))


def _complain(receipts: list[Json]) -> None:
    for receipt in receipts:
        if receipt["status"] == "refused":
            raise UserError(
                f"seq {receipt['seq']} was refused: {receipt['reason']}. Later messages vouch for "
                f"nothing until it is mended with --replaces {receipt['seq']}"
            )
    for receipt in receipts:
        if not receipt["counted"]:
            raise UserError(f"seq {receipt['seq']} is stored, but: {receipt['reason']}")
