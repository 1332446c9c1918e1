"""The public Python API."""

import os
import warnings
from typing import Self

import msgspec
import pandas as pd

from hybridcast_online.bundles import archive
from hybridcast_online.bundles.bundle import Bundle
from hybridcast_online.errors import HybridcastError, quoted
from hybridcast_online.models.local.registry import base_model_of
from hybridcast_online.models.registry import BUILT_IN_MODELS, DEFAULT_MODEL
from hybridcast_online.predictor import Predictor
from hybridcast_online.series.periods import Grid
from hybridcast_online.series.spec import Spec
from hybridcast_online.series.state import SeriesState, decode_state, encode_state
from hybridcast_online.tables.forecast_table import forecast_table
from hybridcast_online.tables.panel import Panel, infer_grid

FORECASTER_FORMAT = 1
_KIND = "saved forecaster"
_STATES_FILE = "states.msgpack"
_BUNDLE_FILE = "model.bundle"


class _Saved(msgspec.Struct, kw_only=True):
    kind: str = _KIND
    format: int = FORECASTER_FORMAT
    model: str | None
    frequency: str | None
    horizon: int | None
    season: int | None
    spec: Spec | None


class Forecaster:
    """Keeps many series up to date and forecasts them, by the same code as the stream.

    >>> import pandas as pd
    >>> weeks = pd.date_range("2022-01-03", periods=110, freq="W-MON")
    >>> forecaster = Forecaster(horizon=2).update(pd.DataFrame({"unique_id": "boots", "ds": weeks, "y": 40}))
    >>> forecaster.forecast()[["unique_id", "ds", "forecast"]].round({"forecast": 6})
      unique_id         ds  forecast
    0     boots 2024-02-12      40.0
    1     boots 2024-02-19      40.0

    Args:
        model: `pretrained` (the default), `harmonic` or `snaive`. A trained model comes as a `bundle` instead.
            Where `pretrained` cannot serve, as for hours, `harmonic` does, with a warning.
        bundle: The path of a bundle from `hybridcast train`. It sets the frequency, horizon and season.
        frequency: `hour`, `day`, `week`, `month`, `quarter` or `year`. By default the first update's dates tell.
        horizon: Periods to forecast. The default depends on the frequency: 52 for weeks.
        season: Periods in a season, or 1 for none. The default depends on the frequency.

    Raises:
        HybridcastError: From any method, for input that cannot be used. The forecaster is then unchanged.
    """

    def __init__(
        self,
        model: str | None = None,
        *,
        bundle: str | os.PathLike[str] | None = None,
        frequency: str | None = None,
        horizon: int | None = None,
        season: int | None = None,
    ) -> None:
        if model is not None and bundle is not None:
            raise HybridcastError("Give a model or a bundle, not both.")
        if model is not None and model not in BUILT_IN_MODELS:
            known = ", ".join(BUILT_IN_MODELS)
            raise HybridcastError(
                f"The model {quoted(model)} is not one of {known}; a trained model comes as a bundle."
            )
        self._source: Bundle | str = model or DEFAULT_MODEL
        if bundle is not None:
            self._source = Bundle.read(bundle)
            base_model_of(self._source)  # Refuses an unknown one now and not at the first update.
            frequency = frequency or self._source.manifest.frequency
        self._frequency, self._horizon, self._season = frequency, horizon, season
        self._states: dict[str, SeriesState] = {}
        self._predictor: Predictor | None = None
        self._spec(Grid(frequency or "week"))  # Refuses bad arguments now and not at the first update.

    def update(self, counts: pd.DataFrame | None = None, signals: pd.DataFrame | None = None) -> Self:
        """State values, from tables of `unique_id, ds, y`. A `name` column tells several signals apart.

        With a `total` column, a series is forecast as its share of the deseasonalised total.

        A value replaces any earlier one for its period, and NaN makes the period missing. Only the newest periods of
        a series are kept: 520 for weeks.
        """
        sample = signals if counts is None else counts
        if sample is None:
            raise HybridcastError("An update needs counts, signals or both.")
        predictor = self._predictor or Predictor(
            self._spec(infer_grid(sample, self._frequency, _assume_weeks)), self._source
        )
        panel = Panel.from_frames(counts, signals, predictor.spec.grid)
        if unused := [name for name in panel.signals if name not in predictor.used_signals]:
            message = f"The signal {quoted(unused[0])} is kept, but the model {predictor.model} does not use it."
            warnings.warn(message, stacklevel=2)
        if predictor.caveat and self._predictor is None:
            warnings.warn(predictor.caveat, stacklevel=2)
        panel.apply_to(self._states, predictor.spec)
        self._predictor = predictor
        return self

    def forecast(self) -> pd.DataFrame:
        """Each series' forecast from its newest value on, with 80% and 95% intervals.

        The columns are `unique_id, ds, forecast, forecast-lo-80, forecast-hi-80, forecast-lo-95, forecast-hi-95`.
        If any series has fewer values than its longest cycle, a column `short_history` says which.
        """
        if self._predictor is None:
            raise HybridcastError("There is nothing to forecast before the first update.")
        return forecast_table(self._predictor, self._states.values(), self._horizon or self._predictor.spec.horizon)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write everything, the bundle included, to one file."""
        files = {_STATES_FILE: msgspec.msgpack.encode([encode_state(state) for state in self._states.values()])}
        if isinstance(self._source, Bundle):
            files[_BUNDLE_FILE] = self._source.data
        saved = _Saved(
            model=self._source if isinstance(self._source, str) else None,
            frequency=self._frequency,
            horizon=self._horizon,
            season=self._season,
            spec=self._predictor.spec if self._predictor else None,
        )
        archive.write_file(path, archive.pack(saved, files))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Open what `save` wrote."""
        saved, files = archive.unpack(archive.read_stored(path), _KIND, FORECASTER_FORMAT, _Saved)
        forecaster = cls(saved.model, frequency=saved.frequency, horizon=saved.horizon, season=saved.season)
        try:
            if saved.model is None:
                forecaster._source = Bundle.parse(files[_BUNDLE_FILE])
                base_model_of(forecaster._source)
            stored = msgspec.msgpack.decode(files[_STATES_FILE], type=list[bytes])
        except (KeyError, msgspec.DecodeError) as error:
            raise HybridcastError(f"The {_KIND} is damaged: {error}.") from None
        forecaster._states = {state.series: state for state in map(decode_state, stored)}
        forecaster._predictor = Predictor(saved.spec, forecaster._source) if saved.spec else None
        return forecaster

    def _spec(self, grid: Grid) -> Spec:
        build = self._source.spec if isinstance(self._source, Bundle) else Spec.of
        return build(grid, self._horizon, self._season)


def _assume_weeks() -> str:
    warnings.warn(
        "One date per series does not tell the frequency, so weeks are assumed; pass frequency=.", stacklevel=4
    )
    return "week"
