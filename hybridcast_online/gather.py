"""From stored states to a frame, and from what a step has worked out back to the states' caches."""

from collections.abc import Sequence

import msgspec
import numpy as np

from hybridcast_online.arrays import Floats
from hybridcast_online.effects.estimation import current_effects, without_effects, without_ignored
from hybridcast_online.effects.factors import log_effects
from hybridcast_online.frame import Calendar, Frame
from hybridcast_online.series.history import History
from hybridcast_online.series.refits import refit_window
from hybridcast_online.series.shares import has_shares, in_shares
from hybridcast_online.series.spec import Spec
from hybridcast_online.series.state import Effects, SeriesState
from hybridcast_online.series.weekdays import open_weekdays

SERIES_AT_ONCE = 1000  # In one frame, which bounds memory.


def gather(states: Sequence[SeriesState], origins: Sequence[int], spec: Spec, calendar: bool = True) -> Frame:
    """Gather each series as it stood at its origin, by which it must have had a value. No state is changed.

    The trainer passes `calendar=False` for states that `adjusted` has made, whose effects are already out.
    """
    recorded, signals, refits = [], [], []
    adjustments: dict[int, History] = {}
    calendars: list[Calendar | None] = [None] * len(states)
    found: dict[int, Effects] = {}  # By state, for one that is here at several origins.
    for row, (state, origin) in enumerate(zip(states, origins, strict=True)):
        counts, own_signals = in_shares(state, spec, origin)
        kept = without_ignored(counts, state.events, origin, spec) if calendar else counts
        recorded.append(counts)
        signals.append([own_signals[name] for name in sorted(own_signals)])
        refits.append(window := refit_window(kept, origin, spec))
        if calendar:
            effects = current_effects(kept, state.events, origin, window, spec, found.get(id(state), state.effects))
            found[id(state)], ahead = effects, None
            if effects.found:
                kept = without_effects(kept.until(origin, spec.window), effects, state.events, spec)
                ahead = log_effects(effects.found, state.events, spec.grid, origin + 1, origin + 1 + spec.horizon)
            calendars[row] = Calendar(effects, ahead)
        if kept is not counts:
            adjustments[row] = kept

    oldest = (min([counts.start, *(one.start for one in own)]) for counts, own in zip(recorded, signals, strict=True))
    width = min(max(origin + 1 - start for origin, start in zip(origins, oldest, strict=True)), spec.assured_window)
    values = as_sent = _aligned(recorded, origins, width)
    if rows := list(adjustments):
        values = as_sent.copy()
        values[rows] = _aligned([*adjustments.values()], [origins[row] for row in rows], width)
    by_slot = (
        _aligned([own[slot] if slot < len(own) else _ABSENT for own in signals], origins, width)
        for slot in range(max(1, *map(len, signals)))
    )
    periods = np.array(origins, np.int64)
    return Frame(
        spec=spec,
        ids=[state.series for state in states],
        origins=periods,
        recorded=as_sent,
        values=values,
        in_shares=np.array([has_shares(state.counts) for state in states]),
        signals=np.stack(list(by_slot), axis=1),
        signal_names=[sorted(state.signals) for state in states],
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
    effects = current_effects(kept, state.events, origin, refit_window(kept, origin, spec), spec, state.effects)
    counts = without_effects(kept, effects, state.events, spec)
    return msgspec.structs.replace(state, counts=counts, signals=signals, effects=effects)


_ABSENT = History()


def _aligned(histories: Sequence[History], origins: Sequence[int], length: int) -> Floats:
    """(histories, length): the values up to each one's origin, with NaN outside the history."""
    nothing, pieces = np.full(length, np.nan), []
    for history, origin in zip(histories, origins, strict=True):
        values, end = history.values, origin + 1 - history.start
        if length <= end <= len(values):
            pieces.append(values[end - length : end])
        elif 0 < end <= len(values):
            pieces += nothing[end:], values[:end]
        else:
            pieces.append(history.between(origin + 1 - length, origin + 1))
    return np.concatenate(pieces).reshape(len(histories), length)
