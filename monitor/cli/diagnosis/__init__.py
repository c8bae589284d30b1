"""Trying a set-up from end to end, and naming what is wrong with it."""
