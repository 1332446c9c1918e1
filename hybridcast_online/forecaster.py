"""The public Python API."""

import copy
import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import msgspec
import pandas as pd

from hybridcast_online.bundles import archive
from hybridcast_online.bundles.bundle import Bundle
from hybridcast_online.effects.occasions import parse_countries
from hybridcast_online.effects.summary import NamedEffect, caveats, summarise
from hybridcast_online.effects.view import seen_adjusted
from hybridcast_online.errors import HybridcastError, quoted
from hybridcast_online.models.local.registry import base_model_of
from hybridcast_online.models.registry import BUILT_IN_MODELS, DEFAULT_MODEL
from hybridcast_online.predictor import Predictor
from hybridcast_online.series.events import Audience
from hybridcast_online.series.periods import Grid
from hybridcast_online.series.shared import Shared, SharedSignal, take_signals
from hybridcast_online.series.spec import Spec, parse_bounds
from hybridcast_online.series.state import SeriesState, decode_state, encode_state
from hybridcast_online.tables.event_table import Planned, check_audiences, planned_events
from hybridcast_online.tables.forecast_table import forecast_table
from hybridcast_online.tables.panel import Panel, infer_grid

FORECASTER_FORMAT = 1
_KIND = "saved forecaster"
_STATES_FILE = "states.msgpack"
_BUNDLE_FILE = "model.bundle"
_MARKET_FILE = "market.state"
_MARKET = "all series"  # The id under which the signals of all series are kept.


class _Saved(msgspec.Struct, kw_only=True):
    kind: str = _KIND
    format: int = FORECASTER_FORMAT
    model: str | None
    frequency: str | None
    horizon: int | None
    season: int | None
    spec: Spec | None
    holidays: tuple[str, ...] = ()
    bounds: tuple[float, float] | None = None
    events: Planned = []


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
        holidays: Countries whose public holidays may matter, such as `"US,FR"`. The world's moving holidays need none.
        bounds: The least and the greatest forecast, such as `(0, 100)`. None leaves an end open.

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
        holidays: str | Sequence[str] = (),
        bounds: str | Sequence[float | None] | None = None,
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
        self._holidays = parse_countries(holidays) if holidays else ()
        self._bounds = None if bounds is None else parse_bounds(bounds)
        self._states: dict[str, SeriesState] = {}
        self._events: Planned = []
        self._market = SeriesState(_MARKET)
        self._predictor: Predictor | None = None
        self._spec(Grid(frequency or "week"))  # Refuses bad arguments now and not at the first update.

    def update(
        self,
        counts: pd.DataFrame | None = None,
        signals: pd.DataFrame | None = None,
        events: pd.DataFrame | None = None,
    ) -> Self:
        """State values, from tables of `unique_id, ds, y`. A `name` column tells several signals apart.

        Signals without a `unique_id` column apply to every series. `events` is the whole plan, and replaces the one
        before: `ds` and `name`, and optionally `end`, `unique_id` and `ignore`.

        With a `total` column, a series is forecast as its share of the deseasonalised total.

        A value replaces any earlier one for its period, and NaN makes the period missing. Only the newest periods of
        a series are kept: 520 for weeks.
        """
        for_all = isinstance(signals, pd.DataFrame) and "unique_id" not in signals
        if for_all and signals is not None:
            signals = signals.assign(unique_id=_MARKET)
        sample = signals if counts is None else counts
        if self._predictor and (sample is not None or events is not None):
            predictor = self._predictor
        elif sample is not None:
            predictor = Predictor(self._spec(infer_grid(sample, self._frequency, _assume_weeks)), self._source)
        else:
            raise HybridcastError("An update needs counts, signals or both. After the first, events alone will do.")
        spec = predictor.spec
        panel = Panel.from_frames(counts, signals, spec.grid)
        panel.events = self._events if events is None else planned_events(events, spec.grid)
        if unused := [name for name in panel.signals if name not in predictor.used_signals]:
            message = f"The signal {quoted(unused[0])} is kept, but the model {predictor.model} does not use it."
            warnings.warn(message, stacklevel=2)
        if predictor.caveat and self._predictor is None:
            warnings.warn(predictor.caveat, stacklevel=2)
        market = copy.deepcopy(self._market)
        if for_all:
            Panel(spec.grid, {}, panel.signals).apply_to({_MARKET: market}, spec)
            panel.signals = {}
        panel.apply_to(self._states, spec)
        self._predictor, self._events, self._market = predictor, panel.events, market
        if events is not None:
            for sentence in check_audiences(self._events, list(self._states.values())):
                warnings.warn(sentence, stacklevel=2)
        return self

    def forecast(self) -> pd.DataFrame:
        """Each series' forecast from its newest value on, with 80% and 95% intervals.

        The columns are `unique_id, ds, forecast, forecast-lo-80, forecast-hi-80, forecast-lo-95, forecast-hi-95`.
        If any series has fewer values than its longest cycle, a column `short_history` says which.
        """
        if self._predictor is None:
            raise HybridcastError("There is nothing to forecast before the first update.")
        spec, states = self._predictor.spec, list(self._states.values())
        shared = Shared(signals=[(Audience(), SharedSignal(*named)) for named in self._market.signals.items()])
        try:
            for state in states:
                shared.give_signals(state, spec.window, len(state.signals) + len(self._market.signals))
            table = forecast_table(self._predictor, states, self._horizon or spec.horizon)
        finally:
            for state in states:
                take_signals(state)
        for sentence in caveats(states, spec):
            warnings.warn(sentence, stacklevel=2)
        return table

    def effects(self) -> pd.DataFrame:
        """The holidays, dates and events that were found to matter, as `unique_id, name, kind, size, next`.

        `size` is the change in the fullest period, as a share of the usual level, and `next` the first such period of
        the forecast.
        """
        if self._predictor is None:
            raise HybridcastError("There are no effects before the first update.")
        rows = []
        for state in self._states.values():
            if (as_of := state.as_of()) is not None:
                with seen_adjusted([state], [as_of], self._predictor.spec):
                    found = summarise(state, as_of, self._predictor.spec).effects
                rows += [(state.series, *msgspec.structs.astuple(effect)) for effect in found]
        table = pd.DataFrame(rows, columns=["unique_id", *NamedEffect.__struct_fields__])
        return table.astype({"next": "datetime64[us]"})

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write everything, the bundle included, to one file."""
        files = {_STATES_FILE: msgspec.msgpack.encode([encode_state(state) for state in self._states.values()])}
        if isinstance(self._source, Bundle):
            files[_BUNDLE_FILE] = self._source.data
        if self._market.signals:
            files[_MARKET_FILE] = encode_state(self._market)
        saved = _Saved(
            model=self._source if isinstance(self._source, str) else None,
            frequency=self._frequency,
            horizon=self._horizon,
            season=self._season,
            spec=self._predictor.spec if self._predictor else None,
            holidays=self._holidays,
            bounds=self._bounds,
            events=self._events,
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
        forecaster._holidays, forecaster._bounds, forecaster._events = saved.holidays, saved.bounds, saved.events
        if _MARKET_FILE in files:
            forecaster._market = decode_state(files[_MARKET_FILE])
        forecaster._predictor = Predictor(saved.spec, forecaster._source) if saved.spec else None
        return forecaster

    def _spec(self, grid: Grid) -> Spec:
        build = self._source.spec if isinstance(self._source, Bundle) else Spec.of
        return replace(build(grid, self._horizon, self._season), holidays=self._holidays, bounds=self._bounds)


def _assume_weeks() -> str:
    warnings.warn(
        "One date per series does not tell the frequency, so weeks are assumed; pass frequency=.", stacklevel=4
    )
    return "week"
