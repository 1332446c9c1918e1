"""Taking the latest periods of whole histories through the engine again, to learn which alerts they raise."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from hybridcast_online import engine
from hybridcast_online.alerts.policy import Policy
from hybridcast_online.alerts.registry import PERIOD_DETECTORS
from hybridcast_online.predictor import Predictor
from hybridcast_online.series.history import History
from hybridcast_online.series.ingest import Observation
from hybridcast_online.series.shared import Shared
from hybridcast_online.series.spec import Spec
from hybridcast_online.series.state import SeriesState

_BATCH = 1000  # Series in one step, which bounds memory.
_ANY_NUMBER = 2**31  # Of signals. Whoever gathered the histories has set any limit.


class Replay(NamedTuple):
    """One series on its way through the engine. Its alerts gather in `state.unsent`."""

    whole: SeriesState  # Has all of the values, and is not changed.
    state: SeriesState  # Starts with those before `periods`.
    periods: range

    @classmethod
    def after(cls, whole: SeriesState, last: int, spec: Spec) -> "Replay":
        """Take the periods up to `last` as a backfill, and leave the later ones to be replayed."""
        newest = whole.as_of() or last
        last = min(last, newest)
        state = whole.until(last, spec.window) if last >= whole.counts.start else _before_counts(whole, last, spec)
        state.tags, state.backfilled = whole.tags, state.as_of() or 0
        first = min(history.start for history in (whole.counts, *whole.signals.values()))
        return cls(whole, state, range(max(last + 1, first), newest + 1))


def _before_counts(whole: SeriesState, last: int, spec: Spec) -> SeriesState:
    state = whole.until(last, spec.window)
    state.counts = History()
    return state


def as_in_records(spec: Spec) -> Spec:
    """Records date a month by its first day, whichever day the data has."""
    return replace(spec, grid=replace(spec.grid, month_end=False))


def longest_episode(spec: Spec) -> int:
    """How many periods must be replayed to find every open episode that has a fixed length."""
    return max(detector.episode_length(spec) for detector in PERIOD_DETECTORS)


def play(
    replays: Sequence[Replay],
    predictor: Predictor,
    policy: Policy,
    shared: Shared,
    advanced: Callable[[int], None] | None = None,
) -> None:
    """Send each series its periods, one at a time. `advanced` is called with each number of periods sent."""
    for batch in _batches(replays):
        for step in range(max(len(replay.periods) for replay in batch)):
            due = [replay for replay in batch if step < len(replay.periods)]
            arrived = [list(_sent_at(replay.whole, replay.periods[step])) for replay in due]
            states = [replay.state for replay in due]
            engine.step(predictor, states, arrived, [False] * len(due), _ANY_NUMBER, policy, shared)
            if advanced:
                advanced(len(due))


def current_forecasts(
    replays: Sequence[Replay], predictor: Predictor, policy: Policy, shared: Shared
) -> Iterator[tuple[SeriesState, engine.Forecast]]:
    """Yield each series that has a value, with its forecast. A new predictor acts as a published bundle does."""
    for batch in _batches(replays):
        states, count = [replay.state for replay in batch], len(batch)
        for outcome in engine.step(predictor, states, [[]] * count, [True] * count, _ANY_NUMBER, policy, shared):
            if outcome.forecast:
                yield outcome.state, outcome.forecast


def _batches(replays: Sequence[Replay]) -> Iterator[Sequence[Replay]]:
    return (replays[at : at + _BATCH] for at in range(0, len(replays), _BATCH))


def _sent_at(whole: SeriesState, period: int) -> Iterator[Observation]:
    """The series' records for one period, with the signals before the count."""
    for signal, history in *whole.signals.items(), (None, whole.counts):
        if 0 <= (at := period - history.start) < len(history.values) and history.timestamps[at]:
            total = math.nan if history.totals is None else float(history.totals[at])
            yield Observation(whole.series, 1, period, float(history.values[at]), total, signal)
