"""Storage on SQLite or Postgres. The audit log is the truth, and other tables follow from it.

- Opening: `database`, `engines`, `schema`, and `fitness` for databases that must not be served.
- Writing: `transaction`, with `bulk` for its SQL and `chain` for the log's hashes.
- Reading: `queries`, `browsing`, `notes` and `folding`.
- Several daemons on one Postgres: `lease` and `locks`.
"""
