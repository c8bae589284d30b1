"""An experiment's state as a pure fold over its log: no clock, network or database.

Live monitoring, recovery after a restart and `precede audit verify` all run this same code.
"""
