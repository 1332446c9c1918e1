"""Rows of a finer frequency, summed or averaged into the periods of a grid."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from hybridcast_online.arrays import Ints
from hybridcast_online.errors import HybridcastError, quoted
from hybridcast_online.series.periods import FREQUENCIES, WEEKDAYS, Grid, parse_moment
from hybridcast_online.tables.panel import Panel, infer_grid

_WORKING_DAYS, _LEAST_WEEKS = 5, 4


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


def resampled(rows: pd.DataFrame, finer: Grid, grid: Grid, mean: bool, note: Callable[[str], None]) -> pd.DataFrame:
    """Aggregate rows from the `finer` grid into `grid`, as a table of `unique_id, ds, y` and any `total`.

    A period is kept only if each of its parts has a value.
    """
    part, whole = finer.frequency, grid.frequency
    if part == "week":
        raise HybridcastError(f"Weeks do not add up to {whole}s; leave out --frequency, or give daily rows.")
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
    expected = np.array([_size(period, finer, grid, closed) for period in wholes.tolist()])[places]
    complete = np.add.reduceat(has_value, starts, dtype=np.int64) == expected
    if not complete.any():
        raise HybridcastError(f"No {whole} has a value for each of its {part}s; leave out --frequency.")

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


def _size(period: int, finer: Grid, grid: Grid, closed: list[int]) -> int:
    """How many of the finer periods make up this one."""
    by_start = Grid(grid.frequency, grid.weekday)
    first, end = (finer.containing(by_start.moment(at)) for at in (period, period + 1))
    return sum(at % 7 not in closed for at in range(first, end)) if closed else end - first
