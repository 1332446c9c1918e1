"""The time scale of a takeoff at each frequency. A change here needs new weights, from `make pretrained`."""

from typing import NamedTuple

import numpy as np

from hybridcast_online.arrays import Mask, count_true

FAR = 1.5  # A series is far above its usual level at this many times that, and far below it at as many times less.


class Tempo(NamedTuple):
    """All lengths count periods. An age counts back from the origin, whose own value has the age 0."""

    now: int  # The latest values, whose mean is the level now.
    lag: int  # The latest values, which are left out of the usual level.
    usual: int  # The values before those, whose mean is the usual level.
    later: range  # The steps ahead in which a takeoff must still be far above it.
    cycle: int  # The longest, which is a week for hours and otherwise a year.
    ages: tuple[int, ...]  # Where the recent past is cut into blocks. The last is where it ends.

    @property
    def recent(self) -> int:
        return self.ages[-1]

    @property
    def context(self) -> int:
        """How many periods are read: enough to see the usual level of two cycles ago."""
        return max(2 * self.cycle + self.lag + self.usual, 3 * self.recent)

    def periods_of_now_and_usual(self, seen: Mask) -> tuple[Mask, Mask]:
        """Both skip gaps. In a short history, the older half of the values is what is usual."""
        count = count_true(seen)[:, None].astype(np.int16)
        ranks, lag = count - seen.cumsum(axis=1, dtype=np.int16), np.minimum(self.lag, count // 2)
        return seen & (ranks < lag.clip(1, self.now)), seen & (ranks >= lag) & (ranks < lag + self.usual)


_WEEKLY_AGES = (*range(8), 8, 10, 12, 14, 17, 20, 24, 28, 34, 43, 52, 65)
_DAILY_AGES = (*range(8), 8, 10, 12, 14, 17, 21, 28, 35, 49, 70, 98, 140)
_HOURLY_AGES = (*range(7), 8, 10, 13, 16, 20, 24, 27, 32, 48, 72, 120, 192, 336)

TEMPOS = {
    "hour": Tempo(3, 24, 168, range(48, 97), 168, _HOURLY_AGES),
    "day": Tempo(3, 14, 56, range(21, 43), 365, _DAILY_AGES),
    "week": Tempo(2, 8, 26, range(13, 27), 52, _WEEKLY_AGES),
    "month": Tempo(1, 2, 6, range(3, 7), 12, (*range(14), 15, 18, 24)),
    "quarter": Tempo(1, 1, 4, range(1, 3), 4, (0, 8)),
    "year": Tempo(1, 1, 3, range(1, 2), 1, (0, 6)),
}
