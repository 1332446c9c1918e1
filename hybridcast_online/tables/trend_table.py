"""The ranked list: where each series stands, with the names and the numbers of its forecast record."""

from collections.abc import Iterable, Sequence

import pandas as pd

from hybridcast_online.engine import Forecast
from hybridcast_online.series.periods import Grid
from hybridcast_online.series.state import SeriesState
from hybridcast_online.tables.dating import dates_of_labels

_TYPES = {
    "unique_id": "str",
    "stage": "str",
    "growth_so_far": "float64",
    "growth": "float64",
    "p_increasing": "float64",
    "p_decreasing": "float64",
    "peak": "object",
    "active": "str",
    "as_of": "object",
}
_DECIMALS = {"growth_so_far": 8, "growth": 8, "p_increasing": 4, "p_decreasing": 4}


def trend_table(
    forecasts: Iterable[tuple[SeriesState, Forecast]], grid: Grid, tags: Sequence[str] = ()
) -> pd.DataFrame:
    """A row for each series, with the highest expected growth first and those that have none last.

    `active` has the kinds of the open alerts, with spaces between. Each of `tags` that a series has adds a column.
    """
    pairs = list(forecasts)
    table = pd.DataFrame([_row(*pair, grid) for pair in pairs], columns=list(_TYPES)).astype(_TYPES).round(_DECIMALS)
    table = table.assign(**{name: dates_of_labels(table[name], grid) for name in ("peak", "as_of")})
    for name in tags:
        if any(values := [state.tags.get(name, "") for state, _ in pairs]):
            table[f"group-{name}" if name in table else name] = values
    return table.sort_values(["growth", "unique_id"], ascending=[False, True], ignore_index=True)


def _row(state: SeriesState, forecast: Forecast, grid: Grid) -> tuple[object, ...]:
    outlook = forecast.outlook
    expected = (outlook.growth, outlook.p_increasing, outlook.p_decreasing) if outlook else (None, None, None)
    peak, active = None if forecast.peak is None else grid.label(forecast.peak), " ".join(state.active)
    return state.series, forecast.stage, forecast.growth_so_far, *expected, peak, active, grid.label(forecast.as_of)
