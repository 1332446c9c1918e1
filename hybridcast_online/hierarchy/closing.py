"""Which period a hierarchy is forecast from, while its members' records are still coming in."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from hybridcast_online.hierarchy.members import cell_of, longest_silence
from hybridcast_online.series.spec import Spec
from hybridcast_online.series.state import SeriesState


class Closed(NamedTuple):
    first: int  # The earliest period of any member.
    origin: int
    until: float  # When the grace of a later period ends, in seconds since 1970; infinite if none is open.


class Closing:
    """Decides which period is complete enough to forecast from.

    A period closes when every member that sent the previous period has sent this one, or `grace` seconds after its
    first value. So a member that falls silent delays one period, and not the ones after it.
    """

    def __init__(self, attributes: Sequence[str], spec: Spec, grace: float) -> None:
        self._attributes, self._silence, self._grace = attributes, longest_silence(spec), grace
        self._grid = spec.grid
        self._opened: dict[int, float] = {}  # Kept, since a producer's clock may be ahead of ours.

    def newest(self, states: Iterable[SeriesState], now: float) -> Closed | None:
        """Return the newest closed period, or None if there are no members."""
        timestamps: dict[int, float] = {}  # By the newest period with a value of some member: when it was first sent.
        awaited, starts = set(), set()
        for state in states:
            if (as_of := state.as_of()) is not None and cell_of(state, self._attributes):
                counts = state.counts
                starts.add(counts.start)
                timestamps[as_of] = min(timestamps.get(as_of, math.inf), float(counts.timestamps[as_of - counts.start]))
                if counts.end - as_of <= self._silence:
                    awaited.add(self._grid.beside(counts.end - 1, 1))
        if not timestamps:
            return None

        newest = max(timestamps)
        self._opened = {newest: min(timestamps[newest], self._opened.get(newest, now))}
        if newest in awaited and (until := self._opened[newest] + self._grace) > now:
            return Closed(min(starts), self._grid.beside(newest, -1), until)
        return Closed(min(starts), newest, math.inf)
