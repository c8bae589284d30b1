"""Sequential signed-rank tests of pairs (Miller 1972).

A pair's difference is the candidate's life less the baseline's. Pairs enter in the plan's order:
the order in which they finish would favour small differences.
"""
