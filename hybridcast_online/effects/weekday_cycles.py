"""Occasions that take some of one weekday: every other Thursday, or the second Tuesday of each month.

The weekly pattern has absorbed a part of such an effect, and half of a fortnightly one. So the occasion is compared
with the rest of its weekday, and with that weekday's own noise:

    evidence = (mean on the occasion - mean on its weekday) / (noise * sqrt(1 / occurrences - 1 / such weekdays))
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from scipy.special import ndtr, stdtrit

from hybridcast_online.arrays import Floats, Ints, Mask, ratio
from hybridcast_online.effects.occasions import WEEKDAY_CYCLES, Occasion
from hybridcast_online.effects.residuals import CLIPPED, above_level

PASSING = 4.0  # Standard errors. Noise alone reaches it, for one of the occasions, in about one series of 300.


def passed_weekdays(gaps: Floats, pattern: Floats, seen: Mask, first_day: int) -> Iterator[tuple[Occasion, float]]:
    """Yield the occasions that stand out from the rest of their weekday, and by how many standard errors.

    `gaps` (periods,) are the distances from the level, without the weekly `pattern`. Both are in standard deviations.
    """
    days, places = _occurrences(first_day, len(gaps))

    def summed(values: Floats | Mask) -> Floats:
        """(weeks, weekdays), in the order of `WEEKDAY_CYCLES`. The first two weeks hold every day once."""
        return np.bincount(places, values[days], len(WEEKDAY_CYCLES)).reshape(-1, 7).astype(np.float64)

    counts = summed(seen)
    weekdays = counts[:2].sum(axis=0)
    shares = ratio(counts, weekdays)

    def contrasts(sums: Floats) -> Floats:
        return ratio(sums - shares * sums[:2].sum(axis=0), np.sqrt(counts * (1 - shares)))

    # Values are clipped, so that one burst cannot pass.
    passing = np.abs(contrasts(summed(gaps.clip(-CLIPPED, CLIPPED)))) > PASSING
    if not passing.any():
        return
    sums = summed(gaps)
    strengths = contrasts(sums)
    # A weekday may be far noisier than the others, so Student's test uses what the occasion leaves of its variance.
    squares = summed(gaps**2)[:2].sum(axis=0) - ratio(sums[:2].sum(axis=0) ** 2, weekdays)
    passing &= strengths**2 > stdtrit(weekdays - 2, ndtr(PASSING)) ** 2 * ratio(
        squares - strengths**2, weekdays - 2, np.inf
    )
    # What the other days of its week of the month share with it belongs to the days of the month.
    passing[2:] &= np.abs(strengths - np.median(strengths, axis=1, keepdims=True))[2:] > PASSING
    # A rise in one week of a fortnight is a fall in the other. The effect belongs to the week that is less ordinary.
    heights = np.abs(ratio(summed((gaps + pattern - np.median(pattern[seen])) * seen), counts))
    passing[heights[:2].argmin(axis=0), np.arange(7)] = False
    for place in np.flatnonzero(passing).tolist():
        yield WEEKDAY_CYCLES[place], abs(strengths.item(place))


def weekday_bias(occasion: Occasion, logs: Floats, seen: Mask, first_day: int) -> Floats:
    """(periods,): on the occasion's weekday, if it has one, how far the rest of that weekday lies from the level."""
    if occasion.weekday is None:
        return np.zeros(len(logs))
    days = first_day + np.arange(len(logs))
    on_weekday = seen & (days % 7 == occasion.weekday)
    rest = on_weekday & ~np.isin(days, occasion.days(first_day, first_day + len(logs)))
    return np.asarray(on_weekday * (np.median(above_level(logs, seen, 29)[rest]) if rest.any() else 0.0))


@lru_cache(maxsize=32)
def _occurrences(first_day: int, count: int) -> tuple[Ints, Ints]:
    """The period of each occurrence within `count` days, and the place of its occasion in `WEEKDAY_CYCLES`."""
    periods = np.arange(count)
    days = first_day + periods
    dates = np.datetime64("0001-01-01") + days
    months = dates.astype("datetime64[M]")
    week, is_last = (dates - months).astype(np.int64) // 7, (dates + 7).astype("datetime64[M]") != months
    places = days % 14, (14 + 7 * week + days % 7)[week < 4], (42 + days % 7)[is_last]
    return np.concatenate([periods, periods[week < 4], periods[is_last]]), np.concatenate(places)
