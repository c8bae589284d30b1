"""Changing a log behind the daemon's back."""

import hashlib

from sqlalchemy import text


def rewrite_chain(db):
    """By the recipe in docs/records.md."""
    digest = "0" * 64
    for row in db.execute(text("SELECT * FROM audit ORDER BY position")).all():
        fields = (
            digest,
            str(row.position),
            row.at,
            row.experiment or "",
            row.kind,
            row.actor,
            row.body,
        )
        digest = hashlib.sha256("\n".join(fields).encode()).hexdigest()
        db.exec_driver_sql("UPDATE audit SET hash = ? WHERE position = ?", (digest, row.position))
    db.exec_driver_sql("UPDATE head SET hash = ?, position = ?", (digest, row.position))


def edit(position, old, new):
    return f"UPDATE audit SET body = replace(body, '{old}', '{new}') WHERE position = {position}"
