"""`precede replay`."""

import logging
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from decimal import Decimal
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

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
from monitor.schema.plan import Plan
from monitor.tables.model import Hints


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
        found = read_plan(plan)
    elif experiment:
        found = Plan.parse(Client.configured(config, url).call(experiment_path(experiment))["plan"])
    else:
        raise UserError("name the experiment, or give its --plan")
    study = studied(file, hints, AnalysisRequest(found), running, experiment)
    with study.naming_the_file():
        steps = playing.steps(study.plan, study.units)
    if not as_json:
        print_understood(study)
    settings, receipts = load_settings(config, broker=broker, prefix=prefix), list[Json]()
    logging.getLogger("monitor.rig").addHandler(logging.NullHandler())
    with TemporaryDirectory() as folder, ExitStack() as opened:
        rigs, commands = {}, list[Json]()
        try:
            for k, place in enumerate(study.plan.layout):
                rigs[place] = client = Rig(
                    study.plan.id,
                    place or rig,
                    settings.rig_broker,
                    spool=Path(folder, str(k)),
                    prefix=settings.prefix,
                    on_withdraw=commands.append,
                    on_receipt=receipts.append,
                )
                opened.callback(client.close, 0)
            player = _Replayer(rigs, receipts, commands, wait)
            report = player.play(steps, speed, to_the_end)
        except ValueError as error:
            raise UserError(str(error)) from None
    if as_json:
        print_json(report | {"read": study.understood()})
        return
    decision = report["decision"]
    say(f"\nSent {plural(report['messages'], 'message')}, up to {study.plan.at(report['age'])}.")
    say(f"{decision['action']}: {decision['reason']}" if decision else "There is no verdict yet.")


class _Replayer:
    def __init__(
        self, rigs: Mapping[str, Rig], receipts: list[Json], commands: list[Json], wait: float
    ) -> None:
        self._rigs, self._receipts, self._commands, self._wait = rigs, receipts, commands, wait

    def _obey(self, events: list[Json]) -> Iterator[Json]:
        """A unit that the daemon has drawn ends as a withdrawal, whatever the file says of it."""
        drawn = {
            (command["group"], unit) for command in self._commands for unit in command["units"]
        }
        for event in events:
            if (event.get("group"), event.get("unit")) in drawn:
                yield {name: event[name] for name in ("group", "unit", "age")} | {
                    "type": "withdrawal"
                }
            else:
                yield event

    def _settle(self, rig: Rig) -> Json | None:
        if not rig.flush(self._wait):
            raise UserError(rig.trouble or "the daemon did not answer in time")
        for receipt in (receipt for receipt in self._receipts[-1:] if not receipt["counted"]):
            raise UserError(f"the daemon did not count a message: {receipt['reason']}")
        return rig.decision

    def play(self, steps: Iterable[playing.TimedMessage], speed: float, to_the_end: bool) -> Json:
        decision, began = self._settle(next(iter(self._rigs.values()))), time.monotonic()
        report: Json = {"messages": 0, "age": Decimal(0)}
        for age, messages in steps:
            if decision and decision["action"] == "stop" and not to_the_end:
                break
            if speed:
                time.sleep(min(max(began + float(age) / speed - time.monotonic(), 0), 1e8))
            for place, events in messages:
                self._rigs[place].send(self._obey(events))
                decision = self._settle(self._rigs[place])
            report = {"messages": len(self._receipts), "age": age}
        return report | {"decision": decision}
