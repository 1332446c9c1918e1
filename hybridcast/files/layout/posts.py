"""Files with a row for each post or mention, which are counted."""

from datetime import datetime

import numpy as np
import pandas as pd

from hybridcast.files.cells import categorical
from hybridcast.files.hints import Hints, Note
from hybridcast_online.arrays import Floats, Ints
from hybridcast_online.errors import HybridcastError, option
from hybridcast_online.series.periods import Grid
from hybridcast_online.tables.resampling import own_grid, zero_filled
from hybridcast_online.tables.unfinished import Cutoff

_MOST_PERIODS = 1_000_000  # Over a century of hours.


def counted(rows: pd.DataFrame, hints: Hints, note: Note) -> pd.DataFrame:
    """Sum the rows of each period of their own grid. A period without rows is 0."""
    grid, labels = _grid_of(rows, hints), rows["ds"].cat.categories.tolist()
    moments = Grid(grid.frequency, timezone=hints.timezone).read(labels)  # A numbered week goes by its Monday.
    periods = [grid.label(grid.containing(moment), grid.is_fold(moment)) for moment in moments]
    by_period = rows.assign(ds=categorical(rows["ds"].cat.codes.to_numpy(), periods), y=values_of(rows, note))
    sums = by_period.groupby(["unique_id", "ds"], observed=True, as_index=False)[["y"]].sum()
    note(
        f"{len(rows):,} rows are added up by the {grid.frequency}, from {min(periods)} to {max(periods)}, "
        "with 0 where there is none."
    )
    return zero_filled(sums, grid)


def values_of(rows: pd.DataFrame, note: Note) -> Floats:
    if empty := int(rows["y"].isna().sum()):
        note(f"Rows without a value add nothing: {empty:,}.")
    return rows["y"].fillna(0).to_numpy()


def whole_periods(rows: pd.DataFrame, hints: Hints, note: Note) -> tuple[Ints, list[str]]:
    """The place of each row among the periods of --frequency that the posts span, or -1; and those periods' labels."""
    grid = own = _grid_of(rows, hints)
    if hints.frequency and hints.frequency != own.frequency:
        grid = Grid(hints.frequency, hints.weekday, timezone=hints.timezone)
    moments = Grid(own.frequency, timezone=hints.timezone).read(rows["ds"].cat.categories.tolist())
    earliest, latest = min(moments), max(moments)
    # A period is whole if it holds neither the day before the first post nor the day after the last.
    first = grid.containing(own.moment(own.containing(earliest) - 1)) + 1
    end = grid.containing(own.moment(own.containing(latest) + 1))
    last = datetime.max
    if hints.through:
        cutoff = Cutoff.of(hints.through, grid)
        last, end = cutoff.last, cutoff.period + 1
    span = f"The posts run from {earliest:%Y-%m-%d} to {latest:%Y-%m-%d}"
    if end - first > _MOST_PERIODS:
        raise HybridcastError(f"{span}, which is too many {grid.frequency}s; correct any mistyped date.")
    occurring = grid.occurring(first, end)
    place_of = {occurrence: at for at, occurrence in enumerate(occurring)}
    by_date = (place_of.get((grid.containing(at), grid.is_fold(at)), -1) if at <= last else -1 for at in moments)
    places = np.fromiter(by_date, np.int64, len(moments))[rows["ds"].cat.codes.to_numpy()]
    if places.max() < 0:
        raise HybridcastError(f"{span}, and none is in a whole {grid.frequency}; give a finer {option('frequency')}.")
    if outside := np.count_nonzero(places < 0):
        note(f"{span}. Rows in an incomplete first or last {grid.frequency} are left out: {outside:,}.")
    return places, [grid.label(*occurrence) for occurrence in occurring]


def _grid_of(rows: pd.DataFrame, hints: Hints) -> Grid:
    """Days, or hours if that is the frequency. Rows that are dated only by their week or month go by that."""
    labels = rows["ds"].cat.categories.tolist()
    if len(labels) <= 2 or any("T" in label for label in labels):
        return Grid("hour" if hints.frequency == "hour" else "day", timezone=hints.timezone)
    grid = own_grid(rows, hints.frequency, timezone=hints.timezone)
    if grid.frequency == "week" and hints.frequency not in (None, "week"):
        return Grid("day", timezone=hints.timezone)
    return grid
