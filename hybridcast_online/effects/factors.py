"""Applying fitted effects to any periods, past or future.

value + offset = (adjusted value + offset) * exp(sum of the effects)
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from hybridcast_online.arrays import Floats
from hybridcast_online.effects import event_fit, occasions
from hybridcast_online.effects.profiles import Profile, curved, holiday_weights, period_edges
from hybridcast_online.series.events import Event
from hybridcast_online.series.periods import Grid
from hybridcast_online.series.state import Effect

LARGEST_EFFECT = 6.0  # On the log scale, of all effects in one period together.
_SPAN = 64  # Cached weights begin and end at multiples of this, so that they serve many ages and many steps.


def by_name(events: Sequence[Event]) -> dict[str, list[Event]]:
    """The events that have an effect to learn, as opposed to those that mark periods to ignore."""
    named = defaultdict(list)
    for event in events:
        if not event.ignore:
            named[event.name].append(event)
    return dict(named)


def log_effects(effects: Sequence[Effect], events: Sequence[Event], grid: Grid, first: int, end: int) -> Floats:
    """(effects, periods): the logarithm of each effect's factor, from the period `first` up to but without `end`."""
    logs, named = np.empty((len(effects), end - first)), by_name(events)
    for row, effect in zip(logs, effects, strict=True):
        if effect.key.startswith(event_fit.PREFIX):
            occurrences = named.get(effect.key.removeprefix(event_fit.PREFIX), [])
            row[:] = effect.size * event_fit.weights_of(effect, occurrences, period_edges(grid, first, end))
        else:
            profile = Profile(effect.shift, effect.length, effect.rise, effect.fall)
            low, high = first - first % _SPAN, end + -end % _SPAN
            weights = _holiday_weights(effect.key, profile, grid, low, high)[first - low : end - low]
            row[:] = effect.size * curved(weights, effect.curvature)
    return logs


def factors(logs: Floats) -> Floats:
    """(periods,): the factor of all the effects `logs` (effects, periods) together."""
    return np.asarray(np.exp(np.minimum(np.maximum(logs.sum(axis=0), -LARGEST_EFFECT), LARGEST_EFFECT)))


@lru_cache(maxsize=1024)
def _holiday_weights(key: str, profile: Profile, grid: Grid, first: int, end: int) -> Floats:
    edges = period_edges(grid, first, end) // 24
    dates = occasions.by_key(key).days(int(edges[0]), int(edges[-1]))
    return np.asarray(holiday_weights((profile,), dates, edges, grid.frequency)[0])
