"""MQTT, through the embedded broker or an outside one. Both acknowledge only after the commit.

- For both: `topics`, `publisher` (what goes out), `listener` (subscriptions for readings) and
  `packets` (the bytes of MQTT 3.1.1).
- The embedded broker: `embedded`.
- An outside broker: `outside`, and the `survey` that is made first. `connecting` chooses the `link`
  to it, which is a `session` for MQTT 5 over TCP and otherwise a `library_link`.
- For a person who wants to see what is published, on either: `overhearing`.
"""
