"""Whether an experiment needs a person, as a column. The daemon fills it in when it starts."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.add_column("experiments", sa.Column("attention", sa.Boolean))
