"""A table that has been counted only up to some time. The values of the period that is not over are partial values."""

import math
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime, timedelta
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from hybridcast_online.arrays import Floats
from hybridcast_online.errors import HybridcastError, option, quoted
from hybridcast_online.series.partials import PERIODS_KEPT, Partial, Partials, elapsed_at, end_of, put, read_through
from hybridcast_online.series.periods import Grid
from hybridcast_online.series.zones import zone_named
from hybridcast_online.tables.panel import Column, Panel

_TIMESTAMP = 1  # As for every value of a table.


class Cutoff(NamedTuple):
    grid: Grid
    last: datetime  # The last moment that was counted, on the local clock.
    period: int  # That it falls in,
    elapsed: float  # and how much of that has passed: 1 if all.

    @classmethod
    def of(cls, through: str, grid: Grid) -> Self:
        instant = read_through(through, grid)
        last = instant - timedelta(microseconds=1)
        last = (last.astimezone(zone_named(grid.timezone)) if grid.timezone else last).replace(tzinfo=None)
        period = grid.containing(last)
        return cls(grid, last, period, elapsed_at(instant, period, grid, grid.is_fold(last)))

    def counted(self, rows: pd.DataFrame, finer: Grid, note: Callable[[str], None]) -> pd.DataFrame:
        """The rows of a finer grid that had begun by then."""
        dates, distinct = pd.factorize(rows["ds"])
        moments = replace(finer, timezone=self.grid.timezone).read(distinct)
        begun = np.array([finer.containing(moment) <= finer.containing(self.last) for moment in moments])[dates]
        if not begun.any():
            raise HybridcastError(f"Every row is dated after {option('through')}.")
        if not begun.all():
            note(f"Rows after {option('through')} are left out: {np.count_nonzero(~begun):,}.")
        return rows[begun]

    def running_sums(self, rows: pd.DataFrame, finer: Grid) -> dict[str, Partials]:
        """By series, the partial values that rows of a finer grid give for the latest periods that are over."""
        finer, grid = replace(finer, timezone=self.grid.timezone), self.grid
        end = self.period + (self.elapsed == 1)
        edges = [finer.period_of_hour(grid.first_hour(period)) for period in range(end + 1 - PERIODS_KEPT, end + 1)]
        elapsed: dict[tuple[int, bool], float] = {}
        periods = {}
        for period, first, stop in zip(range(end + 1 - PERIODS_KEPT, end), edges, edges[1:], strict=False):
            for part in finer.occurring(first, stop):
                periods[part], elapsed[part] = period, elapsed_at(end_of(part[0], finer, part[1]), period, grid)

        by_series: dict[str, Partials] = {}
        for series, column in Panel.from_frames(rows, None, finer).between(edges[0], edges[-1] - 1).counts.items():
            partials, sums = by_series.setdefault(series, {}), dict[int, tuple[float, float]]()
            numbers = column.periods.tolist(), column.all_folds.tolist(), column.values.tolist(), _totals(column)
            for at, fold, value, total in zip(*numbers, strict=True):
                if not math.isnan(value) and elapsed[at, fold] < 1:
                    value_before, total_before = sums.get(period := periods[at, fold], (0, 0))
                    sums[period] = value_before + value, total_before + total
                    put(partials, period, _partial(elapsed[at, fold], *sums[period]))
        return by_series

    def split(self, panel: Panel, earlier: dict[str, Partials]) -> Panel:
        """Make the unfinished period's counts partial values, beside the `earlier` ones, and drop its signals."""
        frequency, label = self.grid.frequency, self.grid.label(self.period)
        if later := next((series for series, column in panel.counts.items() if column.periods[-1] > self.period), None):
            raise HybridcastError(
                f"{quoted(later)} goes on after the {frequency} of {label}, which {option('through')} says is the last."
            )
        last_rows = panel.between(self.period, self.period).counts
        if all(np.isnan(column.values).all() for column in last_rows.values()):
            raise HybridcastError(
                f"No series has been counted up to {option('through')} in the {frequency} of {label}; "
                "give the time at which the data ends."
            )
        partials = {
            series: kept
            for series, kept in earlier.items()
            if kept and series in panel.counts and _has_totals(kept) == (panel.counts[series].totals is not None)
        }
        if self.elapsed == 1:
            return replace(panel, partials=partials)
        for series, column in last_rows.items():
            if not math.isnan(value := column.values.item(-1)):
                running = _partial(self.elapsed, value, _totals(column)[-1])
                put(partials.setdefault(series, {}), self.period, running)
        signals = {name: _without(self.period, columns) for name, columns in panel.signals.items()}
        return replace(panel, counts=_without(self.period, panel.counts), signals=signals, partials=partials)


def _without(period: int, columns: dict[str, Column]) -> dict[str, Column]:
    kept = {series: column.where(column.periods != period) for series, column in columns.items()}
    return {series: column for series, column in kept.items() if len(column.periods)}


def _totals(column: Column) -> list[float]:
    totals: Floats = column.values * np.nan if column.totals is None else column.totals
    return list(totals.tolist())


def _partial(elapsed: float, value: float, total: float) -> Partial:
    return Partial(elapsed, value, None if math.isnan(total) else total, _TIMESTAMP)


def _has_totals(partials: Partials) -> bool:
    return next(iter(partials.values()))[0].total is not None
