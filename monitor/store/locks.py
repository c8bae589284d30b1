"""The advisory locks in Postgres by which daemons know of each other.

A lock is named by two numbers, its class and its key. See `lease` for how they are used.
"""

from sqlalchemy import Connection

SERVING = 0x70726564
"""The class of the lock that a daemon holds for its share."""
CONNECTED = 0x70726565
"""The class of a second lock, which shows that the holder has its broker."""
MAINTENANCE = 0
"""In the class `SERVING`, the key that keeps every daemon out."""

# The ends of queries: every lock held in this database, those of them that are advisory and named
# by two numbers, and those of them in the class `SERVING`.
GRANTED = """
    FROM pg_locks l JOIN pg_stat_activity a USING (pid) WHERE l.granted
    AND l.database = (SELECT oid FROM pg_database WHERE datname = current_database())"""
ADVISORY = f"{GRANTED} AND l.locktype = 'advisory' AND l.objsubid = 2"
HOLDERS = f"{ADVISORY} AND l.classid = {SERVING}"


def exclude_daemons(db: Connection, until_commit: bool = False) -> bool:
    """Keep daemons from serving while the session lasts. False if one is serving already."""
    take = "pg_try_advisory_xact_lock" if until_commit else "pg_try_advisory_lock"
    if not db.exec_driver_sql(f"SELECT {take}(%s, %s)", (SERVING, MAINTENANCE)).scalar():
        return False
    return db.exec_driver_sql(f"SELECT count(*) {HOLDERS}").scalar() == 1  # this lock alone
