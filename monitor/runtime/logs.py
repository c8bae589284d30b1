"""Logging to standard error: readable on a terminal, and one JSON object a line anywhere else."""

import logging
import sys
from collections.abc import Iterable

import structlog
from structlog.typing import Processor

from monitor.common import codec
from monitor.schema.settings import LogFormat
from monitor.store.chain import Entry

log = structlog.get_logger()


def configure(level: str, form: LogFormat) -> None:
    common: list[Processor] = [
        structlog.stdlib.add_log_level,
        structlog.processors.TimeStamper(fmt="iso", utc=True),
    ]
    render: list[Processor] = [structlog.processors.format_exc_info]
    if form == "text" or (form == "auto" and sys.stderr.isatty()):
        # repr_native_str: users' text must not pass for log lines or terminal codes.
        render += [structlog.dev.ConsoleRenderer(colors=sys.stderr.isatty(), repr_native_str=True)]
    else:
        render += [structlog.processors.JSONRenderer()]
    formatter = structlog.stdlib.ProcessorFormatter
    handler = logging.StreamHandler()
    handler.setFormatter(
        formatter(foreign_pre_chain=common, processors=[formatter.remove_processors_meta, *render])
    )
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.captureWarnings(True)
    logging.getLogger("monitor").setLevel(level.upper())
    logging.getLogger("mqtt").setLevel("CRITICAL")  # aiomqtt's: the daemon logs each cause itself
    logging.getLogger("apprise").propagate = False  # the notifier logs each failure itself
    structlog.configure(
        processors=[*common, formatter.wrap_for_formatter],
        logger_factory=structlog.stdlib.LoggerFactory(),
        cache_logger_on_first_use=True,
        wrapper_class=structlog.make_filtering_bound_logger(level),
    )


def committed(entries: Iterable[Entry]) -> None:
    """Log these entries of the audit log. Events are too many for any level but debug."""
    is_debugging = logging.getLogger("monitor").isEnabledFor(logging.DEBUG)
    for entry in entries:
        if entry.kind in ("plan", "decision", "action", "draw", "refusal", "alert"):
            _log_entry(entry)
        elif is_debugging:
            log.debug(
                entry.kind, experiment=entry.experiment, entry=entry.position, actor=entry.actor
            )


def _log_entry(entry: Entry) -> None:
    where = {"experiment": entry.experiment, "entry": entry.position}
    body = codec.loads(entry.body)
    match entry.kind:
        case "plan":
            log.info("experiment started", **where, size=float(body["design"]["size"]))
        case "decision":
            facts = {key: body[key] for key in ("action", "verdict", "revision", "reason")}
            write = log.warning if body["withdraws"] else log.info
            write("decision", **where, **facts)
        case "action":
            log.info(body["action"], **where, by=entry.actor, reason=body["reason"])
        case "draw":
            log.info("units drawn", **where, stage=body["stage"], units=body["units"])
        case "refusal":
            log.warning("message refused", **where, actor=entry.actor, reason=body["reason"])
        case "alert":
            facts = {key: body[key] for key in ("kind", "rig", "message")}
            write = log.warning if body["state"] == "raised" else log.info
            write(f"alert {body['state']}", **where, **facts)
