"""Writes the frozen logs of a release, through its own recorder and store.

`settings.py` says how a lab is set up, and `labs.py` what it then reports. `meddling.py` has what
people do to it, and `thresholds.py` the cases that lie at a constant. `volumes.py` lists the logs.
"""
