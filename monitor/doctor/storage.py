"""Checks of the database, the signing key and the certificates. They write nothing."""

import shutil
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from sqlalchemy import Connection

from monitor import tls
from monitor.doctor.findings import Finding
from monitor.errors import UserError
from monitor.fold.wording import plural
from monitor.review import checkpoints
from monitor.settings import Settings
from monitor.store import queries
from monitor.store.database import Database

_LOW_SPACE = 1 << 30
_NETWORK = ("nfs", "cifs", "smb", "9p", "fuse.sshfs")
_POSTGRES = {
    "fsync": ("on", "a power cut would lose acknowledged events"),
    "full_page_writes": ("on", "a power cut could damage the database"),
    "server_encoding": ("UTF8", "some names could not be stored"),
    "transaction_read_only": ("off", "nothing can be stored"),
}


def database(opened: Database) -> Iterator[Finding]:
    with opened.reading() as db:
        head, running = queries.read_head(db), queries.states(db).get("running", 0)
        held = f"{head.position:,} entries and {plural(running, 'running experiment')}"
        yield Finding("ok", "database", f"{opened.name} has {held}")
        if queries.hash_at(db, head.position) != head.hash:
            yield Finding("failed", "database", "the log is damaged: run precede audit verify")
        yield from _disk(Path(opened.location)) if opened.is_sqlite else _postgres(db)


def _disk(path: Path) -> Iterator[Finding]:
    if (free := shutil.disk_usage(path).free) < _LOW_SPACE:
        yield Finding("warning", "disk", f"only {free >> 20} MiB are free for the database")
    if (table := Path("/proc/mounts")).exists():
        mounts = (line.split() for line in table.read_text(errors="replace").splitlines())
        kinds = {place: kind for _, place, kind, *_ in mounts if path.is_relative_to(place)}
        kind = kinds[max(kinds, key=len)] if kinds else ""
        if kind.startswith(_NETWORK):
            yield Finding("failed", "disk", f"SQLite is not safe on a network disk ({kind})")
        if kind in ("tmpfs", "ramfs"):
            yield Finding("warning", "disk", "the database is in memory: a reboot would lose it")


def _postgres(db: Connection) -> Iterator[Finding]:
    for name, (wanted, harm) in _POSTGRES.items():
        if (found := db.exec_driver_sql(f"SHOW {name}").scalar()) != wanted:
            yield Finding("failed", "database", f"{name} is {found}, so {harm}")
    skew = db.exec_driver_sql("SELECT clock_timestamp()").scalar_one() - datetime.now(UTC)
    if abs(skew) > timedelta(seconds=5):
        yield Finding(
            "warning", "clock", f"Postgres is {skew.total_seconds():+.0f} s from this machine"
        )


def key(settings: Settings) -> Iterator[Finding]:
    if not (path := checkpoints.key_path(settings.key)).exists():
        yield Finding("warning", "key", f"there is none at {path}: a daemon would make a new one")
        return
    yield Finding("ok", "key", f"it is {checkpoints.fingerprint(checkpoints.Key(path).public)}")
    if path.stat().st_mode & 0o004:
        yield Finding("warning", "key", f"anybody on this machine can read {path}")


def certificates(settings: Settings) -> Iterator[Finding]:
    own = settings.broker.tls if settings.broker and settings.broker.tls else ()
    if settings.tls_cert:
        tls.server(settings.tls_cert, settings.tls_key, settings.tls_client_ca)
    for file in filter(None, (settings.tls_cert, settings.tls_client_ca, *own[:2])):
        try:
            chain = x509.load_pem_x509_certificates(Path(file).read_bytes())
        except (OSError, ValueError):
            raise UserError(f"{file} cannot be read as a certificate") from None
        end = chain[0].not_valid_after_utc
        if (left := end - datetime.now(UTC)) < timedelta(0):
            yield Finding("failed", "certificate", f"{file} expired on {end:%Y-%m-%d}")
        else:
            lasts = f"{file} lasts until {end:%Y-%m-%d}"
            yield Finding("ok" if left.days >= 30 else "warning", "certificate", lasts)
