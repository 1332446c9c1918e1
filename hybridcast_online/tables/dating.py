"""The columns of dates in tables. Hours in a time zone keep it, since a clock's time alone may stand for two."""

from collections.abc import Iterable
from datetime import UTC, datetime

import numpy as np
import pandas as pd

from hybridcast_online.arrays import Ints, Mask
from hybridcast_online.series.periods import Grid


def dates_of_labels(labels: Iterable[object], grid: Grid) -> pd.DatetimeIndex:
    """From what `Grid.label` has written. A missing label gives NaT."""
    moments = [datetime.fromisoformat(label) if isinstance(label, str) else None for label in labels]
    if not grid.has_zoned_hours:
        return pd.DatetimeIndex(np.array(moments, "datetime64[us]"))
    in_utc = [moment and moment.astimezone(UTC).replace(tzinfo=None) for moment in moments]
    return pd.DatetimeIndex(np.array(in_utc, "datetime64[us]")).tz_localize(UTC).tz_convert(grid.timezone)


def dates_of_periods(periods: Ints, folds: Mask, grid: Grid) -> pd.DatetimeIndex:
    distinct, places = np.unique(2 * periods + folds, return_inverse=True)
    return dates_of_labels([grid.label(key // 2, key % 2 == 1) for key in distinct.tolist()], grid)[places]
