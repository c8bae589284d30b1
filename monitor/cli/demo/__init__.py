"""`precede demo`: a real daemon, with the simulated rigs of `rig` and the scripts of `stories`."""

import sys
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from monitor import daemon
from monitor.cli.client import Client
from monitor.cli.demo import stories
from monitor.cli.output import print_json, say
from monitor.common.addresses import Address
from monitor.common.errors import UserError
from monitor.review.verify import verify
from monitor.schema.settings import Settings
from monitor.store import queries

_PAUSE_SECONDS = 0.3
"""Between two events, so that a person can follow them."""


def _usual_or_free(address: Address) -> str:
    """This address if it can be bound, or else port 0, which asks for any free port."""
    with suppress(UserError), daemon.bind(address, ""):
        return str(address)
    return f"{address.host}:0"


async def run_demo(
    db: str | None, http: str | None, listen: str | None, keep_serving: bool, as_json: bool
) -> None:
    """It takes no settings from the environment, so it cannot write to a lab's real database."""

    def tell(text: str) -> None:
        if not as_json:
            say(text)

    stop, usual = daemon.stop_signal(), Settings()
    with TemporaryDirectory(prefix="precede-demo-") as folder:
        chosen = {
            "db": db or str(Path(folder, "demo.db")),
            "key": str(Path(folder, "checkpoint.key")),
            "http": http or _usual_or_free(usual.http),
            "listen": listen or _usual_or_free(usual.listen),
        }
        async with daemon.running(Settings.parse(chosen)) as running:
            if await running.database.read(queries.states):
                raise UserError(
                    f"{running.database.name} has experiments: the demo needs a new one"
                )
            tell(f"Page and API: {running.url}   MQTT: {running.mqtt}\n")
            pause = _PAUSE_SECONDS if sys.stdout.isatty() else 0
            narrator = stories.Narrator(Client(running.url), running.mqtt, tell, pause)
            decisions = []
            for story in (stories.fluid, stories.two_ovens, stories.real_lab):
                decisions.append(await story(narrator))
                tell("")
            report = await running.database.read(verify)
            if report.problems:
                raise UserError(f"the audit log does not verify: {report.problems[0]['problem']}")
            tell(f"The audit log verifies: {report.summary}")
            if keep_serving:
                tell(f"   precede audit verify --db {running.database.name}\n")
                await stories.your_turn(narrator)
                tell(f"\nServing at {running.url} until Ctrl-C.")
            if as_json:
                where = {"url": running.url, "mqtt": str(running.mqtt), "db": running.database.name}
                print_json(where | {"decisions": decisions, "audit_ok": True})
            if keep_serving:
                await stop.wait()
