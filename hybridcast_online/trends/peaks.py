"""When a forecast is at its seasonal high."""

import numpy as np

from hybridcast_online.arrays import Floats, Ints, observed_mean, ratio
from hybridcast_online.series.spec import Spec

LEAST_HEIGHT = 0.08  # Of the high above the forecast's trend, as a share of its mean.
LEAST_LIKENESS = 0.4  # The correlation of the forecast's shape with that of the last cycle.
LEAST_SEEN = 0.75  # The share of a cycle that a series must have lived through to show its shape.


def peak_steps(forecast: Floats, underlying: Floats, history: Floats, spec: Spec) -> Ints:
    """(series,): how many periods ahead each forecast is highest, or 0 if it has no season.

    The longest cycle that fits in the horizon is looked at, with a straight line taken out. The forecast must have a
    clear high. Either a holiday or an event makes that, or the `underlying` forecast, which has neither, has the shape
    of the last cycle of `history`. The high is sought among the periods that the season lifts, so that the end of a
    steep trend is not taken for one.
    """
    lengths = [round(cycle.length) for cycle in spec.cycles]
    length = max((length for length in lengths if length <= min(forecast.shape[1], history.shape[1])), default=0)
    if length < 3:
        return np.zeros(len(forecast), np.int64)
    ahead, plain = forecast[:, :length], underlying[:, :length]
    shape, plain_shape, last_shape = map(_shape, (ahead, plain, history[:, -length:]))
    norms = np.linalg.norm(plain_shape, axis=1) * np.linalg.norm(last_shape, axis=1)
    old_enough = ~np.isnan(history[:, : -int(LEAST_SEEN * length)]).all(axis=1)
    repeats = old_enough & (ratio((plain_shape * last_shape).sum(axis=1), norms) >= LEAST_LIKENESS)
    lifted = (ahead - plain).max(axis=1) >= LEAST_HEIGHT * np.abs(plain).mean(axis=1)
    height = shape.max(axis=1)
    highest = np.where(shape >= height[:, None] / 2, ahead, -np.inf).argmax(axis=1)
    return np.where((height >= LEAST_HEIGHT) & (repeats | lifted), 1 + highest, 0)


def _shape(values: Floats) -> Floats:
    """Each row over its mean size, less its least-squares line. A missing value is taken at the row's mean."""
    centred = ratio(values - observed_mean(values)[:, None], observed_mean(np.abs(values))[:, None])
    time = np.arange(values.shape[1]) - (values.shape[1] - 1) / 2
    return np.asarray(centred - (centred @ time / (time @ time))[:, None] * time)
