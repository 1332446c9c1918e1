"""Closing a period, with no I/O: the last verdicts and a view of the panel in; the new verdicts and their alerts out.

The stream's closer and a replay of a file differ only in the `Roster` that they give it.
"""

import heapq
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import compress
from typing import NamedTuple, Protocol

import msgspec
import numpy as np

from hybridcast_online.alerts.panel import PanelAlert
from hybridcast_online.alerts.policy import Policy
from hybridcast_online.anomalies import Spans, find_anomalies
from hybridcast_online.arrays import observed_mean
from hybridcast_online.gather import gather, keep_caches
from hybridcast_online.predictor import Predictor
from hybridcast_online.series.shifts import Shift
from hybridcast_online.series.spec import Spec
from hybridcast_online.series.state import SeriesState
from hybridcast_online.trends.levels import Pace
from hybridcast_online.trends.silence import FEWEST_IN_FEED, patience
from hybridcast_online.verdicts.alerts import Stopped, shift_alert, silent_alert
from hybridcast_online.verdicts.moves import Search
from hybridcast_online.verdicts.sample import FEWEST_SERIES, Group
from hybridcast_online.verdicts.shifts import Found, judge_shifts, together

MOST_LISTED = 100  # Names in a `silent` alert.


class Attendance(msgspec.Struct, frozen=True):
    """Who has reported. Only `silent` counts the series that have stopped."""

    present: int = 0  # The newest period that over half of the series have.
    reported: int = 0  # The series that have it, or a later one,
    missing: int = 0  # and those that do not.
    silent: int = 0


class Verdicts(msgspec.Struct, frozen=True):
    """What the closings so far have found. It is stored, so a new field needs a default."""

    closed: int = 0  # The newest period that has been closed.
    oldest_heard: int = 0  # A series whose newest period is older is silent.
    told_before: int = 0  # No alert is due for a series whose newest period is older.
    found: tuple[Found, ...] = ()

    @property
    def shifts(self) -> tuple[Shift, ...]:
        """Those that series allow for, the oldest first."""
        return tuple(each.shift for each in self.found if not each.faded)


class Sampled(NamedTuple):
    states: list[SeriesState]  # Each has a value by the present.
    groups: list[Group]

    @classmethod
    def of(cls, states: Sequence[SeriesState], groups: Sequence[Group], present: int) -> "Sampled":
        """Leave out the series that begin after the present, or that have been deleted since they were drawn."""
        usable = np.array([bool((state.counts.observed()[:1] <= present).any()) for state in states], bool)
        places = np.cumsum(usable) - 1
        groups = [group._replace(rows=places[group.rows[usable[group.rows]]]) for group in groups]
        return cls(list(compress(states, usable)), [group for group in groups if len(group.rows) >= FEWEST_SERIES])


class Roster(Protocol):
    def sampled(self) -> Sampled:
        """A sample of the series that are not silent."""

    def ending(self, first: int, end: int) -> Iterable[SeriesState]:
        """The series whose newest period may be from `first` up to but without `end`."""


def close(
    last: Verdicts | None, attendance: Attendance, roster: Roster, predictor: Predictor, policy: Policy
) -> tuple[Verdicts, list[PanelAlert]]:
    """Close the panel's present, and any periods before it that were not. It may be closed again once more have it.

    Periods that came as a backfill raise nothing. Nor does any if `last` is None, as after an upgrade.
    """
    spec, present, (states, groups) = predictor.spec, attendance.present, roster.sampled()
    if not states:
        return last or Verdicts(), []
    backfilled = sorted(state.backfilled for state in states)[len(states) // 2] if last else present
    last, alerts = last or Verdicts(), []

    # 1. The shifts. A move has as long again as it must last to become clear, and a backfill is searched whole.
    found, lasting, closed = last.found, Pace.of(spec).lasting, min(last.closed, present - 1)
    if groups:
        frame = gather(states, [present] * len(states), spec)
        keep_caches(states, frame)
        first = present - Spans.of(spec).noise if backfilled > closed else closed + 2 - 2 * lasting
        search = Search(frame, find_anomalies(frame.values, spec))
        shifts, moves = judge_shifts(found, search, states, groups, range(first, present + 1), spec)
        found, live = tuple(shifts), [move for move in moves if move.shift.onset + lasting - 1 > backfilled]
        for (period, _), own in together(live, closed, spec).items():
            alerts.append(shift_alert(own, period, bool(frame.in_shares.mean() > 0.5), predictor))

    # 2. The silent. After a pause of the whole feed, the others have until its second period to come back.
    oldest_heard = _went_on_until(states, present, spec) - patience(spec)
    first, heard = max(last.told_before, backfilled - patience(spec)), attendance.reported + attendance.missing
    if first < oldest_heard and heard + attendance.silent >= FEWEST_IN_FEED:
        stopped = _stopped(roster.ending(first, oldest_heard), range(first, oldest_heard), present, policy, spec)
        alerts += [silent_alert(own, end, end + patience(spec) + 1, heard, predictor) for end, own in stopped]
    return Verdicts(present, oldest_heard, max(last.told_before, oldest_heard), found), alerts


def _went_on_until(states: Sequence[SeriesState], present: int, spec: Spec) -> int:
    """The present, or the first period of a long pause that has only just ended."""
    earlier = range(present - 1, present - spec.window, -1)
    previous = next((period for period in earlier if any(state.counts.has_value(period) for state in states)), present)
    return present if present - previous <= patience(spec) else previous + 1


def _stopped(
    states: Iterable[SeriesState], ends: range, present: int, policy: Policy, spec: Spec
) -> Iterator[tuple[int, Stopped]]:
    """By their last period, the series that are worth an alert. One that has lately paused as long before is not."""
    by_end: dict[int, Stopped] = defaultdict(Stopped)
    for state in states:
        observed = state.counts.observed()
        observed = observed[observed <= present]
        if len(observed) and (end := int(observed[-1])) in ends and policy.admits(state, end, spec):
            recent = observed[max(int(np.searchsorted(observed, end - Spans.of(spec).memory)) - 1, 0) :]
            if np.diff(recent).max(initial=0) <= patience(spec) + 1:
                own, volume = by_end[end], observed_mean(np.abs(state.counts.between(end - patience(spec), end + 1)))
                own.count += 1
                own.largest.append((-float(volume), state.series))
                if len(own.largest) > 2 * MOST_LISTED:
                    own.largest = heapq.nsmallest(MOST_LISTED, own.largest)
    for end in sorted(by_end):
        yield end, Stopped(by_end[end].count, heapq.nsmallest(MOST_LISTED, by_end[end].largest))
