"""How an effect is spread over the periods around its dates."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hybridcast_online.arrays import Floats, Ints
from hybridcast_online.series.events import Event
from hybridcast_online.series.periods import Grid

REACH = 130  # Days. No profile goes further from its date.
TAIL = 4.5  # A build-up or a drop is cut off after this many times its scale, at 1% of the peak.
WEEK_ENDING = 6  # Days. In weeks that are dated by their last day, every date seems this much later.
_MEAN_DAYS = {"day": 1, "week": 7, "month": 30, "quarter": 91}


class Profile(NamedTuple):
    """A holiday's weight on the day d after its date, before it is averaged over each period:

    exp((d - shift) / rise)  before `shift`,      1  for `length` days,      exp(-days since then / fall)  after
    """

    shift: int
    length: int
    rise: float
    fall: float


@lru_cache(maxsize=256)
def period_edges(grid: Grid, first: int, end: int) -> Ints:
    """The hours at which the periods from `first` to `end`, both included, begin."""
    if grid.frequency in ("hour", "day", "week"):
        start = grid.first_hour(first)
        return start + (grid.first_hour(first + 1) - start) * np.arange(end + 1 - first)
    return np.array([grid.first_hour(period) for period in range(first, end + 1)])


def label_shifts(grid: Grid) -> tuple[int, ...]:
    """The days by which dates may seem late. Weeks dated from Friday to Sunday are often dated by their end."""
    may_end = grid.frequency == "week" and grid.weekday in ("friday", "saturday", "sunday")
    return (0, WEEK_ENDING) if may_end else (0,)


def holiday_weights(profiles: tuple[Profile, ...], dates: Ints, edges: Ints, frequency: str) -> Floats:
    """(profiles, periods), scaled so that the fullest period gets about 1. `edges` (periods + 1,) are in days."""
    if not len(dates):
        return np.zeros((len(profiles), len(edges) - 1))
    sums = _running_sums(profiles, _MEAN_DAYS[frequency])
    nearest = dates[nearest_date(dates, edges)]
    starts, ends = ((days - nearest + REACH).clip(0, 2 * REACH) for days in (edges[:-1], edges[1:]))
    weights = sums.take(ends, axis=1)
    weights -= sums.take(starts, axis=1)
    weights /= np.diff(edges).astype(np.float64)
    return weights


def nearest_date(dates: Ints, edges: Ints) -> Ints:
    """(periods,): for each period, the index of the date that is nearest to its middle."""
    return np.searchsorted(dates[:-1] + dates[1:], edges[:-1] + edges[1:] - 1).astype(np.int64)


@lru_cache(maxsize=512)
def _running_sums(profiles: tuple[Profile, ...], period_days: int) -> Floats:
    """(profiles, 2 REACH + 1): each profile's sum over the days before each day."""
    shift, length, rise, fall = np.array(profiles).T[:, :, None]
    days = np.arange(-REACH, REACH) - shift
    scales = np.maximum(-days / np.maximum(rise, 1e-3), (days - length + 1) / np.maximum(fall, 1e-3)).clip(0)
    sums = np.pad(np.cumsum(np.exp(-scales.clip(max=TAIL)) * (scales < TAIL), axis=1), ((0, 0), (1, 0)))
    fullest = (sums[:, period_days:] - sums[:, :-period_days]).max(axis=1, keepdims=True) / period_days
    return np.asarray(sums / fullest)


def event_weights(events: Sequence[Event], edges: Ints, shift_days: int = 0, partly: bool = False) -> Floats:
    """(periods,): 1 where one of the events touches a period or, if `partly`, the share of it that they cover.

    `edges` (periods + 1,) are in hours.
    """
    starts, ends = np.array([(event.start, event.end) for event in events]).reshape(-1, 2).T[:, :, None]
    hours = np.diff((edges - 24 * shift_days).clip(starts, ends), axis=1).sum(axis=0)
    return np.asarray(np.minimum(hours / np.diff(edges), 1.0) if partly else 1.0 * (hours > 0))


def curved(weights: Floats, curvature: float) -> Floats:
    """Weights on the log scale. Half of a tenfold peak is far more than half of its logarithm.

    `curvature` is about the peak's size: 9 for a tenfold one.
    """
    if not curvature:
        return weights
    logs = curvature * np.minimum(weights, 1)
    np.log1p(logs, out=logs, where=weights != 0)  # Most periods are far from any date.
    logs /= np.log1p(curvature)
    return logs
