"""The parts of a running daemon, wired together, and the upkeep of its database."""
