"""The checks of `precede doctor`: a module for each part of a set-up that can be wrong.

A part that does not apply has no line. The parts are:

- `database`, `disk`, `clock`: that it opens, and its last entry is whole. For SQLite, free space
  and a local disk. For Postgres, its durability settings and its clock.
- `key`, `certificate`: that they load, the key is private and is the one that last served, and no
  certificate, the broker's included, ends within 30 days. On Windows it does not check who can read
  the key.
- `broker`, `limits`, `backlog`, `retained`, `delivery`, `access`: on an outside broker, under
  `PREFIX/~doctor/`, the login, the limits that it announces, a backlog of 12,000 messages, a
  retained one, the delay, and a publish with no login or a rig's. Also that the daemon does not
  keep losing the broker.
- `readings`: that a running plan with readings has had any.
- `daemon`, `checkpoints`: `/readyz`, the version, a signature, and that it serves this database.
- `events`: a message for each share, through the broker into this database, and its receipt.
"""
