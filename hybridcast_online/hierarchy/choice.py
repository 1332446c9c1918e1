"""Choosing the method of reconciliation from replayed errors.

With e a node's absolute error from one origin, a method's gain over the default is

    gain = 2 (e_default - e_method) / (e_default + e_method)

averaged over a level's nodes and then over the levels. It is bounded and has no unit, so no node outweighs the others.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hybridcast_online.arrays import ratio
from hybridcast_online.hierarchy import DEFAULT_METHOD, METHODS, UNRECONCILED
from hybridcast_online.hierarchy.replay import PastForecasts

CANDIDATES = tuple(method for method in METHODS if method != UNRECONCILED)
CLEAR_GAIN = 0.2  # On validation periods, smaller gains were more often followed by a loss than by a gain.
FEWEST_ORIGINS = 4


class Choice(NamedTuple):
    method: str
    reason: str  # A clause.


def choose_method(replays: Sequence[PastForecasts]) -> Choice:
    """Return the default, unless another method beat it from every origin and by `CLEAR_GAIN` on average."""
    if len(replays) < FEWEST_ORIGINS:
        return Choice(DEFAULT_METHOD, "there is too little history to compare the methods on")
    gains = {method: np.array([_gain(replay, method) for replay in replays]) for method in CANDIDATES}
    clear = {method: gain.mean() for method, gain in gains.items() if gain.min() > 0 and gain.mean() >= CLEAR_GAIN}
    origins = f"{len(replays)} earlier origins"
    if not clear:
        return Choice(DEFAULT_METHOD, f"no other method was clearly better from {origins}")
    best = max(clear, key=clear.__getitem__)
    return Choice(best, f"it beat {DEFAULT_METHOD} from each of {origins}, by {clear[best]:.0%} on average")


def _gain(replay: PastForecasts, method: str) -> float:
    default, other = (
        np.nansum(np.abs(replay.actual - replay.forecasts[name]), axis=1) for name in (DEFAULT_METHOD, method)
    )
    gains, scored = ratio(2 * (default - other), default + other), np.asarray(~np.isnan(replay.actual).all(axis=1))
    return float(np.mean([gains[rows][scored[rows]].mean() for rows in replay.levels.values() if scored[rows].any()]))
