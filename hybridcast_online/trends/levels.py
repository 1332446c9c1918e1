"""Each series' level, and how far it has moved at some period. Finding a shift and allowing for it share these."""

import math
from typing import NamedTuple

import numpy as np

from hybridcast_online.anomalies import Anomalies
from hybridcast_online.arrays import Floats, count_true, latest, observed_mean, ramp, ratio, sorted_count
from hybridcast_online.frame import Frame
from hybridcast_online.series.shifts import Shift
from hybridcast_online.series.spec import Spec

FLOOR = 0.02  # Of the larger of two levels. It is added to both, which keeps a move from or to nothing finite.
LEAST_ERROR = 0.04  # A level strays by about this much on the log scale, however smooth its series is.
APART = (1.0, 2.5)  # A series' move differs from its panel's by degrees between these standard errors.


class Pace(NamedTuple):
    """In periods. A shift must outlast any holiday: a week's closure, or Christmas and the New Year."""

    block: int  # Whole days or weeks are compared, since a holiday changes the pattern within them.
    before: int  # The span that gives the old level.
    lasting: int  # The span for which a new one must hold.

    @classmethod
    def of(cls, spec: Spec) -> "Pace":
        return _PACES[spec.grid.frequency]


_PACES = {
    "hour": Pace(24, 168, 168),
    "day": Pace(7, 56, 28),
    "week": Pace(1, 8, 4),
    "month": Pace(1, 6, 3),
    "quarter": Pace(1, 4, 2),
    "year": Pace(1, 4, 2),
}


def levels_of(frame: Frame, anomalies: Anomalies) -> Floats:
    """(series, periods): the latest values without their cycles, holidays and events, but with their bursts and dips.

    The anomaly pass takes a level that was left again for a burst or a dip, and the panel may have shifted twice.
    """
    width = anomalies.adjusted.shape[1]
    values, cleaned = latest(frame.values, width), latest(anomalies.cleaned, width)
    return anomalies.adjusted * ratio(values, cleaned, 1.0)


def log_moves(before: Floats, after: Floats) -> Floats:
    """The log of each ratio. It is NaN unless the earlier level is positive, and a later one counts as 0 at least."""
    floor = FLOOR * np.maximum(before, after)
    return np.asarray(np.log(ratio(after.clip(0) + floor, np.where(before < 0, np.nan, before + floor), np.nan)))


def midmean(values: Floats, fewest: int = 1) -> Floats:
    """The mean of the middle half along the last axis. It is NaN with fewer values than `fewest`.

    Unlike a median, it has no steps where the values are small counts.
    """
    ordered = np.sort(values, axis=-1)
    counts, ranks = sorted_count(ordered)[..., None], np.arange(values.shape[-1])
    middle = (ranks >= counts // 4) & (ranks < counts - counts // 4)
    return np.where(counts[..., 0] < fewest, np.nan, ratio(np.where(middle, ordered, 0).sum(-1), count_true(middle)))


class Moved(NamedTuple):
    """Each field is (series,), and NaN where a span has no value."""

    before: Floats
    after: Floats
    errors: Floats  # The standard error of the log of their ratio.

    @classmethod
    def between(cls, before: Floats, after: Floats) -> "Moved":
        """From the levels (series, periods) of two spans. The noise is measured in the earlier one."""
        old, new = midmean(before), midmean(after)
        noise = ratio(np.sqrt(observed_mean(np.diff(before, axis=1) ** 2) / 2), np.abs(old), 1.0)
        counts = [count_true(~np.isnan(span)).clip(1) for span in (before, after)]
        return cls(old, new, np.hypot(noise * np.sqrt(1 / counts[0] + 1 / counts[1]), LEAST_ERROR))

    def following(self, factor: float, added: float) -> Floats:
        """How far each series has followed a shift: 1 if all the way, 0 if not at all, and less if against it.

        A series is taken to have gone all the way, unless its own move shows otherwise.
        """
        expected = factor * self.before + added
        surplus = np.nan_to_num(log_moves(expected, self.after))
        beyond, whole = (self.after - expected, added) if added else (surplus, math.log(factor))
        return np.asarray(1 + ramp(np.abs(surplus) / self.errors, *APART) * ratio(beyond * np.sign(whole), abs(whole)))


def shifted(values: Floats, shift: Shift, following: Floats) -> Floats:
    """What values from before a shift would be after it, for series that have followed it so far."""
    moved = values * shift.factor**following + shift.added * following
    return np.asarray(np.maximum(moved, np.minimum(values, 0) * shift.factor**following))
