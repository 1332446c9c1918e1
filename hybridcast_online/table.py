"""Forecasts as the table that the Nixtla tools read."""

from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from hybridcast_online.local.base import BANDS
from hybridcast_online.predictor import Predictor
from hybridcast_online.state import SeriesState

BAND_COLUMNS = ("forecast", "forecast-lo-80", "forecast-hi-80", "forecast-lo-95", "forecast-hi-95")
_BATCH = 1000


def forecast_table(
    predictor: Predictor, states: Iterable[SeriesState], horizon: int, advanced: Callable[[int], None] | None = None
) -> pd.DataFrame:
    """The first `horizon` steps for each series that has a value. `advanced` hears how many series were just done."""
    grid = predictor.spec.grid
    ready = [(state, as_of) for state in states if (as_of := state.as_of()) is not None]
    bands = np.empty((len(ready), len(BANDS), horizon))
    for at in range(0, len(ready), _BATCH):
        batch, origins = zip(*ready[at : at + _BATCH], strict=True)
        bands[at : at + _BATCH] = predictor.forecast(batch, origins).bands[:, :, :horizon]
        if advanced:
            advanced(len(batch))

    periods = np.array([as_of for _, as_of in ready], np.int64)[:, None] + np.arange(1, horizon + 1)
    distinct, places = np.unique(periods.ravel(), return_inverse=True)
    return pd.DataFrame(
        {
            "unique_id": np.repeat(np.array([state.series for state, _ in ready], object), horizon),
            "ds": np.array([grid.moment(period) for period in distinct.tolist()], "datetime64[us]")[places],
            **{name: bands[:, band].ravel() for band, name in enumerate(BAND_COLUMNS)},
        }
    )
