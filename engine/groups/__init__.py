"""Tests of K groups (Chakraborti and van der Laan 1994, section 8).

Each counts the failures of every group before one threshold: the baseline's k-th failure, or the
t-th of all the groups together.
"""
