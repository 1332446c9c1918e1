"""Series that exist only on some weekdays, such as a shop's that is closed on Sundays."""

import numpy as np

from hybridcast_online.arrays import Ints, Mask
from hybridcast_online.series.history import History
from hybridcast_online.series.periods import Grid

WEEKS_SEEN = 13
BY_CHANCE = 0.01  # A weekday stays open if the gaps on the other weekdays make its absence likelier than this.
_PER_DAY = {"day": 1, "hour": 24}


def has_weekdays(grid: Grid) -> bool:
    return grid.frequency in _PER_DAY


def open_weekdays(history: History, origin: int, grid: Grid) -> Mask | None:
    """(7,), from Monday: the weekdays that have had a value in the latest weeks. None if none is clearly closed."""
    if not (per_day := _PER_DAY.get(grid.frequency)):
        return None
    first = max(history.start, origin + 1 - 7 * WEEKS_SEEN * per_day)
    days = np.unique((first + np.flatnonzero(~np.isnan(history.between(first, origin + 1)))) // per_day)
    is_open = np.bincount(days % 7, minlength=7) > 0
    if is_open.all() or not len(days):
        return None
    chances = np.bincount(np.arange(days[0], days[-1] + 1) % 7, minlength=7)
    absence = (chances[is_open].sum() - len(days) + 1) / (chances[is_open].sum() + 2)
    return is_open if absence ** chances[~is_open].min() < BY_CHANCE else None


def open_periods(history: History, origin: int, horizon: int, grid: Grid) -> Mask:
    """(horizon,): which of the periods after `origin` fall on the series' open weekdays."""
    if (weekdays := open_weekdays(history, origin, grid)) is None:
        return np.ones(horizon, bool)
    return weekdays[weekdays_of(origin + 1 + np.arange(horizon), grid)]


def weekdays_of(periods: Ints, grid: Grid) -> Ints:
    """The weekday of each day or hour, with Monday as 0."""
    return periods // _PER_DAY[grid.frequency] % 7
