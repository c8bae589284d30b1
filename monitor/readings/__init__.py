"""Turning the measurements that rigs publish into ordinary events.

A plan's `[[readings]]` say where each unit's readings are and what counts as failure. Like the
fold, these modules touch no clock, network or database. A message passes through them in order:

    intake        the way in: finds the units that a message is about
    plain         reads a JSON or bare payload
    host          or reads a Sparkplug B payload, with `sparkplug` and `protobuf`
    roster        hands each unit's part to its track, and gathers all that follows
    track         follows one unit until it fails, and keeps what it knows in a `track_state`

`rule` judges one reading, `reference` checks the first reading on which a limit such as "80%"
rests, and `delivery` words the risks in how MQTT delivers a topic.

The rest is only for people to see. `history` keeps each unit's `curve` and when each topic was
heard, and `hearing` reports on the topics. Before there is a plan, `overheard` keeps a sample of
what a rig publishes, and `proposal` guesses a `[[readings]]` block from it.
"""
