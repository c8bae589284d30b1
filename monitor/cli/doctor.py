"""`precede doctor`. It runs the checks in `diagnosis`, and goes on after any that fails.

The slow imports are inside the functions, so that help and errors of usage come quickly.
"""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import Annotated

import typer

from monitor.cli.diagnosis.findings import Diagnosis
from monitor.cli.options import AsJson, Config, Db, KeyFile, Prefix, Url, load_settings
from monitor.cli.output import print_json, say
from monitor.common import loops
from monitor.common.addresses import broker_url
from monitor.common.errors import BrokerError, UserError


def doctor(
    db: Db = None,
    url: Url = None,
    broker: Annotated[
        str | None, typer.Option(metavar="mqtt://HOST", help="The outside broker, if it has one.")
    ] = None,
    listen: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Or else the embedded one.")
    ] = None,
    key: KeyFile = None,
    prefix: Prefix = None,
    rig: Annotated[
        str | None,
        typer.Option(
            metavar="mqtt://RIG:PASSWORD@HOST", envvar="PRECEDE_RIG_URL", help="Send as this rig."
        ),
    ] = None,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Try the database, the broker and the daemon from end to end, and name what is wrong.

    Give it the daemon's settings. It adds one refused message to the audit log.
    """
    from sqlalchemy.exc import SQLAlchemyError

    from monitor.cli.diagnosis import broker as brokers
    from monitor.cli.diagnosis import daemon, storage
    from monitor.mqtt.connecting import SHARED_CLIENT_ID, keeps_ids_apart
    from monitor.store.database import Database, cause

    settings = load_settings(
        config, db=db, url=url, broker=broker, listen=listen, key=key, prefix=prefix
    )
    try:
        as_rig = broker_url(rig) if rig else None
    except ValueError as error:
        raise UserError(f"--rig {error}") from None
    findings: list[Diagnosis] = []
    # False if a login with the daemon's settings could discard what the broker holds for it.
    may_log_in = True

    def report(*found: Diagnosis) -> None:
        findings.extend(found)
        if as_json:
            return
        for finding in found:
            say(f"{finding.result:<8} {finding.part}: {finding.message}")

    @contextmanager
    def trying(part: str) -> Iterator[None]:
        """An error in the block becomes a finding about this part."""
        try:
            yield
        except (UserError, BrokerError, SQLAlchemyError, OSError) as error:
            report(Diagnosis("failed", part, cause(error)))

    async def try_the_broker() -> None:
        nonlocal may_log_in
        if not settings.broker:
            return
        may_log_in = await keeps_ids_apart(settings.broker)
        if may_log_in:
            async for finding in brokers.check(settings.broker, settings.prefix, as_rig):
                report(finding)
        else:
            report(
                Diagnosis(
                    "warning", "broker", f"not tried, as {SHARED_CLIENT_ID}. Events need --rig"
                )
            )

    with ExitStack() as resources:
        database = None
        with trying("database"):
            database = resources.enter_context(closing(Database(settings.db)))
            report(*storage.check_database(database))
            report(*storage.check_history(database, settings))
        with trying("key"):
            report(*storage.check_key(settings))
        with trying("certificate"):
            report(*storage.check_certificates(settings))
        with trying("broker"):
            loops.run(try_the_broker())
        with trying("daemon"):
            report(*daemon.check_http(settings, database))
        with trying("events"):
            if as_rig or may_log_in:
                report(*daemon.check_end_to_end(settings, as_rig, database))
    failed = dict.fromkeys(finding.part for finding in findings if finding.result == "failed")
    if as_json:
        print_json({"ok": not failed, "checks": [finding._asdict() for finding in findings]})
    if failed:
        raise UserError(f"something is wrong with: {', '.join(failed)}")
