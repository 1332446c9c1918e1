"""Forecasts as the table that the Nixtla tools read."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
import pandas as pd

from hybridcast_online.arrays import Floats
from hybridcast_online.predictor import Predictor
from hybridcast_online.series.periods import Grid
from hybridcast_online.series.state import SeriesState

BAND_COLUMNS = ("forecast", "forecast-lo-80", "forecast-hi-80", "forecast-lo-95", "forecast-hi-95")


def forecast_table(
    predictor: Predictor, states: Iterable[SeriesState], horizon: int, advanced: Callable[[int], None] | None = None
) -> pd.DataFrame:
    """Forecast `horizon` steps for each series that has a value.

    `advanced` is called with each count of series done.
    """
    ready = [(state, as_of) for state in states if (as_of := state.as_of()) is not None]
    observed, origins = [state for state, _ in ready], [as_of for _, as_of in ready]
    bands = predictor.bands(observed, origins, advanced)[:, :, :horizon]
    return bands_table([state.series for state in observed], origins, bands, predictor.spec.grid)


def bands_table(names: Sequence[str], origins: Sequence[int], bands: Floats, grid: Grid) -> pd.DataFrame:
    """A row for each step of `bands` (series, BANDS, horizon)."""
    periods = np.array(origins, np.int64)[:, None] + np.arange(1, bands.shape[2] + 1)
    distinct, places = np.unique(periods.ravel(), return_inverse=True)
    return pd.DataFrame(
        {
            "unique_id": np.repeat(np.array(names, object), bands.shape[2]),
            "ds": np.array([grid.moment(period) for period in distinct.tolist()], "datetime64[us]")[places],
            **{name: bands[:, band].ravel() for band, name in enumerate(BAND_COLUMNS)},
        }
    )
