"""Rows of a finer frequency, summed or averaged into the periods of a grid, and absent rows as zeros."""

from collections.abc import Callable
from dataclasses import replace
from datetime import datetime

import numpy as np
import pandas as pd

from hybridcast_online.arrays import Ints
from hybridcast_online.errors import HybridcastError, option, quoted
from hybridcast_online.series.periods import FREQUENCIES, WEEKDAYS, Grid, parse_moment
from hybridcast_online.tables.panel import Panel, infer_grid

_WORKING_DAYS, _LEAST_WEEKS = 5, 4
_MOST_FILLED = 50_000_000  # Rows, which take about a gigabyte.


def finer_grid(rows: pd.DataFrame, frequency: str) -> Grid | None:
    """The table's own grid, if its series usually have several dates in a period of this frequency."""
    dates, distinct = pd.factorize(rows["ds"])
    periods = np.array([Grid(frequency).containing(parse_moment(text)) for text in distinct])
    if len(np.unique(periods)) == len(periods):
        return None
    finer = infer_grid(rows, None, lambda: frequency)
    if FREQUENCIES.index(finer.frequency) >= FREQUENCIES.index(frequency):
        return None
    # Weekly dates that wander by a day look daily, and are for --align to move.
    spanned = len(pd.unique(pd.factorize(rows["unique_id"])[0] * 2**32 + periods[dates]))
    return finer if len(rows) >= 1.5 * spanned else None


def own_grid(rows: pd.DataFrame, frequency: str | None, align: bool = False, timezone: str | None = None) -> Grid:
    """The grid of a table that may lack most of its rows, no coarser than `frequency`.

    If some dates are off the grid that their steps suggest, they are days, unless they are to be aligned.
    """
    grid = infer_grid(rows, None, lambda: frequency or "day", timezone)
    if frequency and FREQUENCIES.index(grid.frequency) > FREQUENCIES.index(frequency):
        grid = infer_grid(rows, frequency, lambda: frequency, timezone)
    days = grid.read(rows["ds"].unique())
    fits = all(grid.moment(grid.containing(day)).date() == day.date() for day in days)
    return grid if fits or align else Grid("day", timezone=timezone)


def zero_filled(rows: pd.DataFrame, grid: Grid) -> pd.DataFrame:
    """Add a row of 0 for each period, from the table's first to its last, in which a series has none.

    `unique_id` and `ds` are categorical, and stay so.
    """
    series, (dates, distinct) = rows["unique_id"].cat, pd.factorize(rows["ds"])
    moments = grid.read(distinct)
    periods = np.array([grid.nearest(moment) for moment in moments])
    first, length = int(periods.min()), int(np.ptp(periods)) + 1
    if length * len(series.categories) > _MOST_FILLED:
        raise HybridcastError(
            f"{len(series.categories):,} series from {min(distinct)} to {max(distinct)} are too many {grid.frequency}s "
            "to fill with zeros; correct any mistyped date, or name fewer series."
        )
    wanted = grid.occurring(first, first + length)
    slots = np.searchsorted([2 * at + fold for at, fold in wanted], 2 * periods + [*map(grid.is_fold, moments)])
    lacking = np.ones((len(series.categories), len(wanted)), bool)
    lacking[series.codes, slots[dates]] = False
    owners, places = np.nonzero(lacking)
    numbered = "W" in distinct[0]  # Such a week has no weekday until it is put on a grid.
    labels = [f"{grid.moment(at):%G-W%V}" if numbered else grid.label(at, fold) for at, fold in wanted]
    codes, texts = pd.factorize(np.array([*distinct, *labels], object))
    owners, places = np.concatenate([series.codes, owners]), np.concatenate([dates, len(distinct) + places])
    order = np.lexsort((np.concatenate([slots, np.arange(len(wanted))])[places], owners))
    return pd.DataFrame(
        {
            "unique_id": pd.Categorical.from_codes(owners[order], series.categories),
            "ds": pd.Categorical.from_codes(codes[places[order]], pd.Index(texts, dtype=object)),
            "y": np.concatenate([rows["y"], np.zeros(len(order) - len(rows))])[order],
        }
    )


def resampled(
    rows: pd.DataFrame, finer: Grid, grid: Grid, mean: bool, note: Callable[[str], None], last: datetime | None = None
) -> pd.DataFrame:
    """Aggregate rows from the `finer` grid into `grid`, as a table of `unique_id, ds, y` and any `total`.

    A period is kept only if each of its parts has a value, up to the `last` moment that was counted if that is given.
    """
    part, whole, finer = finer.frequency, grid.frequency, replace(finer, timezone=grid.timezone)
    if part == "week":
        raise HybridcastError(f"Weeks do not add up to {whole}s; leave out {option('frequency')}, or give daily rows.")
    columns = Panel.from_frames(rows, None, finer).counts
    series = np.repeat(np.arange(len(columns)), [len(column.periods) for column in columns.values()])
    values = np.concatenate([column.values for column in columns.values()])
    parts, distinct = pd.factorize(np.concatenate([column.periods for column in columns.values()]))
    periods = np.array([grid.containing(finer.moment(at)) for at in distinct.tolist()])[parts]

    starts = np.flatnonzero((np.diff(series, prepend=-1) != 0) | (np.diff(periods, prepend=-1) != 0))
    has_value = ~np.isnan(values)
    closed = _closed_weekdays(distinct[np.unique(parts[has_value])]) if part == "day" else []
    if closed:
        note(f"No {' or '.join(WEEKDAYS[day].capitalize() for day in closed)} has a value, so none is expected.")
    places, wholes = pd.factorize(periods[starts])
    expected = np.array([_size(period, finer, grid, closed, last) for period in wholes.tolist()])[places]
    complete = np.add.reduceat(has_value, starts, dtype=np.int64) == expected
    if not complete.any():
        raise HybridcastError(
            f"No {whole} has a value for each of its {part}s; leave out {option('frequency')}, or give "
            f"{option('fill', 'zero')} to sum the {part}s that there are."
        )

    names, labels = pd.Index(list(columns), dtype=object), pd.Index([*map(grid.label, wholes.tolist())], dtype=object)
    owners = series[starts]
    table = pd.DataFrame(
        {"unique_id": pd.Categorical.from_codes(owners, names), "ds": pd.Categorical.from_codes(places, labels)}
    )
    numbers = {"y": values}
    if "total" in rows:
        numbers["total"] = np.concatenate(
            [c.values * np.nan if c.totals is None else c.totals for c in columns.values()]
        )
    for name, array in numbers.items():
        table[name] = np.add.reduceat(np.where(has_value, array, 0), starts) / (expected if mean else 1)

    note(f"{part.capitalize()}s are {'averaged' if mean else 'summed'} into {grid}.")
    if count := int((~complete).sum()):
        first = int(complete.argmin())
        lost = len(names) - len(np.unique(owners[complete]))
        note(
            f"Incomplete {whole}s are left out: {count:,}, such as that of {labels[places[first]]} in "
            f"{quoted(names[owners[first]])}{f', which leaves nothing of {lost:,} series' if lost else ''}."
        )
    return table.iloc[np.flatnonzero(complete)].reset_index(drop=True)


def _closed_weekdays(days: Ints) -> list[int]:
    """The one or two weekdays that a file of working days never has."""
    counts = np.bincount(days % 7, minlength=7)  # Day 0 is a Monday.
    usual = counts >= _LEAST_WEEKS
    return np.flatnonzero(~usual).tolist() if usual.sum() >= _WORKING_DAYS and not counts[~usual].any() else []


def _size(period: int, finer: Grid, grid: Grid, closed: list[int], last: datetime | None) -> int:
    """How many of the finer periods make up this one, or had begun by the `last` moment."""
    by_start = Grid(grid.frequency, grid.weekday)
    first, end = (finer.containing(by_start.moment(at)) for at in (period, period + 1))
    end = min(end, finer.containing(last) + 1) if last else end
    if finer.has_zoned_hours:
        return len(finer.occurring(first, end))
    return sum(at % 7 not in closed for at in range(first, end)) if closed else end - first
