"""The history of one series or one signal."""

from typing import TypeVar

import msgspec
import numpy as np
from numpy.typing import NDArray

from hybridcast_online.arrays import LARGEST_VALUE, Floats, Ints


class Track(msgspec.Struct, omit_defaults=True):
    """Consecutive periods from `start`. A missing value is NaN. A stamp is the second in which a value was stated."""

    start: int = 0
    values: Floats = msgspec.field(default_factory=lambda: np.empty(0))
    stamps: NDArray[np.uint32] = msgspec.field(default_factory=lambda: np.empty(0, np.uint32))
    totals: Floats | None = None

    @property
    def end(self) -> int:
        """One past the newest period stated, whether with a value or as missing."""
        return self.start + len(self.values)

    def check(self) -> None:
        """Raise ValueError unless the arrays, as read from storage, fit together."""
        numbers = [self.values] if self.totals is None else [self.values, self.totals]
        if self.stamps.dtype != np.uint32 or any(a.dtype != np.float64 or len(a) != len(self.stamps) for a in numbers):
            raise ValueError("a history's arrays do not match")
        if not 0 <= self.start < 2**31 or (np.abs(self.values) > LARGEST_VALUE).any():
            raise ValueError("a history is out of range")

    def observed(self) -> Ints:
        """The periods that have a value."""
        return self.start + np.flatnonzero(~np.isnan(self.values))

    def between(self, first: int, end: int) -> Floats:
        """A copy of the values of `first` up to but without `end`, NaN outside the track."""
        return _moved(self.values, self.start, first, end, np.nan)

    def until(self, last: int, window: int) -> "Track":
        """A copy as a worker would hold it at the period `last`."""
        own = msgspec.structs.replace(self)
        end = min(self.end, last + 1)
        own._cover(min(max(self.start, end - window), end), end)
        return own

    def merge(self, periods: Ints, values: Floats, stamps: Ints, window: int, totals: Floats | None = None) -> Ints:
        """State values, keep the newest `window` periods, and return the periods whose value changed, in order.

        Of two statements for a period the later stamp wins, then the later in the arrays.
        """
        first, end = int(periods.min()), int(periods.max()) + 1
        if len(self.values):
            first, end = min(first, self.start), max(end, self.end)
        self._cover(max(first, end - window), end)

        order = np.argsort(stamps, kind="stable")
        order = order[periods[order] >= self.start]
        order = order[stamps[order] >= self.stamps[periods[order] - self.start]]
        slots = periods[order] - self.start

        before = self.values.copy()
        self.values[slots] = values[order]
        self.stamps[slots] = stamps[order]
        if self.totals is None and totals is not None:
            self.totals = np.full_like(self.values, np.nan)
        if self.totals is not None:
            self.totals[slots] = np.nan if totals is None else totals[order]
        same = (before == self.values) | (np.isnan(before) & np.isnan(self.values))
        return self.start + np.flatnonzero(~same)

    def erase(self, stamp: int) -> None:
        """Forget whatever was stated up to and including the second `stamp`."""
        erased = self.stamps <= stamp
        self.values[erased] = np.nan
        self.stamps[erased] = 0
        if self.totals is not None:
            self.totals[erased] = np.nan
        left = self.start + np.flatnonzero(~erased)
        self._cover(*((int(left[0]), int(left[-1]) + 1) if len(left) else (0, 0)))

    def _cover(self, first: int, end: int) -> None:
        self.values = _moved(self.values, self.start, first, end, np.nan)
        self.stamps = _moved(self.stamps, self.start, first, end, 0)
        if self.totals is not None:
            self.totals = _moved(self.totals, self.start, first, end, np.nan)
        self.start = first


_Number = TypeVar("_Number", np.float64, np.uint32)


def _moved(array: NDArray[_Number], start: int, first: int, end: int, fill: float) -> NDArray[_Number]:
    result = np.full(end - first, fill, array.dtype)
    low, high = max(first, start), min(end, start + len(array))
    if low < high:
        result[low - first : high - first] = array[low - start : high - start]
    return result
