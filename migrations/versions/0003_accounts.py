"""Accounts, their tokens, and changes that one daemon has made for another."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.create_table(
        "accounts",
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("roles", sa.Text, nullable=False),
        sa.Column("password", sa.Text, nullable=False),
        sa.Column("topics", sa.Text, nullable=False),
    )
    op.create_table(
        "tokens",
        sa.Column("digest", sa.Text, primary_key=True),
        sa.Column("account", sa.Text, nullable=False),
        sa.Column("label", sa.Text),
        sa.Column("expires", sa.Double),
    )
    op.create_table("handovers", sa.Column("experiment", sa.Text, primary_key=True))
    op.create_index("experiments_by_state", "experiments", ["state", "planned"])
