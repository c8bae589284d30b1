"""What is kept of readings between messages, and the topics that they come on."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.create_table(
        "routes",
        sa.Column("experiment", sa.Text, primary_key=True),
        sa.Column("topics", sa.Text, nullable=False),
    )
    op.create_table(
        "readings",
        sa.Column("experiment", sa.Text, primary_key=True),
        sa.Column("slot", sa.Text, primary_key=True),
        sa.Column("state", sa.Text, nullable=False),
    )
