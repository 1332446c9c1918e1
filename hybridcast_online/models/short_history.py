"""Series that have not yet been seen through their longest cycle, so that their season is not known."""

import numpy as np

from hybridcast_online.anomalies import before_launch
from hybridcast_online.arrays import Floats, Mask
from hybridcast_online.bands import HI80, HI95, INTERVALS, LO80, LO95
from hybridcast_online.series.spec import Spec
from hybridcast_online.series.state import SeriesState


def is_short(values: Floats, spec: Spec) -> bool:
    """Of one series' `values`. Neither gaps nor the zeros before a launch count as history."""
    return not len(values) or int(np.sum(~np.isnan(values) & ~before_launch(values[None]))) < spec.full_history


def has_short_history(state: SeriesState, spec: Spec) -> bool:
    return is_short(state.counts.values, spec)


def never_narrowing(bands: Floats, short: Mask, floor: Floats, spec: Spec) -> Floats:
    """Widen the intervals of the `short` series, so that none is narrower than the one before it.

    Where a shorter cycle lies within the longest, as the week does in a year of days, a period is compared with the
    same period of that cycle, since a quiet weekday is rightly more certain than a busy one.
    """
    if not short.any():
        return bands
    stride = spec.short_cycle
    widened = bands[short]
    for low, high in INTERVALS.values():
        widths = widened[:, high] - widened[:, low]
        wanted = widths.copy()
        for start in range(stride):
            wanted[:, start::stride] = np.maximum.accumulate(widths[:, start::stride], axis=1)
        lowered = np.maximum(widened[:, low] - (wanted - widths) / 2, floor[short])
        widened[:, high] += (wanted - widths) - (widened[:, low] - lowered)
        widened[:, low] = lowered
        widened[:, LO95] = np.minimum(widened[:, LO95], widened[:, LO80])
        widened[:, HI95] = np.maximum(widened[:, HI95], widened[:, HI80])
    bands = bands.copy()
    bands[short] = widened
    return bands
