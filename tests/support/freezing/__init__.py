"""Writes the frozen logs of a release, through its own recorder and store.

`labs.py` draws a lab's lives and reports, and `stories.py` and `meddling.py` tell them to a `Log`.
`thresholds.py` has the cases that lie at a constant, and `volumes.py` lists all the logs.
"""
