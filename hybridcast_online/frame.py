"""A batch of series as matrices. It is gathered once, and everything after that is a pure function of it."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple, Self

import numpy as np

from hybridcast_online.arrays import Floats, Ints, Mask, count_true, latest
from hybridcast_online.series.spec import Spec
from hybridcast_online.series.state import Effects, Filtered

Filters = Mapping[str, Sequence[Filtered | None]]  # By a model's key: what it has worked out for each series.


class Calendar(NamedTuple):
    """One series' holidays and events."""

    effects: Effects
    ahead: Floats | None  # (effects, horizon): the logarithms of their factors, or None if no effect was found.


@dataclass(frozen=True, slots=True)
class Frame:
    """Every field but `spec` has one entry for each series. `gather` makes a frame, and its arrays are read-only.

    The last column of a matrix is the series' origin, so nothing later can be read. A period is NaN if it is missing,
    or so old that a worker is not sure to have kept it. A series may be in a frame at several origins.
    """

    spec: Spec
    ids: Sequence[str]
    origins: Ints
    recorded: Floats  # (series, periods): the values as they were sent, or their shares where they have totals.
    values: Floats  # The same without holidays, events and ignored periods. Models and detectors read these.
    in_shares: Mask
    signals: Floats  # (series, signals, periods): each series' own in order of their names, then rows of NaN.
    signal_names: Sequence[Sequence[str]]
    calendars: Sequence[Calendar | None]
    weekdays: Mask  # (series, 7), from Monday: those on which the series exists.
    refits: Ints  # (series, 2): the first and the last period of `refit_window`.
    filters: Sequence[dict[str, Filtered]]  # What earlier steps left. A model checks one before it goes on from it.

    def __post_init__(self) -> None:
        for field in fields(self):
            if isinstance(array := getattr(self, field.name), np.ndarray):
                array.flags.writeable = False

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def warm(self) -> Mask:
        """Which series have `Spec.warm_up` values."""
        return count_true(~np.isnan(self.values)) >= self.spec.warm_up

    def take(self, rows: Ints) -> Self:
        """A frame of these series."""
        if len(rows) == len(self) and (rows == np.arange(len(self))).all():
            return self

        def of_rows(field: Any) -> Any:
            return field[rows] if isinstance(field, np.ndarray) else [field[row] for row in rows.tolist()]

        return replace(self, **{field.name: of_rows(getattr(self, field.name)) for field in fields(self)[1:]})

    def with_filters(self, filters: Filters) -> Self:
        """The frame with only the filters that a model has just returned, so that those of a retired model go."""
        by_series = [
            {key: kept for key, by_row in filters.items() if (kept := by_row[row])} for row in range(len(self))
        ]
        return replace(self, filters=by_series)

    def recent(self, length: int, signal: str | None = None) -> Floats:
        """(series, length): the latest values, or those of the named signal."""
        if signal is None:
            return latest(self.values, length)
        slots = np.array([names.index(signal) if signal in names else -1 for names in self.signal_names])
        return np.where(slots[:, None] < 0, np.nan, latest(self.signals[np.arange(len(self)), slots, -length:], length))

    def between(self, row: int, first: int, end: int) -> Floats:
        """One series' values from the period `first` up to but without `end`, which is at most one past its origin."""
        stop, length = self.values.shape[1] + end - 1 - self.origins.item(row), end - first
        if 0 <= length <= stop:
            return self.values[row, stop - length : stop]
        return latest(self.values[row, : max(stop, 0)], max(length, 0))

    def checksum(self, row: int, first: int, last: int) -> int:
        return zlib.crc32(self.between(row, first, last + 1).data)

    def filtered(self, row: int, key: str, first: int, through: int, vector: Floats) -> Filtered:
        """A model's result for the periods `first` to `through`, in the form in which it is kept."""
        return Filtered(key, first, first, through, vector.copy(), self.checksum(row, first, through))

    def cached(self, row: int, key: str, first: int) -> Filtered | None:
        """The series' filter under this key, if it began at `first` and the values that it saw are still the same."""
        kept = self.filters[row].get(key)
        if kept and kept.first == first and kept.through <= self.origins.item(row):
            return kept if kept.checksum == self.checksum(row, first, kept.through) else None
        return None
