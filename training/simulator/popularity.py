"""The slow movement of a series, on the log scale: drift, growth, adoption and fashions."""

import numpy as np
from scipy.special import expit

from hybridcast_online.arrays import Floats, Mask
from training.simulator.draws import WEEK, Draws


def popularity(draw: Draws, drift: Floats, calm: Mask) -> Floats:
    """`drift` (series, 1) scales whatever cannot be foreseen. `calm` series often grow steadily."""
    walk = draw.size(0.03, 0.25) * draw.chance(0.85) * np.sqrt(draw.step) * draw.noise()
    slope = draw.size(0.02, 0.25) * draw.chance(0.6) * draw.wandering(draw.size(0.2, 3))
    path = np.cumsum(walk + slope * draw.step, axis=1)
    rows, few = draw.some(0.5)  # Good and bad years, after which the series returns.
    path[rows] += few.size(0.04, 0.25) * few.wandering(few.size(0.3, 2.5))
    for _ in range(3):
        rows, few = draw.some(0.25)
        path[rows] += _fashion(few)
    path *= drift
    for share, calm_share, growth in (0.07, 0.22, _linear), (0.06, 0.2, _exponential), (0.09, 0.07, _adoption):
        rows, few = draw.some(np.where(calm, calm_share, share))
        path[rows] += _ended(few, growth(few), calm[rows])
    return np.asarray(path - path[:, [np.searchsorted(draw.time, 0)]])


def _ended(draw: Draws, growth: Floats, calm: Mask) -> Floats:
    """Most growth stops at some time, or turns back. That of a calm series seldom does."""
    end = np.where(draw.chance(np.where(calm, 0.15, 0.7)), draw.uniform(-2.5, 1), np.inf)
    gains = np.diff(growth, axis=1, prepend=growth[:, :1])
    return np.cumsum(gains * np.where(draw.time > end, draw.uniform(-1, 0.3), 1), axis=1)


def _fashion(draw: Draws) -> Floats:
    """A rise on an S-curve, of which a part fades again."""
    since, width = draw.time - draw.uniform(-7, 1.5), draw.size(4 * WEEK, 0.6)
    fading = expit((since - draw.uniform(2, 7) * width) / (width * draw.size(1, 3)))
    return np.asarray(draw.sign(0.8) * draw.size(0.15, 1.5) * (expit(since / width) - draw.uniform(0, 1.2) * fading))


def _linear(draw: Draws) -> Floats:
    """The same gain each year, from nothing at some time in the past."""
    return np.log(np.maximum(1 + draw.time / draw.size(1.5, 20), draw.size(0.005, 0.3)))


def _exponential(draw: Draws) -> Floats:
    return np.asarray(draw.sign(0.6) * draw.size(0.05, 1.1) * draw.time)


def _adoption(draw: Draws) -> Floats:
    """A life cycle: logistic growth to a ceiling, and often a slow decline after it."""
    since, width = draw.time - draw.uniform(-9, 1), draw.size(0.15, 1.5)
    decline = draw.chance(0.6) * draw.size(0.05, 0.5) * width * np.logaddexp(0, since / width - draw.uniform(0, 4))
    return np.asarray(np.log(expit(since / width) + draw.size(0.002, 0.3)) - decline)
