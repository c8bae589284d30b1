"""Checks of the database, the signing key and the certificates. They write nothing."""

import shutil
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

_LOW_SPACE = 1 << 30
_NETWORK = ("nfs", "cifs", "smb", "9p", "fuse.sshfs")
_POSTGRES = {
    "fsync": ("on", "a power cut would lose acknowledged events"),
    "full_page_writes": ("on", "a power cut could damage the database"),
    "server_encoding": ("UTF8", "some names could not be stored"),
    "transaction_read_only": ("off", "nothing can be stored"),
}


def database(opened: Database) -> Iterator[Diagnosis]:
    with opened.reading() as db:
        head, running = queries.read_head(db), queries.running(db)
        held = f"{head.position:,} entries and {plural(running, 'running experiment')}"
        yield Diagnosis("ok", "database", f"{opened.name} has {held}")
        if queries.hash_at(db, head.position) != head.hash:
            yield Diagnosis("failed", "database", "the log is damaged: run precede audit verify")
        if opened.is_sqlite:
            yield from list(_disk(Path(opened.location))) or [
                Diagnosis("ok", "disk", "it is local, and has room")
            ]
        else:
            yield from _postgres(db)


def history(opened: Database, settings: Settings) -> Iterator[Diagnosis]:
    """What the log shows of the daemons that have served it."""
    with opened.reading() as db:
        signer = notes.last(db, *notes.STARTS).get("signer")
        path = checkpoints.key_path(settings.key)
        if signer and path.exists() and signer != checkpoints.Key(path).fingerprint:
            yield Diagnosis("failed", "key", f"the last daemon to serve had another, {signer}")
        if (losses := notes.count_since(db, "broker lost", time.time() - 60)) > 2:
            why = "Is a daemon on a copy of this database using the same client id?"
            yield Diagnosis("failed", "broker", f"it was lost {losses} times in a minute. {why}")
        for name, topics in islice(queries.unheard_routes(db).items(), 5):
            why = f"If it has begun, may the daemon read {topics[0]}?"
            yield Diagnosis("warning", "readings", f"none has come for {name}. {why}")
        fitness.check_in_use(db)


def _disk(path: Path) -> Iterator[Diagnosis]:
    if (free := shutil.disk_usage(path).free) < _LOW_SPACE:
        yield Diagnosis("warning", "disk", f"only {free >> 20} MiB are free for the database")
    if (table := Path("/proc/mounts")).exists():
        mounts = (line.split() for line in table.read_text(errors="replace").splitlines())
        kinds = {place: kind for _, place, kind, *_ in mounts if path.is_relative_to(place)}
        kind = kinds[max(kinds, key=len)] if kinds else ""
        if kind.startswith(_NETWORK):
            yield Diagnosis("failed", "disk", f"SQLite is not safe on a network disk ({kind})")
        if kind in ("tmpfs", "ramfs"):
            yield Diagnosis("warning", "disk", "the database is in memory: a reboot would lose it")


def _postgres(db: Connection) -> Iterator[Diagnosis]:
    for name, (wanted, harm) in _POSTGRES.items():
        if (found := db.exec_driver_sql(f"SHOW {name}").scalar()) != wanted:
            yield Diagnosis("failed", "database", f"{name} is {found}, so {harm}")
    skew = db.exec_driver_sql("SELECT clock_timestamp()").scalar_one() - datetime.now(UTC)
    told = f"Postgres is {skew.total_seconds():+.1f} s from this machine"
    yield Diagnosis("warning" if abs(skew) > timedelta(seconds=5) else "ok", "clock", told)


def key(settings: Settings) -> Iterator[Diagnosis]:
    if not (path := checkpoints.key_path(settings.key)).exists():
        yield Diagnosis("warning", "key", f"there is none at {path}: a daemon would make a new one")
        return
    yield Diagnosis("ok", "key", f"it is {checkpoints.Key(path).fingerprint}")
    if path.stat().st_mode & 0o004:
        yield Diagnosis("warning", "key", f"anybody on this machine can read {path}")


def certificates(settings: Settings) -> Iterator[Diagnosis]:
    own = settings.broker.tls if settings.broker and settings.broker.tls else ()
    if settings.tls_cert:
        tls.server(settings.tls_cert, settings.tls_key, settings.tls_client_ca)
    for file in filter(None, (settings.tls_cert, settings.tls_client_ca, *own[:2])):
        try:
            chain = x509.load_pem_x509_certificates(Path(file).read_bytes())
        except (OSError, ValueError):
            raise UserError(f"{file} cannot be read as a certificate") from None
        yield lifetime(file, chain[0])


def lifetime(name: str, certificate: x509.Certificate) -> Diagnosis:
    end = certificate.not_valid_after_utc
    if (left := end - datetime.now(UTC)) < timedelta(0):
        return Diagnosis("failed", "certificate", f"{name} expired on {end:%Y-%m-%d}")
    lasts = f"{name} lasts until {end:%Y-%m-%d}"
    return Diagnosis("ok" if left.days >= 30 else "warning", "certificate", lasts)
