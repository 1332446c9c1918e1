"""The wild movement of what a crowd talks about, on the log scale: skewed swings, and bursts that echo."""

import numpy as np

from hybridcast_online.arrays import Floats, Mask
from training.simulator.draws import WEEK, Draws


def talk(draw: Draws, calm: Mask) -> tuple[Floats, Floats]:
    """The slow part, which is the topic's level, and the part that soon passes. A `calm` topic soon forgets."""
    wildness, memory = draw.size(0.35, 1.3), np.where(calm, 0.3, 1)
    slow = memory * draw.size(0.15, 1.1) * draw.wandering(draw.size(0.3, 3))
    middling = memory * draw.size(0.15, 0.9) * _skewed(draw, draw.wandering(draw.size(WEEK, 0.4)))
    fast = draw.size(0.25, 0.9) * _skewed(draw, draw.wandering(memory**0.5 * draw.size(0.3, 3) * draw.step))
    return wildness * slow, wildness * (middling + fast + draw.chance(0.8) * _cascades(draw, memory))


def _skewed(draw: Draws, path: Floats) -> Floats:
    """Attention strays further above its level than below it."""
    skew = draw.uniform(0.01, 0.4)
    return np.asarray(np.expm1(skew * path) / skew)


def _cascades(draw: Draws, memory: Floats) -> Floats:
    """News, each piece of which may bring more in its wake. Most of it fades at once, and a part slowly."""
    per_year = draw.size(1, 8) * (WEEK / draw.step / memory) ** 0.5
    first = draw.rare(per_year) * draw.random.exponential(size=draw.shape)
    wake = draw.size(2 * draw.step, 20 * draw.step)
    echoes = draw.rare(draw.uniform(0, 1.5) * draw.decaying(first, wake) / wake)
    shocks = draw.size(0.7, 2.2) * np.maximum(first, 0.7 * echoes * draw.random.exponential(size=draw.shape))
    lingering = memory * draw.uniform(0, 0.45)
    path = (1 - lingering) * draw.decaying(shocks, memory * draw.size(0.5, 3) * draw.step)
    path += lingering * draw.decaying(shocks, draw.size(4 * draw.step, 30 * draw.step))
    path[:, :-1] += (
        memory * draw.uniform(0, 0.5) * shocks[:, 1:]
    )  # News often breaks late in the period before its peak.
    return np.asarray(7 * np.tanh(path / 7))
