"""`adaptive`: a test on the units at risk, which keeps its power with real laboratories' data.

`evidence` explains the method. `table` holds the strategy that makes it fast, `search` tunes that
strategy to the wanted power, and `evaluation` runs the test on what is known of the units.
"""
