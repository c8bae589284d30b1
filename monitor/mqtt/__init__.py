"""MQTT, through the embedded broker or an outside one. Both acknowledge only after the commit.

- For both: `topics`, `publisher` (what goes out) and `listener` (subscriptions for readings).
- The embedded broker: `embedded`.
- An outside broker: `outside`, and the `survey` that is made first. `connecting` chooses the `link`
  to it, which is a `session` for MQTT 5 over TCP and otherwise a `library_link`.
"""
