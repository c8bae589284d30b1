"""Storage on SQLite or Postgres. The audit log is the truth, and other tables follow from it."""
