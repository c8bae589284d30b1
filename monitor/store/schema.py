"""The tables as they are today. `migrations/` makes them, and a test holds the two together.

JSON is stored as text. The hash covers its exact bytes, and a JSON column would rewrite them.
"""

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Double,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
)

metadata = MetaData()

# On SQLite only INTEGER makes the key the row's own address, and it is 64 bits there.
_Position = BigInteger().with_variant(Integer, "sqlite")

# One row. Every writer updates it first, so positions are in commit order on both databases.
head = Table(
    "head",
    metadata,
    Column("id", Text, primary_key=True),
    Column("turn", BigInteger, nullable=False),
    Column("position", BigInteger, nullable=False),
    Column("hash", Text, nullable=False),
)

# Triggers refuse to update or delete its rows.
audit = Table(
    "audit",
    metadata,
    Column("position", _Position, primary_key=True, autoincrement=False),
    Column("at", Text, nullable=False),
    Column("experiment", Text),
    Column("kind", Text, nullable=False),
    Column("actor", Text, nullable=False),
    Column("body", Text, nullable=False),
    Column("hash", Text, nullable=False),
    Index("audit_by_experiment", "experiment", "position"),
)

# The present state of each experiment, for readers. `planned` and `decided` are audit positions.
# `attention` says whether it needs a person, and is null while its status is an earlier release's.
experiments = Table(
    "experiments",
    metadata,
    Column("id", Text, primary_key=True),
    Column("planned", BigInteger, nullable=False),
    Column("decided", BigInteger),
    Column("state", Text, nullable=False),
    Column("title", Text, nullable=False),
    Column("age_unit", Text, nullable=False),
    Column("status", Text, nullable=False),
    Column("decision", Text),
    Column("updated_at", Text, nullable=False),
    Column("attention", Boolean),
    Index("experiments_by_state", "state", "planned"),
)

# Null laws for p-values, by their SHA-256. Each can be recomputed from a plan.
laws = Table(
    "laws",
    metadata,
    Column("digest", Text, primary_key=True),
    Column("data", LargeBinary, nullable=False),
)

# The latest heartbeats that nothing in the log depends on yet.
heartbeats = Table(
    "heartbeats",
    metadata,
    Column("experiment", Text, primary_key=True),
    Column("slot", Text, primary_key=True),
    Column("rig", Text, nullable=False),
    Column("event", Text, nullable=False),
)

# When each rig was last heard, in seconds since 1970, and whether its silence would matter.
contacts = Table(
    "contacts",
    metadata,
    Column("experiment", Text, primary_key=True),
    Column("rig", Text, primary_key=True),
    Column("since", Double, nullable=False),
    Column("heard", Boolean, nullable=False),
    Column("watched", Boolean, nullable=False),
    Column("patience", Double),
)

# The subscriptions that each experiment's readings need, as a JSON list.
routes = Table(
    "routes",
    metadata,
    Column("experiment", Text, primary_key=True),
    Column("topics", Text, nullable=False),
)

# What is kept between readings, for each unit and Sparkplug node. No decision is made from it.
readings = Table(
    "readings",
    metadata,
    Column("experiment", Text, primary_key=True),
    Column("slot", Text, primary_key=True),
    Column("state", Text, nullable=False),
)

# Messages and notifications not yet accepted. `position` is the entry that gave rise to each.
outbox = Table(
    "outbox",
    metadata,
    Column("position", BigInteger, primary_key=True, autoincrement=False),
    Column("channel", Text, primary_key=True),
    Column("experiment", Text, nullable=False),
    Column("payload", Text, nullable=False),
    Index("outbox_by_experiment", "experiment"),
)

# `roles` are separated by spaces, `password` is an Argon2 hash, and `topics` is a JSON list.
accounts = Table(
    "accounts",
    metadata,
    Column("name", Text, primary_key=True),
    Column("roles", Text, nullable=False),
    Column("password", Text, nullable=False),
    Column("topics", Text, nullable=False),
)

# API tokens, and without a label browsers' sessions, by their SHA-256.
tokens = Table(
    "tokens",
    metadata,
    Column("digest", Text, primary_key=True),
    Column("account", Text, nullable=False),
    Column("label", Text),
    Column("expires", Double),
)

# Experiments changed by a daemon that does not serve them, until the one that does has caught up.
handovers = Table("handovers", metadata, Column("experiment", Text, primary_key=True))
