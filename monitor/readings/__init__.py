"""Rigs that publish only readings. The plan maps topics to units, and these modules turn what
arrives into ordinary events. Like the fold, they touch no clock, network or database."""
