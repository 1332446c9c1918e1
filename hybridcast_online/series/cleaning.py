"""Values that say nothing about a series' future: the zeros before its launch, and outages that have ended.

Each function takes `values` (series, periods), with NaN where missing, and returns a mask of the same shape.
"""

import numpy as np

from hybridcast_online.arrays import Floats, Mask, count_true, observed_mean, places_of, ratio
from hybridcast_online.series.spec import Spec
from hybridcast_online.series.windows import carried

SINCE_LAUNCH = 13  # Values needed after a launch. With fewer, it could be the first lump of a lumpy series.
BY_CHANCE = 1e-3  # Leading zeros are kept if the later share of zeros makes a run so long likelier than this.

LEAD_IN = 8  # The periods before an outage, whose median is the usual level.
DOWN = 0.1  # An outage is a run of values under this share of the usual level.
UP = 0.3  # The lead-in, and the value that ends the outage, are all above this share.
SHORTEST_OUTAGE = 2  # A single low value is an outlier, which the models handle themselves.


def before_launch(values: Floats) -> Mask:
    """The leading zeros of each series that has too many of them to be chance."""
    if not (zero := values == 0).any():
        return np.asarray(zero)
    leading, rows = np.zeros(values.shape, bool), zero.any(axis=1)
    leading[rows] = _leading_zeros(~np.isnan(values[rows]), zero[rows])
    return leading


def _leading_zeros(seen: Mask, zero: Mask) -> Mask:
    launched = np.logical_or.accumulate(seen & ~zero, axis=1)
    leading = zero & ~launched
    later = (seen & launched).sum(axis=1)
    zero_share = ((zero & launched).sum(axis=1) + 1) / (later + 2)
    is_launch = (later >= SINCE_LAUNCH) & (leading.sum(axis=1) * np.log(zero_share) < np.log(BY_CHANCE))
    return np.asarray(leading & is_launch[:, None])


def finished_outages(values: Floats, spec: Spec) -> Mask:
    """Runs in which a series fell to almost nothing at once, and from which it came back within half a year.

    A run is kept if the same periods were also low one cycle earlier, since it is then part of the season. Only
    earlier values and the one that ends the run are looked at, so a run's verdict never changes afterwards.
    """
    outages, filled = np.zeros(values.shape, bool), carried(values)
    rows, starts = places_of(filled[:, LEAD_IN:] < DOWN / UP * filled[:, LEAD_IN - 1 : -1])
    if not len(rows):
        return outages
    starts = starts + LEAD_IN
    lead_ins = filled[rows[:, None], starts[:, None] + np.arange(-LEAD_IN, 0)]
    usual = np.median(lead_ins, axis=1)
    sudden = (lead_ins.min(axis=1) > UP * usual) & (np.abs(filled[rows, starts]) < DOWN * usual)
    longest = max(spec.year // 2, SHORTEST_OUTAGE)
    for row, start, level in zip(rows[sudden].tolist(), starts[sudden].tolist(), usual[sudden].tolist(), strict=True):
        # One period between DOWN and UP may follow the run, as when tracking comes back in the middle of a week.
        following = filled[row, start : start + longest + 1]
        length = int(np.argmax(following > UP * level))
        down = np.abs(following[:length]) < DOWN * level
        is_outage = down.sum() >= SHORTEST_OUTAGE and down[:-1].all()
        if is_outage and not _low_a_cycle_earlier(values[row], start, length, level, spec):
            outages[row, start : start + length] = True
    return outages


def may_end_outage(values: Floats) -> Mask:
    """A cheap screen that holds for every value that ends one of the `finished_outages`, and for few others.

    Two periods before such a value the series was still down, or missing. The first two periods never pass.
    """
    passes = np.zeros(values.shape, bool)
    passes[:, 2:] = (values[:, 2:] > 0) & ~(np.abs(values[:, :-2]) > DOWN / UP * values[:, 2:])
    return passes


def _low_a_cycle_earlier(values: Floats, start: int, length: int, level: float, spec: Spec) -> bool:
    for cycle in spec.cycles:
        first = start - round(cycle.length)
        if first >= LEAD_IN and length < cycle.length:
            lead_in, run = values[first - LEAD_IN : first], values[first : first + length]
            if observed_mean(run, np.nan) < 2 * UP * min(float(observed_mean(lead_in)), level):
                return True
    return False


def lumpiness(values: Floats) -> Floats:
    """(series,): from 0 to 1, how far a series is one of many zeros with values scattered among them.

    The median of such a series is far below its mean, so a forecast of medians would not add up to its year.
    """
    zero_share = ratio(count_true(values == 0), count_true(~np.isnan(values)))
    filled = carried(values)
    lumps = count_true((filled[:, :-1] == 0) & (filled[:, 1:] > 0))
    return np.asarray(np.interp(zero_share, [0.2, 0.4], [0, 1]) * np.interp(lumps, [2, 4], [0, 1]))
