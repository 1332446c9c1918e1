"""Taking the platform's drift out of a series: its values over its deseasonalised totals (HERMES, section 2.2).

A state keeps the raw values, and models see it through `in_shares`. The seasonal factors are estimated when the local
model is refitted, from the totals until then, and applied to the whole history. So they use past data only, depend on
nothing but the history, and change only at a refit.
"""

from functools import lru_cache

import numpy as np

from hybridcast_online.arrays import LARGEST_VALUE, Floats
from hybridcast_online.series.history import History
from hybridcast_online.series.refits import refit_window
from hybridcast_online.series.spec import Cycle, Spec
from hybridcast_online.series.state import SeriesState
from hybridcast_online.series.total_season import log_factors

CYCLES_USED = 5  # Of the longest cycle: a platform's season changes over the years.
_CACHED = 2048  # Sets of factors. The series of a market share their totals, and so their factors.
_MARKETS = 256  # Histories of totals, which serve for one step.


def in_shares(state: SeriesState, spec: Spec, origin: int) -> tuple[History, dict[str, History]]:
    """The counts and the signals as the models see them at `origin`. A history without totals is returned as it is."""
    if state.counts.totals is None:
        for history in state.signals.values():
            if history.totals is not None:
                break
        else:
            return state.counts, state.signals
    first, refitted = refit_window(state.counts, origin, spec)
    first = max(first, refitted + 1 - round(CYCLES_USED * spec.cycles[-1].length)) if spec.cycles else refitted
    signals = {name: _shares(history, first, refitted, spec) for name, history in state.signals.items()}
    return _shares(state.counts, first, refitted, spec), signals


def has_shares(history: History) -> bool:
    return history.totals is not None and history.kinds() == {True}


def _shares(history: History, first: int, last: int, spec: Spec) -> History:
    """The history as shares, with seasonal factors estimated from the totals of the periods `first` to `last`."""
    if history.totals is None or history.newest() is None:
        return history
    totals, least = _deseasonalised(history.totals.tobytes(), first - history.start, last - history.start, spec.cycles)
    if least >= 1:  # Every period has a total, and no share can exceed its value.
        return History(history.start, history.values / totals, history.timestamps)
    if not has_shares(history):
        return history
    with np.errstate(over="ignore"):
        values = np.maximum(np.minimum(history.values / totals, LARGEST_VALUE), -LARGEST_VALUE)
    return History(history.start, values, history.timestamps)


@lru_cache(maxsize=_MARKETS)
def _deseasonalised(totals: bytes, first: int, last: int, cycles: tuple[Cycle, ...]) -> tuple[Floats, float]:
    """The totals without the season of their places `first` to `last`; and the least of them, or NaN if one lacks."""
    history = History(0, np.frombuffer(totals))
    # Rounded up, so that the periods until the next refit share one entry of the cache.
    before, after = -(-max(first, 0) // 64) * 64, -(-max(history.end - last, 0) // 64) * 64
    factors = _factors(history.between(first, last + 1).tobytes(), cycles, before, after)[before - first :]
    result = np.maximum(history.values / factors[: history.end], np.finfo(np.float64).smallest_subnormal)
    return result, float(result.min(initial=np.inf))


@lru_cache(maxsize=_CACHED)
def _factors(totals: bytes, cycles: tuple[Cycle, ...], before: int, after: int) -> Floats:
    known = np.frombuffer(totals)
    return np.asarray(np.exp(log_factors(np.where(known > 0, known, np.nan), cycles, before, after).clip(-50, 50)))
