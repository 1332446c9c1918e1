"""The API's answers. They block, and write nothing: a forecast is made again from a copy of the stored state."""

import logging
from collections.abc import Sequence
from typing import Any

import msgspec
import numpy as np
import redis

from hybridcast_online import engine
from hybridcast_online.alerts.registry import KINDS
from hybridcast_online.chart_data import ChartData, picture, shortened
from hybridcast_online.errors import HybridcastError, quoted
from hybridcast_online.models.short_history import has_short_history
from hybridcast_online.predictor import Predictor
from hybridcast_online.series.partials import current
from hybridcast_online.series.shared import Shared
from hybridcast_online.series.shares import in_shares
from hybridcast_online.series.state import SeriesState
from hybridcast_online.series.weekdays import open_periods
from hybridcast_online.trends.silence import SILENT
from streams.dashboard.index import TrendIndex
from streams.dashboard.orders import Query
from streams.records.encoding import as_silent, forecast_record
from streams.records.types import AlertRecord, ForecastRecord
from streams.settings import Settings
from streams.storage.series_store import StateStore, Stored
from streams.storage.serving import Serving

log = logging.getLogger(__name__)

_ROW_FIELDS = (
    *("series", "tags", "status", "unit", "as_of", "stage", "growth_so_far", "peak"),
    *("growth", "trend", "p_increasing", "p_decreasing", "active"),
    *("score", "momentum", "p_lasting", "volume", "so_far"),
)
_SKETCH_DIGITS = 4


class NoForecastError(HybridcastError):
    """The series is unknown, deleted or without a value."""


class _AsStored(Shared):
    """Leaves each state with its stored copies of what is shared, on which its forecast rests."""

    def __init__(self, states: Sequence[SeriesState]) -> None:
        super().__init__()
        self._copies = {state.series: {name: state.signals[name] for name in state.shared_signals} for state in states}

    def give_events(self, state: SeriesState) -> bool:
        return False

    def give_verdicts(self, state: SeriesState, as_of: int | None) -> bool:
        return False

    def give_signals(self, state: SeriesState, window: int, max_signals: int) -> None:
        state.signals |= self._copies[state.series]
        state.shared_signals = list(self._copies[state.series])


class Answers:
    def __init__(self, settings: Settings, store: StateStore, index: TrendIndex, serving: Serving) -> None:
        self._settings, self._store, self._index, self._serving = settings, store, index, serving

    def trends(self, query: Query) -> dict[str, Any]:
        found = self._index.ranking.find(query)
        return {
            "trends": self.rows(found.series),
            "matches": found.matches,
            "more": found.more,
            "counts": found.counts,
            "stages": found.stages,
            "sort": found.sort,
            "order": "asc" if query.lowest_first else "desc",
            "pending": found.pending,
        }

    def listed(self, query: Query) -> list[str]:
        return self._index.ranking.find(query).series

    def rows(self, series: list[str], sketched: bool = True) -> list[dict[str, Any]]:
        """The list's row for each series. `sketched` adds the values of its small chart."""
        return self._rows(self._serving.predictor, self._store.load(series), sketched)

    def series(self, series: str) -> dict[str, Any]:
        predictor, (stored,) = self._serving.predictor, self._store.load([series])
        state = _with_values(stored)
        (record,) = self._records(predictor, [state])
        drawn = picture(predictor, state, predictor.spec.horizon)
        return {
            **msgspec.structs.asdict(drawn),
            **msgspec.structs.asdict(record),
            **self._with_retracted(self._index.feed.of(series)),
        }

    def compare(self, series: list[str]) -> dict[str, Any]:
        """Each series' answer, or the reason why it has none."""
        answers = []
        for name in series:
            try:
                answers.append(self.series(name))
            except HybridcastError as error:
                answers.append({"series": name, "error": str(error)})
        return {"series": answers}

    def charts(self, series: list[str]) -> list[ChartData]:
        predictor = self._serving.predictor
        return [picture(predictor, _with_values(stored), predictor.spec.horizon) for stored in self._store.load(series)]

    def alerts(self, limit: int, kind: str | None) -> dict[str, Any]:
        return {**self._with_retracted(self._index.feed.latest(limit, kind)), "kinds": KINDS}

    def tags(self) -> dict[str, Any]:
        return {"tags": self._index.ranking.tags()}

    def _with_retracted(self, alerts: list[AlertRecord]) -> dict[str, Any]:
        return {"alerts": alerts, "retracted": self._index.feed.retracted(alerts)}

    def _rows(self, predictor: Predictor, page: list[Stored], sketched: bool) -> list[dict[str, Any]]:
        """The rows of a page. If the page fails, each series is tried alone, and one that fails gets an error row."""
        try:
            states = [_with_values(stored) for stored in page]
            records = self._records(predictor, states) if states else []
            return [
                {name: getattr(record, name) for name in _ROW_FIELDS}
                | (_sketch(predictor, state, record) if sketched else {})
                for state, record in zip(states, records, strict=True)
            ]
        except (redis.RedisError, redis.exceptions.RedisClusterException):
            raise
        except Exception as error:
            if len(page) != 1:
                return [row for stored in page for row in self._rows(predictor, [stored], sketched)]
            log.debug("Cannot show %s", quoted(page[0].series), exc_info=True)
            return [{"series": page[0].series, "error": str(error) or repr(error)}]

    def _records(self, predictor: Predictor, states: list[SeriesState]) -> list[ForecastRecord]:
        """The forecast records, as a sweep would emit them. A silent one may have yet to hear from the closer."""
        nothing, resend = [()] * len(states), [True] * len(states)
        max_signals, policy = self._settings.max_signals, self._settings.policy
        outcomes = engine.step(predictor, states, nothing, resend, max_signals, policy, _AsStored(states))
        grid = predictor.spec.grid
        records = [forecast_record(outcome.state, outcome.forecast, grid) for outcome in outcomes if outcome.forecast]
        return [
            msgspec.structs.replace(as_silent(record), active=[]) if is_silent else record
            for record, is_silent in zip(records, self._index.ranking.are_silent(records, grid), strict=True)
        ]


def _with_values(stored: Stored) -> SeriesState:
    state, name = stored.state(), quoted(stored.series)
    if state.as_of() is not None or current(state.partials, state.counts):
        return state
    if stored.data is None:
        raise NoForecastError(f"There is no series {name}.")
    cause = "has been deleted" if state.deleted_timestamp else "has no values yet"
    raise NoForecastError(f"The series {name} {cause}, and so has no forecast.")


def _sketch(predictor: Predictor, state: SeriesState, record: ForecastRecord) -> dict[str, Any]:
    spec, as_of = predictor.spec, state.as_of()
    if as_of is None:
        return {"short_history": True, "history": [], "forecast": []}
    recent = in_shares(state, spec, as_of)[0].between(as_of + 1 - spec.context, as_of + 1)
    ahead = np.array([as_of + 1 + step for step, _ in spec.grid.steps(as_of, spec.horizon)])
    forecast = np.where(open_periods(state.counts, as_of, ahead, spec.grid), record.forecast, np.nan)
    return {
        "short_history": has_short_history(state, spec),
        "history": shortened(recent, _SKETCH_DIGITS),
        "forecast": [] if record.stage == SILENT else shortened(forecast, _SKETCH_DIGITS),
    }
