"""MQTT, through the embedded broker or an outside one. Both acknowledge only after the commit.

- For both: `topics`, `publisher` (what goes out) and `listener` (subscriptions for readings).
- The embedded broker: `embedded`, with its `authoriser` and `framing`.
- An outside broker: `outside`, with its `session` and the `survey` that is made before connecting.
"""
