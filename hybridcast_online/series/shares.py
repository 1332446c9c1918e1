"""Taking the platform's drift out of a series: its values over its deseasonalised totals (HERMES, section 2.2).

A state keeps the raw values, and models see it through `in_shares`. The seasonal factors are estimated when the local
model is refitted, from the totals until then, and applied to the whole history. So they use past data only, depend on
nothing but the history, and change only when the filters start over anyway.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache

import msgspec
import numpy as np

from hybridcast_online.arrays import LARGEST_VALUE, Floats
from hybridcast_online.series.history import History
from hybridcast_online.series.refits import refit_window
from hybridcast_online.series.spec import Cycle, Spec
from hybridcast_online.series.state import SeriesState
from hybridcast_online.series.total_season import log_factors

CYCLES_USED = 5  # Of the longest cycle: a platform's season changes over the years.
_CACHED = 2048  # Sets of factors. The series of a market share their totals, and so their factors.


class Shares(History, kw_only=True):
    """A history as the models see it. It is never stored."""

    raw: History


class Adjusted(History, kw_only=True):
    """A history, of values or of shares, without the effects of its holidays and events. It is never stored."""

    unadjusted: History


def in_shares(state: SeriesState, spec: Spec, origin: int | None = None) -> SeriesState:
    """The state as the models see it at `origin`, by default its newest value: itself, unless it has totals."""
    if not _has_totals(state) or (origin := state.as_of() if origin is None else origin) is None:
        return state
    view = msgspec.structs.replace(state)
    _convert(view, origin, spec)
    return view


@contextmanager
def seen_in_shares(states: Sequence[SeriesState], origins: Sequence[int], spec: Spec) -> Iterator[None]:
    """As `in_shares`, in place, so that the states keep the filters and the episodes that the block leaves in them."""
    raw = [(s, origin, s.counts, s.signals) for s, origin in zip(states, origins, strict=True) if _has_totals(s)]
    try:
        for state, origin, _, _ in raw:
            _convert(state, origin, spec)
        yield
    finally:
        for state, _, counts, signals in raw:
            state.counts, state.signals = counts, signals


def raw_history(history: History) -> History:
    """The values as they were sent."""
    history = with_effects(history)
    return history.raw if isinstance(history, Shares) else history


def with_effects(history: History) -> History:
    """The values or shares as they were before holidays and events were taken out."""
    return history.unadjusted if isinstance(history, Adjusted) else history


def is_in_shares(history: History) -> bool:
    return isinstance(with_effects(history), Shares)


def _has_totals(state: SeriesState) -> bool:
    if isinstance(state.counts, Adjusted):
        return False
    return state.counts.totals is not None or any(history.totals is not None for history in state.signals.values())


def _convert(state: SeriesState, origin: int, spec: Spec) -> None:
    first, refitted = refit_window(state.counts, origin, spec)
    first = max(first, refitted + 1 - round(CYCLES_USED * spec.cycles[-1].length)) if spec.cycles else refitted
    state.signals = {name: _shares(history, first, refitted, spec) for name, history in state.signals.items()}
    state.counts = _shares(state.counts, first, refitted, spec)
    if state.normalised != (basis := (first, refitted) if isinstance(state.counts, Shares) else None):
        state.filtered, state.estimated, state.normalised = None, {}, basis


def _shares(history: History, first: int, last: int, spec: Spec) -> History:
    """The history as shares, with seasonal factors estimated from the totals of the periods `first` to `last`."""
    if history.totals is None or history.kinds() != {True}:
        return history
    known = History(history.start, history.totals, history.timestamps).between(first, last + 1)
    # Rounded up, so that the periods until the next refit share one entry of the cache.
    before, after = -(-max(first - history.start, 0) // 64) * 64, -(-max(history.end - last, 0) // 64) * 64
    factors = _factors(known.tobytes(), spec.cycles, before, after)[history.start - first + before :]
    with np.errstate(over="ignore"):
        values = history.values / history.totals * factors[: len(history.values)]
    values = np.maximum(np.minimum(values, LARGEST_VALUE), -LARGEST_VALUE)
    return Shares(history.start, values, history.timestamps, raw=history)


@lru_cache(maxsize=_CACHED)
def _factors(totals: bytes, cycles: tuple[Cycle, ...], before: int, after: int) -> Floats:
    known = np.frombuffer(totals)
    return np.asarray(np.exp(log_factors(np.where(known > 0, known, np.nan), cycles, before, after).clip(-50, 50)))
