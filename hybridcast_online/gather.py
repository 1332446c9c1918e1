"""From stored states to a frame, and from what a step has worked out back to the states' caches."""

from collections.abc import Sequence

import msgspec
import numpy as np

from hybridcast_online.arrays import Floats
from hybridcast_online.effects.estimation import current_effects, without_effects, without_ignored
from hybridcast_online.effects.factors import log_effects
from hybridcast_online.frame import Calendar, Frame
from hybridcast_online.series.events import Event
from hybridcast_online.series.history import History
from hybridcast_online.series.refits import refit_window
from hybridcast_online.series.shares import in_shares
from hybridcast_online.series.spec import Spec
from hybridcast_online.series.state import Effects, SeriesState
from hybridcast_online.series.weekdays import open_weekdays

SERIES_AT_ONCE = 1000  # In one frame, which bounds memory.


def gather(states: Sequence[SeriesState], origins: Sequence[int], spec: Spec, calendar: bool = True) -> Frame:
    """Gather each series as it stood at its origin, by which it must have had a value. No state is changed.

    The trainer passes `calendar=False` for states that `adjusted` has made, whose effects are already out.
    """
    shown = [in_shares(state, spec, origin) for state, origin in zip(states, origins, strict=True)]
    recorded, names = [counts for counts, _ in shown], [sorted(signals) for _, signals in shown]
    kept = [
        without_ignored(counts, state.events, origin, spec) if calendar and state.events else counts
        for state, counts, origin in zip(states, recorded, origins, strict=True)
    ]
    refits = [refit_window(counts, origin, spec) for counts, origin in zip(kept, origins, strict=True)]
    calendars: list[Calendar | None] = [None] * len(states)
    if calendar:
        events, cached = [state.events for state in states], [state.effects for state in states]
        for row, effects in enumerate(current_effects(zip(kept, events, origins, refits, cached, strict=True), spec)):
            ahead = None
            if effects.found:
                kept[row], ahead = _without_calendar(kept[row], effects, events[row], origins[row], spec)
            calendars[row] = Calendar(effects, ahead)

    slots = max(1, *map(len, names))
    signals = [
        own[own_names[slot]] if slot < len(own) else _ABSENT
        for (_, own), own_names in zip(shown, names, strict=True)
        for slot in range(slots)
    ]
    periods = np.array(origins, np.int64)
    by_signal = periods.repeat(slots).tolist()
    ages = [
        origin - one.start
        for one, origin in zip(recorded + signals, [*origins, *by_signal], strict=True)
        if one is not _ABSENT
    ]
    width = min(max(ages) + 1, spec.assured_window)
    values = as_sent = _aligned(recorded, origins, width)
    if rows := [row for row, counts in enumerate(kept) if counts is not recorded[row]]:
        values = as_sent.copy()
        values[rows] = _aligned([kept[row] for row in rows], [origins[row] for row in rows], width)
    return Frame(
        spec=spec,
        ids=[state.series for state in states],
        origins=periods,
        recorded=as_sent,
        values=values,
        in_shares=np.array([counts is not state.counts for state, counts in zip(states, recorded, strict=True)]),
        signals=_aligned(signals, by_signal, width).reshape(len(states), slots, width),
        signal_names=names,
        calendars=calendars,
        weekdays=open_weekdays(as_sent, periods, spec.grid),
        refits=np.array(refits, np.int64),
        filters=[state.filters for state in states],
    )


def keep_caches(states: Sequence[SeriesState], frame: Frame) -> None:
    """Leave the frame's effects and filters in its states, for the next step."""
    for state, calendar, filters in zip(states, frame.calendars, frame.filters, strict=True):
        state.effects, state.filters = calendar.effects if calendar else state.effects, filters


def adjusted(state: SeriesState, spec: Spec) -> SeriesState:
    """A copy of a series that has a value, with all of its history as a frame at its newest value would have it."""
    origin = state.as_of()
    assert origin is not None
    counts, signals = in_shares(state, spec, origin)
    kept = without_ignored(counts, state.events, origin, spec)
    (effects,) = current_effects([(kept, state.events, origin, refit_window(kept, origin, spec), state.effects)], spec)
    if effects.found:
        kept = without_effects(kept, effects, log_effects(effects.found, state.events, spec.grid, kept.start, kept.end))
    return msgspec.structs.replace(state, counts=kept, signals=signals, effects=effects)


def _without_calendar(
    counts: History, effects: Effects, events: Sequence[Event], origin: int, spec: Spec
) -> tuple[History, Floats]:
    """The values that a frame at `origin` holds, without their effects; and `Calendar.ahead`."""
    first = max(counts.start, origin + 1 - spec.assured_window)
    logs = log_effects(effects.found, events, spec.grid, first, origin + 1 + spec.horizon)
    past = History(first, counts.between(first, origin + 1), _ABSENT.timestamps)
    return without_effects(past, effects, logs[:, : -spec.horizon]), logs[:, -spec.horizon :].copy()


_ABSENT = History()


def _aligned(histories: Sequence[History], origins: Sequence[int], length: int) -> Floats:
    """(histories, length): the values up to each one's origin, with NaN outside the history."""
    nothing, pieces = np.full(length, np.nan), []
    for history, origin in zip(histories, origins, strict=True):
        values, end = history.values, origin + 1 - history.start
        if length <= end <= len(values):
            pieces.append(values[end - length : end])
        elif history is _ABSENT:
            pieces.append(nothing)
        elif 0 < end <= len(values):
            pieces += nothing[end:], values[:end]
        else:
            pieces.append(history.between(origin + 1 - length, origin + 1))
    return np.concatenate(pieces).reshape(len(histories), length)
