"""The embedded broker, for MQTT 3.1.1 and 3.1. Every session in it starts clean.

- `broker` joins it to the writer, the publisher and the listener.
- `client` is one connection.
- `exchange` holds the subscriptions and what is retained, and `authoriser` says who may do what.
"""
