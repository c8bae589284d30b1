"""Version 3 of the rules may doubt an earlier stop, so the daemon must write each status again.

It also keeps the releases that do not know those rules away from the database.
"""

from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.execute("UPDATE experiments SET attention = NULL WHERE state <> 'archived'")
