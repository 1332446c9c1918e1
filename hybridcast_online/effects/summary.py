"""What a user is told about a series' calendar: the effects that were found, and the inputs that had none."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import Literal

import msgspec
import numpy as np

from hybridcast_online.arrays import observed_mean
from hybridcast_online.effects import event_fit, occasions
from hybridcast_online.effects.factors import LARGEST_EFFECT, log_effects
from hybridcast_online.errors import quoted
from hybridcast_online.series.events import MOST_EVENTS, MOST_NAMES
from hybridcast_online.series.periods import WEEKDAYS
from hybridcast_online.series.shares import in_shares, with_effects
from hybridcast_online.series.spec import Spec
from hybridcast_online.series.state import Effect, SeriesState
from hybridcast_online.series.weekdays import open_weekdays

Kind = Literal["holiday", "date", "event"]
NAMES_SHOWN = 5
_SAME_WEEK = {"thanksgiving", "black_friday"}  # Weeks cannot tell these apart.


class NamedEffect(msgspec.Struct):
    """`size` is the change in its fullest period, as a share of the usual level: 1 doubles it.

    `next` is the first such period of the forecast, if it has one.
    """

    name: str
    kind: Kind
    size: float
    next: str | None


class Summary(msgspec.Struct):
    effects: list[NamedEffect] = []  # The largest first.
    weekdays: list[str] | None = None  # Those on which the series exists, unless it does on all.
    notes: list[str] = []


def summarise(state: SeriesState, origin: int, spec: Spec) -> Summary:
    """Describe a state that is `seen_adjusted` at `origin`."""
    summary = Summary(_named_effects(state, origin, spec))
    if (is_open := open_weekdays(with_effects(state.counts), origin, spec.grid)) is not None:
        summary.weekdays = [WEEKDAYS[day] for day in np.flatnonzero(is_open)]
    for name in events_without_past(state):
        summary.notes.append(f"The event {quoted(name)} has no past to learn from, so it has no effect.")
    if state.events_left_out:
        limits = f"a series takes {MOST_EVENTS}, of {MOST_NAMES} names"
        summary.notes.append(f"The {state.events_left_out} oldest events are left out: {limits}.")
    if (period := last_out_of_bounds(state, spec)) is not None:
        summary.notes.append(f"The value of {spec.grid.label(period)} lies outside the bounds.")
    return summary


def found_effects(states: Sequence[SeriesState], spec: Spec) -> str | None:
    """A sentence that names the commonest effects in series that have just been forecast, if there are any."""
    found = (state.effects.found for state in states if state.effects)
    counts = Counter(name for effects in found for name in dict.fromkeys(_name(e, spec)[0] for e in effects))
    shown = [f"{quoted(name)} in {count:,} series" for name, count in counts.most_common(NAMES_SHOWN)]
    more = f", and {len(counts) - NAMES_SHOWN} more" * (len(counts) > NAMES_SHOWN)
    return f"The forecasts allow for {', '.join(shown)}{more}." if counts else None


def caveats(states: Sequence[SeriesState], spec: Spec) -> Iterator[str]:
    """The notes of many series that have just been forecast, with one sentence for each cause."""
    unlearnt = defaultdict(list)
    for state in states:
        for name in events_without_past(state):
            unlearnt[name].append(state.series)
    for name, series in sorted(unlearnt.items()):
        where = f"{len(series)} series, such as {quoted(series[0])}" if len(series) > 1 else quoted(series[0])
        yield f"The event {quoted(name)} has no past to learn from in {where}, so it has no effect there."
    periods = [(state.series, last_out_of_bounds(in_shares(state, spec), spec)) for state in states if spec.bounds]
    if outside := [(series, period) for series, period in periods if period is not None]:
        example = f"{quoted(outside[0][0])} on {spec.grid.label(outside[0][1])}"
        yield f"{len(outside)} series have values outside the bounds, such as {example}; their forecasts stay inside."


def events_without_past(state: SeriesState) -> list[str]:
    """The names of a forecast series' events for which no effect could be learnt."""
    if not state.events:
        return []
    learnt = {effect.key for effect in state.effects.found} if state.effects else set()
    return sorted({e.name for e in state.events if not e.ignore and event_fit.PREFIX + e.name not in learnt})


def last_out_of_bounds(state: SeriesState, spec: Spec) -> int | None:
    if not spec.bounds:
        return None
    history, (low, high) = with_effects(state.counts), spec.bounds
    outside = np.flatnonzero((history.values < low) | (history.values > high))
    return history.start + int(outside[-1]) if len(outside) else None


def _named_effects(state: SeriesState, origin: int, spec: Spec) -> list[NamedEffect]:
    if not (state.effects and state.effects.found):
        return []
    found, rows = state.effects.found, defaultdict(list)
    for row, effect in enumerate(found):
        rows[_name(effect, spec)].append(row)
    logs = log_effects(found, state.events, spec.grid, origin + 1, origin + 1 + spec.horizon)
    level = float(observed_mean(state.counts.between(origin + 1 - max(spec.year // 4, 4), origin + 1)))
    # The factor applies to the level with its offset. A level near 0 has no useful share, so the offset stands in.
    leverage = (level + state.effects.offset) / max(abs(level), state.effects.offset / 20)
    named = []
    for (name, kind), members in rows.items():
        ahead = logs[members].sum(axis=0)
        step, size, period = int(np.argmax(np.abs(ahead) >= 0.99 * np.abs(ahead).max())), found[members[0]].size, None
        if abs(ahead[step]) > 0.3 * abs(size):
            size, period = float(ahead[step]), spec.grid.label(origin + 1 + step)
        share = float(np.expm1(min(size, LARGEST_EFFECT))) * leverage
        named.append(NamedEffect(name, kind, round(max(share, -1) if level > 0 else share, 4), period))
    return sorted(named, key=lambda effect: -abs(effect.size))


def _name(effect: Effect, spec: Spec) -> tuple[str, Kind]:
    if effect.key.startswith(event_fit.PREFIX):
        return effect.key.removeprefix(event_fit.PREFIX), "event"
    if effect.key in _SAME_WEEK and spec.grid.frequency == "week":
        return "Thanksgiving and Black Friday", "holiday"
    occasion = occasions.by_key(effect.key)
    return occasion.name, "date" if occasion.kind in ("date", "monthly") else "holiday"
