"""Playing a panel through the engine as the stream would receive it: first a backfill, then period by period."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import groupby

from hybridcast_online import engine
from hybridcast_online.alerts.policy import Policy
from hybridcast_online.predictor import Predictor
from hybridcast_online.series.ingest import Observation
from hybridcast_online.series.shared import Shared
from hybridcast_online.series.state import Alert, SeriesState, decode_state, encode_state
from hybridcast_online.tables.panel import Panel, PanelRow

Raised = list[tuple[SeriesState, Alert]]
_BACKFILLED_AT_ONCE = 100_000  # Values.


class Playback:
    def __init__(self, predictor: Predictor, policy: Policy, max_signals: int) -> None:
        self._predictor, self._policy, self._max_signals = predictor, policy, max_signals
        self.states: dict[str, SeriesState] = {}
        self.forecasts: dict[str, engine.Forecast] = {}  # Each series' latest.
        self._shared = Shared()  # The events of the latest panel.

    def backfill(self, panel: Panel) -> None:
        self._shared = Shared(panel.events)
        numbered = enumerate(panel.rows(by_series=True))
        for _, part in groupby(numbered, lambda pair: pair[0] // _BACKFILLED_AT_ONCE):
            self._step(_by_series((statement for _, statement in part), panel.tags, backfill=True))

    def play(self, panel: Panel) -> Iterator[Raised]:
        """Send the panel one period at a time, and yield the alerts that each period raises."""
        self._shared = Shared(panel.events)
        for _, part in groupby(panel.rows(by_series=False), lambda statement: statement.period):
            yield self._step(_by_series(part, panel.tags, backfill=False))

    def fork(self) -> "Playback":
        """A playback that goes on from here without affecting this one."""
        fork = Playback(self._predictor, self._policy, self._max_signals)
        fork.states = {series: decode_state(encode_state(state)) for series, state in self.states.items()}
        fork._shared = self._shared
        return fork

    def swap(self, predictor: Predictor) -> Raised:
        """Change the predictor, as publishing a bundle does, and return the alerts that this raises."""
        self._predictor = predictor
        return self._step({series: [] for series in self.states})

    def _step(self, batch: dict[str, list[Observation]]) -> Raised:
        states = [self.states.setdefault(series, SeriesState(series)) for series in batch]
        arrived, resend = [*batch.values()], [False] * len(batch)
        outcomes = engine.step(self._predictor, states, arrived, resend, self._max_signals, self._policy, self._shared)
        for outcome in outcomes:
            if outcome.forecast:
                self.forecasts[outcome.state.series] = outcome.forecast
        raised = [(state, alert) for state in states for alert in state.unsent]
        for state, _ in raised:
            state.unsent = []
        return raised


def _by_series(
    statements: Iterable[PanelRow], tags: dict[str, dict[str, str]], backfill: bool
) -> dict[str, list[Observation]]:
    batch = defaultdict(list)
    for series, signal, period, value, total in statements:
        batch[series].append(Observation(series, 1, period, value, total, signal, tags.get(series), backfill))
    return batch
