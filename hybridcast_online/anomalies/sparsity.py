"""What a series' zeros and whole numbers say: when it was launched, whether it is lumpy, and how large one event is.

`values` is always (series, periods), with NaN where missing.
"""

import numpy as np
from scipy.special import gammaln

from hybridcast_online.arrays import Floats, Mask, count_true, observed_mean, ramp, ratio

NOTHING = 1e-3  # Of the mean value. A value fades into a zero below this, so that rounding dust counts as one.
BY_CHANCE = 1e-6  # Leading zeros are a launch if the series' zeros would come in that order less often than this.
LUMPY_ZEROS = (0.2, 0.4)  # Lumpiness rises from 0 to 1 between these shares of zeros,
LUMPY_COUNT = (2, 4)  # and between these numbers of lumps. Fewer are a burst, or the end of an outage.


def nothingness(values: Floats) -> Floats:
    """1 for a zero, 0 for a value of any size to speak of, and NaN for a missing one."""
    sizes = np.abs(values)
    return np.asarray(np.maximum(1 - sizes / (NOTHING * observed_mean(sizes)[:, None] + 1e-320), 0))


def before_launch(values: Floats) -> Mask:
    """The periods before each series' launch. The chance that n of its z zeros come first, of N values, is

    C(z, n) / C(N, n)
    """
    unlaunched, seen = np.zeros(values.shape, bool), ~np.isnan(values)
    first = np.abs(values[np.arange(len(values)), seen.argmax(axis=1)])
    if len(rows := np.flatnonzero(first < NOTHING**2 * np.fmax.reduce(np.abs(values), axis=1))):
        zero = nothingness(values[rows]) > 1 - NOTHING
        early = ~np.logical_or.accumulate(seen[rows] & ~zero, axis=1)
        total, zeros, leading = count_true(seen[rows]), count_true(zero), count_true(zero & early)
        chance = gammaln(zeros + 1) - gammaln(zeros - leading + 1) - gammaln(total + 1) + gammaln(total - leading + 1)
        unlaunched[rows] = early & (chance < np.log(BY_CHANCE))[:, None]
    return unlaunched


def lumpiness(values: Floats) -> Floats:
    """(series,): from 0 to 1. The median of a lumpy series is far below its mean, and one lump is no burst."""
    zero = nothingness(values)
    lumps = np.fmax(zero[:, :-1] - zero[:, 1:], 0).sum(axis=1)
    return ramp(observed_mean(zero), *LUMPY_ZEROS) * ramp(lumps, *LUMPY_COUNT)


def event_size(values: Floats, lumpy: Floats) -> Floats:
    """(series,): 1 for counts, a mean lump for a lumpy series, and 0 for a measurement. It sets the Poisson noise."""
    sizes = np.fmax(np.abs(values), 0)
    # Any numbers are a quarter from a whole one on average, and tiny ones are as far from it as they are large.
    found = np.maximum(1 - 4 * ratio(np.abs(sizes - np.rint(sizes)).sum(axis=1), np.minimum(sizes, 1).sum(axis=1)), 0)
    if len(rows := np.flatnonzero(lumpy)):
        lump = ratio(sizes[rows].sum(axis=1), np.nansum(1 - nothingness(values[rows]), axis=1))
        found[rows] = np.maximum(found[rows], lumpy[rows] * lump)
    return np.asarray(found)
