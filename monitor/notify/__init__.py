"""Telling people of decisions and alerts. Each waits in the outbox until its target takes it.

`notifier` works through the outbox, and `senders` hands one notification to one target.
"""
