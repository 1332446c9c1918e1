"""The alerts of histories that grow by updates.

An update only notes where the new periods begin. They are replayed when alerts are asked for, so that a caller who only
forecasts does not pay for them.
"""

import copy
from collections.abc import Mapping

import msgspec
import numpy as np

from hybridcast_online.alerts.episodes import REWIND
from hybridcast_online.alerts.policy import Policy
from hybridcast_online.predictor import Predictor
from hybridcast_online.series.history import History
from hybridcast_online.series.shared import Shared
from hybridcast_online.series.state import Alert, SeriesState, decode_state, encode_state
from hybridcast_online.tables.panel import Column, Panel
from hybridcast_online.tables.replay import Replay, longest_episode, play


class Mark(msgspec.Struct):
    """How far one series has been watched."""

    history: int  # The periods up to this one raise nothing,
    through: int  # and those up to this one have been replayed.
    memory: bytes | None = None  # The state that the replay left, without its values. `unsent` has all of its alerts.


class Watch(msgspec.Struct):
    marks: dict[str, Mark] = {}

    def noting(self, panel: Panel, states: Mapping[str, SeriesState]) -> "Watch":
        """The watch as it will be once the panel has been applied to `states`.

        The first update is history. So is whatever a new series has up to the newest period of the others.
        """
        newest = max((state.as_of() or 0 for state in states.values()), default=0)
        marks = dict(self.marks)
        for series, column in panel.counts.items():
            state = states.get(series) or SeriesState(series)
            if mark := marks.get(series):
                revised = max(_first_change(state.counts, column) - 1, mark.history, mark.through - REWIND)
                marks[series] = Mark(mark.history, min(mark.through, revised), mark.memory)
            elif len(observed := column.periods[~np.isnan(column.values)]):
                last = state.as_of() or min(newest or int(observed[-1]), int(observed[-1]))
                marks[series] = Mark(last, last)
        return Watch(marks)

    def alerts(
        self, states: Mapping[str, SeriesState], predictor: Predictor, policy: Policy, shared: Shared
    ) -> list[tuple[SeriesState, Alert]]:
        """Replay what is new, and return every alert so far."""
        replays = [self._resumed(states[series], predictor) for series in self.marks if series in states]
        play(replays, predictor, policy, shared)
        for whole, state, periods in replays:
            if periods:
                # A revision replays its periods, which may raise the same alert again.
                firsts = {(alert.kind, alert.period): alert for alert in reversed(state.unsent)}
                state.unsent = [alert for alert in state.unsent if firsts[alert.kind, alert.period] is alert]
                memory = encode_state(_with_values(state, SeriesState(whole.series)))
                self.marks[whole.series] = Mark(self.marks[whole.series].history, periods[-1], memory)
        return [(state, alert) for _, state, _ in replays for alert in state.unsent]

    def to_now(self, states: Mapping[str, SeriesState], predictor: Predictor) -> list[Replay]:
        """The replays that find each series' open alerts. They reach into its history if too few periods have come."""
        replays = []
        for series, whole in states.items():
            if (newest := whole.as_of()) is not None:
                last, mark = newest - longest_episode(predictor.spec), self.marks.get(series)
                resumes = mark is not None and mark.history <= last
                replays.append(
                    self._resumed(whole, predictor) if resumes else Replay.after(whole, last, predictor.spec)
                )
        return replays

    def _resumed(self, whole: SeriesState, predictor: Predictor) -> Replay:
        mark = self.marks[whole.series]
        replay = Replay.after(whole, mark.through, predictor.spec)
        return replay._replace(state=_with_values(decode_state(mark.memory), replay.state)) if mark.memory else replay


def _first_change(history: History, column: Column) -> int:
    """The first of the column's periods that it changes, or one far in the future."""
    first = int(column.periods[0])
    before = history.between(first, int(column.periods[-1]) + 1)[column.periods - first]
    changed = (before != column.values) & ~(np.isnan(before) & np.isnan(column.values))
    return int(column.periods[changed].min(initial=2**31))


def _with_values(state: SeriesState, source: SeriesState) -> SeriesState:
    """What the detectors remember in `state`, with the values of `source` and all that is fitted to them."""
    merged = copy.copy(state)
    for name in "counts", "signals", "shared_signals", "events", "effects", "filtered", "estimated", "normalised":
        setattr(merged, name, getattr(source, name))
    return merged
