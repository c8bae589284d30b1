"""Turning each input into one transaction: its log entries, its status and its outbox."""
