"""Checks of the database, the signing key and the certificates. They write nothing."""

import shutil
import stat
import sys
import time
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from itertools import islice
from pathlib import Path

from cryptography import x509
from sqlalchemy import Connection

from monitor.cli.diagnosis.findings import Diagnosis
from monitor.common import tls
from monitor.common.errors import UserError
from monitor.fold.wording import plural
from monitor.review import checkpoints
from monitor.schema.settings import Settings
from monitor.store import fitness, notes, queries
from monitor.store.database import Database

_MIB = 1024 * 1024
_LOW_SPACE_BYTES = 1024 * _MIB
_LOSSES_ALLOWED_PER_MINUTE = 2
_UNHEARD_SHOWN = 5
_CLOCK_SKEW_ALLOWED = timedelta(seconds=5)
_EXPIRY_WARNING_DAYS = 30
_NETWORK_FILE_SYSTEMS = ("nfs", "cifs", "smb", "9p", "fuse.sshfs")
_POSTGRES_SETTINGS = {
    "fsync": ("on", "a power cut would lose acknowledged events"),
    "full_page_writes": ("on", "a power cut could damage the database"),
    "server_encoding": ("UTF8", "some names could not be stored"),
    "transaction_read_only": ("off", "nothing can be stored"),
}
"""The value that each should have, and the harm if it has another."""


def check_database(database: Database) -> Iterator[Diagnosis]:
    with database.reading() as db:
        head, running = queries.read_head(db), queries.count_running(db)
        held = f"{head.position:,} entries and {plural(running, 'running experiment')}"
        yield Diagnosis("ok", "database", f"{database.name} has {held}")
        if queries.hash_at(db, head.position) != head.hash:
            yield Diagnosis("failed", "database", "the log is damaged: run precede audit verify")
        if database.is_sqlite:
            troubles = list(_check_disk(Path(database.location)))
            yield from troubles
            if not troubles:
                yield Diagnosis("ok", "disk", "it is local, and has room")
        else:
            yield from _check_postgres(db)


def check_history(database: Database, settings: Settings) -> Iterator[Diagnosis]:
    """What the log shows of the daemons that have served it."""
    with database.reading() as db:
        signer = notes.last(db, *notes.STARTS).get("signer")
        path = checkpoints.key_path(settings.key)
        if signer and path.exists() and signer != checkpoints.Key(path).fingerprint:
            yield Diagnosis("failed", "key", f"the last daemon to serve had another, {signer}")
        losses = notes.count_since(db, "broker lost", time.time() - 60)
        if losses > _LOSSES_ALLOWED_PER_MINUTE:
            last = notes.last(db, "broker lost").get("note", "the connection was lost")
            why = f"The last time, {last}. The broker's log may say more"
            yield Diagnosis("failed", "broker", f"it was lost {losses} times in a minute. {why}")
        for name, topics in islice(queries.unheard_routes(db).items(), _UNHEARD_SHOWN):
            why = f"If it has begun, may the daemon read {topics[0]}?"
            yield Diagnosis("warning", "readings", f"none has come for {name}. {why}")
        fitness.check_in_use(db)


def _check_disk(path: Path) -> Iterator[Diagnosis]:
    free = shutil.disk_usage(path).free
    if free < _LOW_SPACE_BYTES:
        yield Diagnosis("warning", "disk", f"only {free // _MIB} MiB are free for the database")
    kind = _file_system_of(path)
    if kind.startswith(_NETWORK_FILE_SYSTEMS):
        yield Diagnosis("failed", "disk", f"SQLite is not safe on a network disk ({kind})")
    if kind in ("tmpfs", "ramfs"):
        yield Diagnosis("warning", "disk", "the database is in memory: a reboot would lose it")


def _file_system_of(path: Path) -> str:
    """The type of the innermost mount that holds it. Empty where that cannot be found out."""
    table = Path("/proc/mounts")
    if not table.exists():
        return ""
    kinds = {}
    for line in table.read_text(errors="replace").splitlines():
        _device, mount_point, kind, *_ = line.split()
        if path.is_relative_to(mount_point):
            kinds[mount_point] = kind
    return kinds[max(kinds, key=len)] if kinds else ""


def _check_postgres(db: Connection) -> Iterator[Diagnosis]:
    for name, (wanted, harm) in _POSTGRES_SETTINGS.items():
        found = db.exec_driver_sql(f"SHOW {name}").scalar()
        if found != wanted:
            yield Diagnosis("failed", "database", f"{name} is {found}, so {harm}")
    skew = db.exec_driver_sql("SELECT clock_timestamp()").scalar_one() - datetime.now(UTC)
    message = f"Postgres is {skew.total_seconds():+.1f} s from this machine"
    yield Diagnosis("warning" if abs(skew) > _CLOCK_SKEW_ALLOWED else "ok", "clock", message)


def check_key(settings: Settings) -> Iterator[Diagnosis]:
    path = checkpoints.key_path(settings.key)
    if not path.exists():
        yield Diagnosis("warning", "key", f"there is none at {path}: a daemon would make a new one")
        return
    yield Diagnosis("ok", "key", f"it is {checkpoints.Key(path).fingerprint}")
    # Windows has no such mode, and says of every file that all may read it.
    if sys.platform != "win32" and path.stat().st_mode & stat.S_IROTH:
        yield Diagnosis("warning", "key", f"anybody on this machine can read {path}")


def check_certificates(settings: Settings) -> Iterator[Diagnosis]:
    files = [settings.tls_cert, settings.tls_client_ca]
    if settings.broker and settings.broker.tls:
        files += settings.broker.tls[:2]  # the authority and the certificate, but not the key
    if settings.tls_cert:  # this raises if the daemon could not serve with them
        tls.server(settings.tls_cert, settings.tls_key, settings.tls_client_ca)
    for file in filter(None, files):
        try:
            chain = x509.load_pem_x509_certificates(Path(file).read_bytes())
        except (OSError, ValueError):
            raise UserError(f"{file} cannot be read as a certificate") from None
        yield check_expiry(file, chain[0])


def check_expiry(name: str, certificate: x509.Certificate) -> Diagnosis:
    end = certificate.not_valid_after_utc
    left = end - datetime.now(UTC)
    if left < timedelta(0):
        return Diagnosis("failed", "certificate", f"{name} expired on {end:%Y-%m-%d}")
    lasts = f"{name} lasts until {end:%Y-%m-%d}"
    return Diagnosis("ok" if left.days >= _EXPIRY_WARNING_DAYS else "warning", "certificate", lasts)
