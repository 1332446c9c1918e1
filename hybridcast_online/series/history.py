"""The history of one series or one signal."""

import math
from typing import TypeVar

import msgspec
import numpy as np
from numpy.typing import NDArray

from hybridcast_online.arrays import LARGEST_VALUE, Floats, Ints, Mask

_NUMBER, _TIMESTAMP = np.dtype(np.float64), np.dtype(np.uint32)
_NO_VALUES, _NO_TIMESTAMPS = np.empty(0), np.empty(0, np.uint32)  # Empty, and so safe to share.


class History(msgspec.Struct, omit_defaults=True):
    """Consecutive periods from `start`. A missing value is NaN. A timestamp is the second when a value was sent.

    An hour that the clocks repeat has the mean of its two values, and their later timestamp. Once the second has been
    sent, `repeated` keeps both, as the periods 0 and 1 of a history of their own, so that either can be corrected.
    """

    start: int = 0
    values: Floats = msgspec.field(default_factory=lambda: _NO_VALUES)
    timestamps: NDArray[np.uint32] = msgspec.field(name="stamps", default_factory=lambda: _NO_TIMESTAMPS)
    totals: Floats | None = None
    repeated: "dict[int, History] | None" = None  # By period. Replaced and never changed, since copies share it.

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
        if self.repeated:
            for period, pair in self.repeated.items():
                if not self.start <= period < self.end or pair.end > 2 or pair.repeated:
                    raise ValueError("a history's repeated hour is out of range")
                pair.check()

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
        if self.repeated:
            self._drop_outside_pairs()

    def until(self, last: int, window: int) -> "History":
        """A copy as a worker would hold it at the period `last`."""
        copy = msgspec.structs.replace(self)
        end = min(self.end, last + 1)
        copy._cover(min(max(self.start, end - window), end), end)
        return copy

    def merge(
        self,
        periods: Ints,
        values: Floats,
        timestamps: Ints,
        window: int,
        totals: Floats | None = None,
        folds: Mask | None = None,
    ) -> Ints:
        """Set values, keep the newest `window` periods, and return the periods whose value or total changed, in order.

        Of two values for one period, the one with the later timestamp wins, and then the one later in the arrays.
        `folds` marks the values of a repeated hour's second occurrence.
        """
        first, end = int(periods.min()), int(periods.max()) + 1
        if len(self.values):
            first, end = min(first, self.start), max(end, self.end)
        self._cover(max(first, end - window), end)
        if self.repeated or folds is not None:
            values, timestamps, totals = self._merge_pairs(periods, values, timestamps, totals, folds)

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

    def has_been_sent_by(self, timestamp: int) -> bool:
        """Whether `erase` would forget anything."""
        histories = self, *(self.repeated or {}).values()
        return any(((history.timestamps > 0) & (history.timestamps <= timestamp)).any() for history in histories)

    def erase(self, timestamp: int) -> None:
        """Forget every value that was sent up to and including the second `timestamp`."""
        for period in self.repeated or ():
            pair = self._copy_pair(period)
            pair.erase(timestamp)
            self.values[period - self.start], total = pair._means()
            if self.totals is not None:
                self.totals[period - self.start] = total
        erased = self.timestamps <= timestamp
        if self.repeated:
            self.repeated = {period: pair for period, pair in self.repeated.items() if len(pair.values)} or None
        self.values[erased] = np.nan
        self.timestamps[erased] = 0
        if self.totals is not None:
            self.totals[erased] = np.nan
        left = self.start + np.flatnonzero(~erased)
        self._cover(*((int(left[0]), int(left[-1]) + 1) if len(left) else (0, 0)))

    def timestamp_of(self, period: int, fold: bool) -> int:
        """When the value of a period, or of one occurrence of a repeated hour, was sent. It is 0 if there is none."""
        history, at = (
            (self.repeated[period], int(fold)) if self.repeated and period in self.repeated else (self, period)
        )
        return int(history.timestamps[at - history.start]) if history.start <= at < history.end else 0

    def _merge_pairs(
        self, periods: Ints, values: Floats, timestamps: Ints, totals: Floats | None, folds: Mask | None
    ) -> tuple[Floats, Ints, Floats | None]:
        """Merge the values of repeated hours into their pairs, and return the arrays with each pair's mean for them."""
        folds = np.zeros(len(periods), bool) if folds is None else folds
        values, timestamps = values.copy(), timestamps.copy()
        means = np.full(len(periods), np.nan) if totals is None else totals.copy()
        for period in {*periods[folds].tolist(), *(self.repeated or ())}:
            if period >= self.start and (rows := periods == period).any():
                pair, given = self._copy_pair(period), None if totals is None else totals[rows]
                pair.merge(folds[rows].astype(np.int64), values[rows], timestamps[rows], 2, given)
                (values[rows], means[rows]), timestamps[rows] = pair._means(), pair.timestamps.max()
        return values, timestamps, None if totals is None and self.totals is None else means

    def _copy_pair(self, period: int) -> "History":
        """Give a repeated hour a pair that may be changed. The value that it has had so far is its first."""
        pairs = self.repeated or {}
        source = pairs.get(period) or msgspec.structs.replace(self.until(period, 1), start=0, repeated=None)
        pair = source.until(1, 2)
        self.repeated = dict(sorted({**pairs, period: pair}.items()))
        return pair

    def _means(self) -> tuple[float, float]:
        """Of the values, and of their totals."""
        if not (seen := ~np.isnan(self.values)).any():
            return math.nan, math.nan
        return self.values[seen].mean(), math.nan if self.totals is None else self.totals[seen].mean()

    def _drop_outside_pairs(self) -> None:
        self.repeated = {at: pair for at, pair in (self.repeated or {}).items() if self.start <= at < self.end} or None

    def _cover(self, first: int, end: int) -> None:
        self.values = _moved(self.values, self.start, first, end, np.nan)
        self.timestamps = _moved(self.timestamps, self.start, first, end, 0)
        if self.totals is not None:
            self.totals = _moved(self.totals, self.start, first, end, np.nan)
        self.start = first
        if self.repeated:
            self._drop_outside_pairs()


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
