"""`precede replay`: a file of units, sent to a daemon through one rig client for each rig."""

import logging
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from decimal import Decimal
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated, TypedDict

import typer

from monitor.cli.bundles import file_hints, print_understood, studied, takes
from monitor.cli.client import Client, experiment_path
from monitor.cli.options import (
    AsJson,
    Broker,
    Config,
    DataFile,
    Prefix,
    Running,
    Url,
    load_settings,
    read_plan,
)
from monitor.cli.output import print_json, say
from monitor.common.codec import Json
from monitor.common.errors import UserError
from monitor.fold.wording import plural
from monitor.offline import playing
from monitor.offline.study import AnalysisRequest
from monitor.rig import Rig
from monitor.schema.payloads import Details
from monitor.schema.plan import Plan
from monitor.tables.model import Hints

_LONGEST_SLEEP_SECONDS = 1e8
"""`time.sleep` overflows on the wait that a tiny --speed can ask for."""


class _ReplayReport(TypedDict):
    messages: int
    age: Decimal
    decision: Json | None


@takes(hints=file_hints)
def replay(
    file: DataFile,
    hints: Hints,
    experiment: Annotated[
        str | None, typer.Argument(metavar="[ID]", help="A started experiment.")
    ] = None,
    plan: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Its plan, to save asking the daemon.")
    ] = None,
    rig: Annotated[str, typer.Option(help="The rig's name, if the plan has no rigs.")] = "replay",
    speed: Annotated[
        float, typer.Option(min=0, help="Age per second. 0 is as fast as the daemon answers.")
    ] = 0,
    to_the_end: Annotated[bool, typer.Option("--to-the-end", help="Go on after a stop.")] = False,
    running: Running = False,
    wait: Annotated[
        float, typer.Option(metavar="SECONDS", min=0, help="How long to wait for a receipt.")
    ] = 30,
    broker: Broker = None,
    prefix: Prefix = None,
    url: Url = None,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Play a file over MQTT as its rigs would have, until the daemon says stop."""
    if plan:
        known_plan = read_plan(plan)
    elif experiment:
        details: Details = Client.configured(config, url).call(experiment_path(experiment))
        known_plan = Plan.parse(details["plan"])
    else:
        raise UserError("name the experiment, or give its --plan")
    study = studied(file, hints, AnalysisRequest(known_plan), running, experiment)
    with study.naming_the_file():
        steps = playing.steps(study.plan, study.units)
    if not as_json:
        print_understood(study)
    settings = load_settings(config, broker=broker, prefix=prefix)
    # The client's log is silenced, as any trouble is reported here as an error.
    logging.getLogger("monitor.rig").addHandler(logging.NullHandler())
    replayer = _Replayer(wait)
    with TemporaryDirectory() as folder, ExitStack() as clients:
        try:
            for number, place in enumerate(study.plan.layout):
                client = Rig(
                    study.plan.id,
                    place or rig,
                    settings.rig_broker,
                    spool=Path(folder, str(number)),
                    prefix=settings.prefix,
                    on_withdraw=replayer.commands.append,
                    on_receipt=replayer.receipts.append,
                )
                clients.callback(client.close, 0)
                replayer.rigs[place] = client
            report = replayer.play(steps, speed, to_the_end)
        except ValueError as error:
            raise UserError(str(error)) from None
    if as_json:
        print_json({**report, "read": study.understood()})
        return
    decision = report["decision"]
    say(f"\nSent {plural(report['messages'], 'message')}, up to {study.plan.at(report['age'])}.")
    say(f"{decision['action']}: {decision['reason']}" if decision else "There is no verdict yet.")


class _Replayer:
    """Sends one message at a time, and waits for its receipt before the next."""

    def __init__(self, wait: float) -> None:
        self._wait = wait
        self.rigs: dict[str, Rig] = {}
        self.receipts: list[Json] = []
        self.commands: list[Json] = []

    def play(
        self, steps: Iterable[playing.MessagesAtAge], speed: float, to_the_end: bool
    ) -> _ReplayReport:
        any_rig = next(iter(self.rigs.values()))
        decision = self._wait_for_daemon(any_rig)  # the test may have stopped already
        began = time.monotonic()
        messages_sent, age_reached = 0, Decimal(0)
        for step in steps:
            if decision and decision["action"] == "stop" and not to_the_end:
                break
            if speed:
                seconds_until_due = began + float(step.age) / speed - time.monotonic()
                time.sleep(min(max(seconds_until_due, 0), _LONGEST_SLEEP_SECONDS))
            for message in step.messages:
                rig = self.rigs[message.rig]
                rig.send(self._with_drawn_units_withdrawn(message.events))
                decision = self._wait_for_daemon(rig)
            messages_sent, age_reached = len(self.receipts), step.age
        return {"messages": messages_sent, "age": age_reached, "decision": decision}

    def _with_drawn_units_withdrawn(self, events: list[Json]) -> Iterator[Json]:
        """A unit that the daemon has drawn ends as a withdrawal, whatever the file says of it."""
        drawn = {(command["group"], unit) for command in self.commands for unit in command["units"]}
        for event in events:
            group, unit = event.get("group"), event.get("unit")
            if (group, unit) in drawn:
                yield {"group": group, "unit": unit, "age": event["age"], "type": "withdrawal"}
            else:
                yield event

    def _wait_for_daemon(self, rig: Rig) -> Json | None:
        """Wait until all that the rig has sent is counted. Gives the decision, if there is one."""
        if not rig.flush(self._wait):
            raise UserError(rig.trouble or "the daemon did not answer in time")
        if self.receipts and not self.receipts[-1]["counted"]:
            raise UserError(f"the daemon did not count a message: {self.receipts[-1]['reason']}")
        return rig.decision
