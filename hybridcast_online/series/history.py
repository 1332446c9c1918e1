"""The history of one series or one signal."""

import math
from typing import TypeVar

import msgspec
import numpy as np
from numpy.typing import NDArray

from hybridcast_online.arrays import LARGEST_VALUE, Floats, Ints, Mask

_NUMBER, _TIMESTAMP = np.dtype(np.float64), np.dtype(np.uint32)


class History(msgspec.Struct, omit_defaults=True):
    """Consecutive periods from `start`. A missing value is NaN. A timestamp is the second when a value was sent."""

    start: int = 0
    values: Floats = msgspec.field(default_factory=lambda: np.empty(0))
    timestamps: NDArray[np.uint32] = msgspec.field(name="stamps", default_factory=lambda: np.empty(0, np.uint32))
    totals: Floats | None = None

    @property
    def end(self) -> int:
        """One past the newest period that was sent, whether with a value or as missing."""
        return self.start + len(self.values)

    def check(self) -> None:
        """Raise ValueError unless the arrays, as read from storage, fit together."""
        values, timestamps, totals = self.values, self.timestamps, self.totals
        is_matched = timestamps.dtype == _TIMESTAMP and values.dtype == _NUMBER and len(values) == len(timestamps)
        if not is_matched or (totals is not None and (totals.dtype != _NUMBER or len(totals) != len(values))):
            raise ValueError("a history's arrays do not match")
        # The sum of squares settles it in one call, unless a value is missing.
        is_small = np.vdot(values, values) < LARGEST_VALUE or not np.count_nonzero(np.abs(values) > LARGEST_VALUE)
        if not (is_small and 0 <= self.start < 2**31):
            raise ValueError("a history is out of range")

    def observed(self) -> Ints:
        """The periods that have a value."""
        return self.start + np.flatnonzero(~np.isnan(self.values))

    def newest(self) -> int | None:
        """The newest period with a value."""
        if len(self.values) and not math.isnan(self.values[-1]):
            return self.end - 1
        observed = self.observed()
        return int(observed[-1]) if len(observed) else None

    def has_value(self, period: int) -> bool:
        return 0 <= period - self.start < len(self.values) and not math.isnan(self.values[period - self.start])

    def kinds(self) -> set[bool]:
        """The kinds of value in the history: True for values with a total, and False for values without one.

        Only a state that was stored before shares existed can have both.
        """
        if self.has_value(self.end - 1) and (self.totals is None or np.minimum.reduce(self.totals) > 0):
            return {self.totals is not None}
        seen = ~np.isnan(self.values)
        with_total = 0 if self.totals is None else np.count_nonzero(seen & (self.totals > 0))
        return {kind for kind, count in ((True, with_total), (False, np.count_nonzero(seen) - with_total)) if count}

    def is_continued_by(self, period: int, total: float) -> bool:
        """Whether the newest period has a value, `period` is the next, and `total` is of the kind that all have."""
        size = len(self.values)
        if not size or period != self.start + size or math.isnan(self.values[-1]):
            return False
        return math.isnan(total) if self.totals is None else total > 0 and np.minimum.reduce(self.totals) > 0

    def between(self, first: int, end: int) -> Floats:
        """A copy of the values of `first` up to but without `end`, NaN outside the history."""
        return _moved(self.values, self.start, first, end, np.nan)

    def append(self, value: float, timestamp: int, total: float, window: int) -> None:
        """Add a value for the period `end`. This is the fast path of `merge`, and most records take it.

        The value must have a total if, and only if, the history has totals.
        """
        dropped = max(len(self.values) + 1 - window, 0)
        self.start += dropped
        self.values = _appended(self.values, dropped, value)
        self.timestamps = _appended(self.timestamps, dropped, timestamp)
        if self.totals is not None:
            self.totals = _appended(self.totals, dropped, total)

    def until(self, last: int, window: int) -> "History":
        """A copy as a worker would hold it at the period `last`."""
        copy = msgspec.structs.replace(self)
        end = min(self.end, last + 1)
        copy._cover(min(max(self.start, end - window), end), end)
        return copy

    def merge(self, periods: Ints, values: Floats, timestamps: Ints, window: int, totals: Floats | None = None) -> Ints:
        """Set values, keep the newest `window` periods, and return the periods whose value or total changed, in order.

        Of two values for one period, the one with the later timestamp wins, and then the one later in the arrays.
        """
        first, end = int(periods.min()), int(periods.max()) + 1
        if len(self.values):
            first, end = min(first, self.start), max(end, self.end)
        self._cover(max(first, end - window), end)

        order = np.argsort(timestamps, kind="stable")
        order = order[periods[order] >= self.start]
        order = order[timestamps[order] >= self.timestamps[periods[order] - self.start]]
        slots = periods[order] - self.start

        changed = _put(self.values, slots, values[order])
        self.timestamps[slots] = timestamps[order]
        if self.totals is None and totals is not None:
            self.totals = np.full_like(self.values, np.nan)
        if self.totals is not None:
            changed |= _put(self.totals, slots, np.nan if totals is None else totals[order])
        return self.start + np.flatnonzero(changed)

    def erase(self, timestamp: int) -> None:
        """Forget every value that was sent up to and including the second `timestamp`."""
        erased = self.timestamps <= timestamp
        self.values[erased] = np.nan
        self.timestamps[erased] = 0
        if self.totals is not None:
            self.totals[erased] = np.nan
        left = self.start + np.flatnonzero(~erased)
        self._cover(*((int(left[0]), int(left[-1]) + 1) if len(left) else (0, 0)))

    def _cover(self, first: int, end: int) -> None:
        self.values = _moved(self.values, self.start, first, end, np.nan)
        self.timestamps = _moved(self.timestamps, self.start, first, end, 0)
        if self.totals is not None:
            self.totals = _moved(self.totals, self.start, first, end, np.nan)
        self.start = first


def _put(array: Floats, slots: Ints, values: Floats | float) -> Mask:
    """Set the slots, and tell which places have changed."""
    before = array.copy()
    array[slots] = values
    return np.asarray((before != array) & ~(np.isnan(before) & np.isnan(array)))


_Number = TypeVar("_Number", np.float64, np.uint32)


def _moved(array: NDArray[_Number], start: int, first: int, end: int, fill: float) -> NDArray[_Number]:
    if start <= first and end - start <= len(array):
        return array[first - start : end - start].copy()
    result = np.empty(end - first, array.dtype)
    result.fill(fill)
    low, high = max(first, start), min(end, start + len(array))
    if low < high:
        result[low - first : high - first] = array[low - start : high - start]
    return result


def _appended(array: NDArray[_Number], dropped: int, last: float) -> NDArray[_Number]:
    result = np.empty(len(array) + 1 - dropped, array.dtype)
    result[:-1], result[-1] = array[dropped:] if dropped else array, last
    return result
