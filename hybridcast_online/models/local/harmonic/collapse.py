"""A collapse to almost nothing that is still going on, and may yet prove to be an outage.

It begins and ends like an outage in `series.cleaning`. After d periods of it, the chance that the series is back at its
usual value h periods later is taken to be

    chance = h / (d + h) * 2 ** (-d / half life)

An upper band with the probability `tail` above it then reaches `chance / (chance + tail)` of the usual value. That is a
smooth form of the quantile of the two outcomes, which would jump from nothing to everything at `chance = tail`.
"""

import numpy as np

from hybridcast_online.arrays import Floats, Ints, Mask
from hybridcast_online.bands import INTERVALS
from hybridcast_online.series.cleaning import DOWN, LEAD_IN, UP
from hybridcast_online.series.windows import carried

HALF_LIVES_A_YEAR = 6  # After a year the chance of a return is under 1%.


def usual_before(lead_ins: Floats, values: Floats) -> Floats:
    """Return the median of each lead-in (series, LEAD_IN) if the value after it begins a collapse, and else 0."""
    usual = np.median(lead_ins, axis=1)
    return np.where((lead_ins.min(axis=1) > UP * usual) & (np.abs(values) < DOWN * usual), usual, 0.0)


def may_begin(previous: Floats, values: Floats) -> Mask:
    """Tell cheaply which values have fallen far enough from the previous ones for `usual_before` to be worth asking."""
    return np.asarray(np.abs(values) < DOWN / UP * previous)


def going_on(values: Floats, lengths: Ints) -> tuple[Floats, Floats]:
    """Return the usual value before the collapse in which each series ends, and its length. Both are 0 without one."""
    filled = carried(values)
    rows, starts = np.nonzero(may_begin(filled[:, LEAD_IN - 1 : -1], filled[:, LEAD_IN:]))
    starts = starts + LEAD_IN
    usual = usual_before(filled[rows[:, None], starts[:, None] + np.arange(-LEAD_IN, 0)], filled[rows, starts])
    highest_since = np.maximum.accumulate(np.abs(filled[:, ::-1]), axis=1)[:, ::-1][rows, starts]
    lasting = np.flatnonzero((usual > 0) & (highest_since <= UP * usual))
    earliest = lasting[np.unique(rows[lasting], return_index=True)[1]]
    collapsed_from, collapsed_for = np.zeros((2, len(values)))
    collapsed_from[rows[earliest]] = usual[earliest]
    collapsed_for[rows[earliest]] = lengths[rows[earliest]] - starts[earliest]
    return collapsed_from, collapsed_for


def allow_for_return(bands: Floats, usual: Floats, collapsed_for: Floats, year: int) -> Floats:
    """Return `bands` (series, BANDS, horizon) with the upper ones raised towards `usual` (series, horizon)."""
    steps, lasted = np.arange(1, bands.shape[2] + 1), collapsed_for[:, None]
    chance = steps / (lasted + steps) * 0.5 ** (lasted / max(year / HALF_LIVES_A_YEAR, 1))
    raised = bands.copy()
    for coverage, (_, upper) in INTERVALS.items():
        reach = usual * chance / (chance + (1 - coverage) / 2)
        raised[:, upper] = np.maximum(bands[:, upper], reach)
    return raised
