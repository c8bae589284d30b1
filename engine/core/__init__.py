"""What every family of tests shares: requests, lives, verdicts, null laws and simulators.

Nothing here knows any one statistic.
"""
