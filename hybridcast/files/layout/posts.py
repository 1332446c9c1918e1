"""Files with a row for each post or mention, which are counted."""

import pandas as pd

from hybridcast.files.cells import categorical
from hybridcast.files.hints import Hints, Note
from hybridcast_online.series.periods import Grid
from hybridcast_online.tables.resampling import own_grid, zero_filled


def counted(rows: pd.DataFrame, hints: Hints, note: Note) -> pd.DataFrame:
    """Sum the rows of each day, or of each hour if that is the frequency. A period without rows is 0.

    Rows that are dated only by their week or month are summed by that.
    """
    labels = rows["ds"].cat.categories.tolist()
    grid = Grid("hour" if hints.frequency == "hour" else "day", timezone=hints.timezone)
    if len(labels) > 2 and not any("T" in label for label in labels):
        grid = own_grid(rows, hints.frequency, timezone=hints.timezone)
        if grid.frequency == "week" and hints.frequency not in (None, "week"):
            grid = Grid("day", timezone=hints.timezone)
    moments = Grid(grid.frequency, timezone=hints.timezone).read(labels)  # A numbered week goes by its Monday.
    periods = [grid.label(grid.containing(moment), grid.is_fold(moment)) for moment in moments]
    if empty := int(rows["y"].isna().sum()):
        note(f"Rows without a value add nothing: {empty:,}.")
    by_period = rows.assign(ds=categorical(rows["ds"].cat.codes.to_numpy(), periods))
    sums = by_period.groupby(["unique_id", "ds"], observed=True, as_index=False)[["y"]].sum()
    note(
        f"{len(rows):,} rows are added up by the {grid.frequency}, from {min(periods)} to {max(periods)}, "
        "with 0 where there is none."
    )
    return zero_filled(sums, grid)
