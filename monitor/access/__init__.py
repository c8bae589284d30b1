"""Who may see and do what: accounts for people and for rigs.

`accounts` stores them, `gate` checks credentials against them, and `throttle` slows down guessing.
"""
