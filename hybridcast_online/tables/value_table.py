"""A panel's counts as the long table that the Nixtla tools read."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from hybridcast_online.tables.dating import dates_of_periods
from hybridcast_online.tables.panel import Panel


def value_table(panel: Panel, tags: Sequence[str] = ()) -> pd.DataFrame:
    """`unique_id, ds, y`, then `total` if any series has totals, then each of `tags` that a series has."""
    columns = list(panel.counts.values())
    lengths = [len(column.periods) for column in columns]
    periods, folds = np.concatenate([c.periods for c in columns]), np.concatenate([c.all_folds for c in columns])
    table = pd.DataFrame(
        {
            "unique_id": np.repeat(np.array(list(panel.counts), object), lengths),
            "ds": dates_of_periods(periods, folds, panel.grid),
            "y": np.concatenate([column.values for column in columns]),
        }
    )
    if panel.has_totals:
        table["total"] = np.concatenate([c.values * np.nan if c.totals is None else c.totals for c in columns])
    for name in tags:
        if any(values := [panel.tags.get(series, {}).get(name, "") for series in panel.counts]):
            table[f"group-{name}" if name in table else name] = np.repeat(np.array(values, object), lengths)
    return table
