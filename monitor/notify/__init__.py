"""Telling people of decisions and alerts. Each waits in the outbox until its target takes it."""
