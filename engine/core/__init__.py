"""What every family of tests shares: requests, options, lives, verdicts, null laws and simulators.

Nothing here knows any one statistic. To add a family, start at `engine.core.family.Family`.
"""
