"""The shape of everything that goes in or out: plans, settings, events and payloads.

These modules check and describe data. They keep no state. The rig client imports `events`, so
this file must stay empty.
"""
