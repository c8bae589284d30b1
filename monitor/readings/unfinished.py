"""Noticing a unit whose readings stop before its run of failing ones is `hold` long.

Some rigs stop reading a unit as soon as it fails. The rig is not silent, and rigs read at any pace,
so the measure is how often another unit has been read since. A restart begins that count again.
"""

from collections import Counter
from collections.abc import Iterable

from monitor.readings.track import Track

_READINGS_MISSED = 10


class UnfinishedRuns:
    def __init__(self, tracks: Iterable[Track]) -> None:
        self._read_since = {track: Counter[Track]() for track in tracks if track.state.failing_run}
        """For each track with a run, how often each of the others has been read since it was."""

    def note_reading(self, read: Track) -> list[Track]:
        """Gives the tracks that this reading shows to have gone quiet."""
        if read.state.failing_run:
            self._read_since[read] = Counter()
        quiet = []
        for track, others in self._read_since.items():
            if track is not read and track.channel.source is read.channel.source:
                others[read] += 1
                if others[read] == _READINGS_MISSED:
                    quiet.append(track)
        return quiet

    def forget_if_over(self, track: Track) -> bool:
        """True if the track had a run, and no longer has."""
        return not track.state.failing_run and self._read_since.pop(track, None) is not None
