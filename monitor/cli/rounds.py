"""`precede round`: one inspection of a rig."""

import sys
from decimal import Decimal
from typing import Annotated

import typer

from monitor.cli.client import Client, experiment_path
from monitor.cli.options import AsJson, By, Config, Seen, Url, age_option, person
from monitor.cli.output import print_experiment, print_json, say
from monitor.common.codec import Json
from monitor.common.errors import UserError
from monitor.schema.payloads import Details, RoundPreview


def _units_option(meaning: str) -> object:
    return typer.Option(metavar="UNIT", help=f"{meaning} Repeat it, or put commas between them.")


def round_(
    experiment: Annotated[str, typer.Argument(metavar="ID")],
    age: Annotated[Decimal | None, age_option("The rig's age now.")] = None,
    rig: Annotated[str | None, typer.Option(help="The rig, if there are several.")] = None,
    failed: Annotated[list[str] | None, _units_option("A unit that you found failed.")] = None,
    withdrawn: Annotated[
        list[str] | None, _units_option("One that you took off while it still worked.")
    ] = None,
    other_cause: Annotated[
        list[str] | None, _units_option("One that is dead from a cause that is not under test.")
    ] = None,
    undo: Annotated[bool, typer.Option("--undo", help="Undo the rig's last round.")] = False,
    yes: Annotated[
        bool, typer.Option("--yes", help="Ask nothing, even about an age that jumps.")
    ] = False,
    reason: Annotated[str, typer.Option(help="A note for the audit log.")] = "",
    seen: Seen = None,
    by: By = None,
    url: Url = None,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Record an inspection: these units failed or came off, and the rest were working."""
    client, path = Client.configured(config, url), experiment_path(experiment)
    body: Json = {"by": person(by), "reason": reason, "rig": rig, "age": age}
    if undo:
        if failed or withdrawn or other_cause:
            raise UserError("--undo takes out the whole round, so name no units")
        body["action"] = "undo-round"
    elif age is None:
        raise UserError("give the rig's age with --age")
    else:
        body |= {"action": "round", "failed": _split(failed), "withdrawn": _split(withdrawn)}
        body["other_cause"] = _split(other_cause)
        preview: RoundPreview = client.call(f"{path}/rounds/preview", body)
        _agree(preview, may_ask=sys.stdin.isatty() and not as_json, is_agreed=yes, says=not as_json)
        body["confirm"] = yes or preview["query"] is not None
        if not (seen or as_json):  # what has just been printed is what is recorded
            seen = preview.get("seen")
    if seen:
        body["seen"] = seen
    details: Details = client.call(f"{path}/actions", body)
    if as_json:
        print_json(details)
    else:
        say("The round is undone.\n" if undo else "Recorded.\n")
        print_experiment(details)


def _split(names: list[str] | None) -> list[str]:
    return [name.strip() for given in names or () for name in given.split(",") if name.strip()]


def _agree(preview: RoundPreview, may_ask: bool, is_agreed: bool, says: bool) -> None:
    """Raises `UserError` unless it is to be recorded."""
    query = preview["query"]
    if query and not (is_agreed or may_ask):
        raise UserError(f"{query} If it is right, add --yes.")
    if says:
        say("\n".join(preview["lines"]))
    question = f"{query} Record it?" if query else "Record it?"
    if may_ask and not is_agreed and not typer.confirm(question, default=not query):
        raise UserError("nothing was recorded")
