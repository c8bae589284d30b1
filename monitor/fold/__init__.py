"""An experiment's state as a pure fold over its log: no clock, network or database.

    submissions -> history -> ledger -> intervals -> the engine's evaluation -> decisions, status

`experiment` holds the state. `history`, `ledger`, `clock`, `trust`, `units` and `ages` turn what
was reported into an interval for each life. `decisions`, `alerting` and `status` say what follows.
`actions` and `imports` are what people can do, and `rules` keeps old logs verifiable.
"""
