"""Closing the periods of series whose whole histories are at hand, as the stream would have closed them."""

import copy
from collections.abc import Iterator, Sequence

import numpy as np

from hybridcast_online.alerts.policy import Policy
from hybridcast_online.arrays import Ints
from hybridcast_online.predictor import Predictor
from hybridcast_online.series.spec import Spec
from hybridcast_online.series.state import SeriesState
from hybridcast_online.trends.silence import FEWEST_IN_FEED, patience, rank_of_present
from hybridcast_online.verdicts.alerts import PanelAlert
from hybridcast_online.verdicts.closing import Attendance, Sampled, Verdicts, close
from hybridcast_online.verdicts.sample import draw, registered


def closings(
    states: Sequence[SeriesState], first: int, predictor: Predictor, policy: Policy, last: Verdicts | None = None
) -> Iterator[tuple[int, Verdicts, list[PanelAlert]]]:
    """Yield each period from `first` on that has values, with the verdicts and the new alerts once all have come.

    Unless `last` has the verdicts on the earlier periods, the last of those comes first, and raises nothing.
    """
    if len(states) < FEWEST_IN_FEED:
        return
    states = [copy.copy(state) for state in states]  # With caches of their own, since a replay is at other periods.
    observed = [state.counts.observed() for state in states]
    rows, periods = np.repeat(np.arange(len(states)), list(map(len, observed))), np.concatenate(observed)
    newest, is_earlier = np.zeros(len(states), np.int64), periods < first
    np.maximum.at(newest, rows[is_earlier], periods[is_earlier])
    if last is None and is_earlier.any():
        roster = _Roster(states, newest, predictor.spec)
        last, _ = close(None, roster.attendance, roster, predictor, policy)
        yield first - 1, last, []
    order = np.argsort(periods[~is_earlier], kind="stable")
    coming, starts = np.unique(periods[~is_earlier][order], return_index=True)
    for period, reporting in zip(coming.tolist(), np.split(rows[~is_earlier][order], starts[1:]), strict=False):
        newest[reporting] = period
        roster = _Roster(states, newest, predictor.spec)
        last, alerts = close(last or Verdicts(), roster.attendance, roster, predictor, policy)
        yield period, last, alerts


class _Roster:
    """`newest` has each series' newest period so far, or 0 before its first."""

    def __init__(self, states: Sequence[SeriesState], newest: Ints, spec: Spec) -> None:
        self._states, self._newest = states, newest
        ordered = np.sort(newest[newest > 0])[::-1]
        reached = int(ordered[rank_of_present(len(ordered))])
        self._is_heard = newest >= reached - patience(spec)
        heard = int(np.count_nonzero(self._is_heard))
        present = int(ordered[heard // 2])
        reported = int(np.count_nonzero(newest >= present))
        self.attendance = Attendance(present, reported, heard - reported, len(ordered) - heard)

    def sampled(self) -> Sampled:
        heard = {self._states[row].series: self._states[row] for row in np.flatnonzero(self._is_heard).tolist()}
        names, groups = draw({name: heard[name].tags for name in registered(heard, len(heard))}, len(heard))
        return Sampled.of([heard[name] for name in names], groups, self.attendance.present)

    def ending(self, first: int, end: int) -> list[SeriesState]:
        return [self._states[row] for row in np.flatnonzero((self._newest >= first) & (self._newest < end)).tolist()]
