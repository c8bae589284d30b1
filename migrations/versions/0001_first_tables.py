"""The audit log, and the tables that follow from it."""

from typing import Any
from uuid import uuid4

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def _key(name: str, kind: Any = sa.Text) -> sa.Column[Any]:
    return sa.Column(name, kind, primary_key=True, autoincrement=False)


def _required(kind: Any, *names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=False) for name in names]


def upgrade() -> None:
    head = op.create_table(
        "head",
        _key("id"),
        *_required(sa.BigInteger, "turn", "position"),
        *_required(sa.Text, "hash"),
    )
    op.bulk_insert(head, [{"id": uuid4().hex, "turn": 0, "position": 0, "hash": "0" * 64}])
    op.create_table(
        "audit",
        _key("position", sa.BigInteger().with_variant(sa.Integer, "sqlite")),
        sa.Column("experiment", sa.Text),
        *_required(sa.Text, "at", "kind", "actor", "body", "hash"),
    )
    op.create_index("audit_by_experiment", "audit", ["experiment", "position"])
    _make_append_only()
    op.create_table(
        "experiments",
        _key("id"),
        *_required(sa.BigInteger, "planned"),
        sa.Column("decided", sa.BigInteger),
        *_required(sa.Text, "state", "title", "age_unit", "status", "updated_at"),
        sa.Column("decision", sa.Text),
    )
    op.create_table("laws", _key("digest"), *_required(sa.LargeBinary, "data"))
    op.create_table(
        "heartbeats", _key("experiment"), _key("slot"), *_required(sa.Text, "rig", "event")
    )
    op.create_table(
        "contacts",
        _key("experiment"),
        _key("rig"),
        *_required(sa.Double, "since"),
        *_required(sa.Boolean, "heard", "watched"),
        sa.Column("patience", sa.Double),
    )
    op.create_table(
        "outbox",
        _key("position", sa.BigInteger),
        _key("channel"),
        *_required(sa.Text, "experiment", "payload"),
    )
    op.create_index("outbox_by_experiment", "outbox", ["experiment"])


def _make_append_only() -> None:
    if op.get_context().dialect.name == "sqlite":
        for change in ("update", "delete"):
            op.execute(
                f"CREATE TRIGGER audit_no_{change} BEFORE {change} ON audit "
                "BEGIN SELECT RAISE(ABORT, 'the audit log is append-only'); END"
            )
    else:
        op.execute(
            "CREATE FUNCTION audit_append_only() RETURNS trigger LANGUAGE plpgsql AS "
            "$$ BEGIN RAISE EXCEPTION 'the audit log is append-only'; END $$"
        )
        op.execute(
            "CREATE TRIGGER audit_append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON audit "
            "EXECUTE FUNCTION audit_append_only()"
        )
