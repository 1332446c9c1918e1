"""Signals beside a series. Some run ahead of it, some move with it, and some have nothing to do with it."""

import numpy as np

from hybridcast_online.arrays import Floats
from training.simulator import events, seasons
from training.simulator.draws import WEEK, Draws

LEADING, UNRELATED = 0.42, 0.15  # The other signals move with their series.


def signal(draw: Draws, popularity: Floats, season: Floats, passing: Floats) -> Floats:
    """The counts of one signal for each series, from the series' own parts on the log scale.

    Those who lead are few, so a leading signal is noisy. `passing` holds the series' events and its short-lived
    swings, which a signal may share but does not foresee.
    """
    kind = draw.uniform(0, 1)
    leads, related = kind < LEADING, kind < 1 - UNRELATED
    lead = (leads * draw.uniform(4 * WEEK, 1) / draw.step).astype(np.int64)
    ahead = np.take_along_axis(popularity, (np.arange(len(draw.time)) + lead).clip(max=len(draw.time) - 1), axis=1)
    early = draw.uniform(0.3, 1)
    shared = draw.size(0.8, 1.8) * (early * ahead + (1 - early) * popularity) + draw.uniform(0, 1.2) * passing
    logs = related * (shared + draw.chance(0.75) * draw.size(0.4, 1.6) * season)
    rows, few = draw.some(0.5)
    logs[rows] += seasons.yearly(few, logs[rows])
    logs += draw.size(0.03, 0.3) * draw.wandering(draw.size(2 * WEEK, 1))
    logs += np.cumsum(draw.size(0.02, 0.25) * (2 - related) * np.sqrt(draw.step) * draw.noise(), axis=1)
    logs += np.where(leads, draw.size(0.08, 0.5), draw.size(0.02, 0.4)) * draw.noise()
    logs -= logs[:, [np.searchsorted(draw.time, 0)]]
    expected = draw.size(3, 5000) * np.exp(logs.clip(-15, 8))
    rows, few = draw.some(0.25)
    expected[rows] *= events.spikes(few)
    return np.asarray(draw.random.poisson(expected), np.float64)
