"""Series that exist only on some weekdays, such as a shop's that is closed on Sundays."""

import numpy as np

from hybridcast_online.arrays import Floats, Ints, Mask
from hybridcast_online.series.history import History
from hybridcast_online.series.periods import Grid

WEEKS_SEEN = 13
BY_CHANCE = 0.01  # A weekday stays open if the gaps on the other weekdays make its absence likelier than this.
_PER_DAY = {"day": 1, "hour": 24}


def open_weekdays(values: Floats, origins: Ints, grid: Grid) -> Mask:
    """(series, 7), from Monday: False for a weekday on which a series has clearly had no value for weeks.

    `values` (series, periods) end at the origins.
    """
    weekdays = np.ones((len(values), 7), bool)
    if not (per_day := _PER_DAY.get(grid.frequency)):
        return weekdays
    missing = np.isnan(values[:, -7 * WEEKS_SEEN * per_day :])
    for row in np.flatnonzero(missing.any(axis=1) & ~missing.all(axis=1)).tolist():
        days = np.unique((origins[row] + 1 - missing.shape[1] + np.flatnonzero(~missing[row])) // per_day)
        if not (is_open := np.bincount(days % 7, minlength=7) > 0).all():
            chances = np.bincount(np.arange(days[0], days[-1] + 1) % 7, minlength=7)
            absence = (chances[is_open].sum() - len(days) + 1) / (chances[is_open].sum() + 2)
            weekdays[row] = is_open | (absence ** chances[~is_open].min() >= BY_CHANCE)
    return weekdays


def are_open(weekdays: Mask, periods: Ints, grid: Grid) -> Mask:
    """Which of the `periods` (series, any) fall on their series' open `weekdays` (series, 7)."""
    return np.take_along_axis(weekdays, periods // _PER_DAY.get(grid.frequency, 1) % 7, axis=1)


def open_periods(history: History, origin: int, periods: Ints, grid: Grid) -> Mask:
    """Which of the `periods` fall on the weekdays that were open for one series at `origin`."""
    if not (per_day := _PER_DAY.get(grid.frequency)):
        return np.ones(len(periods), bool)
    values = history.between(origin + 1 - 7 * WEEKS_SEEN * per_day, origin + 1)
    return np.asarray(are_open(open_weekdays(values[None], np.array([origin]), grid), periods[None], grid)[0])
