"""Turning each input into what it writes: log entries, a status, a decision and the outbox.

    writer -> recorder -> plans | messages | people | recovery -> consequences -> the transaction

The `Writer` queues work and commits it in batches. Each piece of work is a function that takes the
batch's `Recorder`, such as `messages.receive`. A `UserError` from one means that nothing changed.
"""
