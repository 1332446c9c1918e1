"""Takeoffs: rises to many times the old level, at any speed, that last, partly fade or collapse. On the log scale."""

import numpy as np
from scipy.special import expit

from hybridcast_online.arrays import Floats
from training.simulator.draws import WEEK, Draws


def takeoff(draw: Draws, since: Floats, height: Floats) -> Floats:
    """A rise by the factor `height` (series, 1), whose onset was `since` (series, periods) years ago."""
    log_height, after = np.log(height), since.clip(0)
    # The time in which it grows e-fold while nothing holds it back: a few periods, however short those are, or weeks.
    e_folding = np.where(draw.chance(0.5), draw.size(0.4, 6) * draw.step, draw.size(0.4 * draw.step, 9 * WEEK))
    duration = e_folding * (log_height + 2)
    logistic = np.log1p((height - 1) * expit(after / e_folding - log_height - 2)) * (since >= 0)
    slowing = log_height * -np.expm1(-((1.6 * after / duration) ** draw.uniform(1, 2)))
    rise = np.where(draw.chance(0.5), logistic, slowing)

    fate = draw.uniform(0, 1)
    lost = np.select([fate < 0.4, fate < 0.75], [0.0, draw.uniform(0.1, 0.6)], draw.uniform(0.7, 1.1))
    past_peak = (after - duration * draw.size(0.7, 2)).clip(0)
    faded = 1 - (1 + past_peak / (duration * draw.size(0.5, 5))) ** -draw.uniform(0.7, 2)
    # One that lasts often goes on rising, ever more slowly.
    further = (lost == 0) * draw.chance(0.5) * draw.size(0.05, 0.5) * np.log1p(past_peak / duration)
    return np.asarray(rise * (1 - lost * faded) + further)
