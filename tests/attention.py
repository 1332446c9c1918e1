"""Weekly series of the kinds that attention takes, each with the range that a sensible forecast stays in.

None comes from the simulator that `pretrained` learnt from.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hybridcast_online.bands import HI95, LO95, POINT

AHEAD = np.arange(1, 53)  # Weeks count from the newest value, which is week 0.


class Story(NamedTuple):
    values: np.ndarray
    figure: Callable  # Of the bands: one number or many, which must all lie from `least` to `most`.
    least: float
    most: float

    def is_told_by(self, bands):
        figures = self.figure(bands)
        return bool(np.all((self.least <= figures) & (figures <= self.most)))


def stories(seed):
    random = np.random.default_rng(seed)
    phase = random.uniform(0, 2 * np.pi)

    def usual(week):
        return 1800 * np.exp(0.22 * np.sin(2 * np.pi * week / 52.18 + phase))

    def flat(week):
        return np.full(len(week), 900.0)

    def observed(curve, weeks):
        past = np.arange(1 - weeks, 1)
        return random.poisson(curve(past) * np.exp(random.normal(0, 0.045, weeks))).astype(float)

    def scaled(curve, first, last, factor):
        return lambda week: curve(week) * np.where((first <= week) & (week <= last), factor, 1)

    def viral(onset):
        return lambda week: flat(week) * (1 + (week >= onset) * 35 * 0.68 ** np.abs(week - onset))

    def follows(curve, weeks, within, since=0):
        return Story(observed(curve, weeks), lambda bands: (bands[POINT] / curve(AHEAD))[since:], 1 / within, within)

    def gains(curve, weeks):
        now, end = curve(np.zeros(1)), curve(AHEAD)[-6:].mean()
        return Story(observed(curve, weeks), lambda bands: (bands[POINT, -6:].mean() - now) / (end - now), 0.5, 1.5)

    def fading(week):
        return flat(week) * (1 + 2.5 * 0.6 ** ((week + 150).clip(0) / 52) * np.sin(np.pi * week / 52.18) ** 6)

    followers = 40_000 + np.cumsum(random.poisson(120, 170) + 2500 * (np.arange(170) == 135))
    lumps = random.poisson(45, 240) * (random.random(240) < 0.22)
    faded = observed(fading, 270)
    return {
        "steady": follows(usual, 220, 1.12),
        "steady, and sure of it": Story(
            observed(usual, 220), lambda bands: (bands[HI95] - bands[LO95]) / usual(AHEAD), 0.1, 0.65
        ),
        "fading burst": follows(viral(-4), 170, 3, since=26),
        "old burst": follows(viral(-30), 170, 1.5),
        "spike last week": follows(scaled(usual, 0, 0, 15), 220, 1.45, since=20),
        "partial last week": follows(scaled(usual, 0, 0, 0.35), 220, 1.25, since=4),
        "finished outage": follows(scaled(usual, -8, -3, 0), 170, 1.25),
        "running outage": Story(
            observed(scaled(usual, -2, 0, 0), 170), lambda bands: (bands[HI95] / usual(AHEAD))[13:], 0.6, 4
        ),
        "lockdown": follows(scaled(usual, -44, -34, 0.3), 270, 1.3),
        "panic buying": follows(scaled(usual, -44, -34, 2.7), 270, 1.3),
        "zeros before a launch": follows(scaled(usual, -999, -92, 0), 240, 1.3),
        "launch": follows(lambda week: flat(week) * np.tanh((week + 42) / 6), 42, 1.3),
        "early step": follows(scaled(flat, -999, -28, 0.55), 64, 1.22),
        "linear growth": gains(lambda week: 6000 + 19.0 * week, 270),
        "compound growth": gains(lambda week: 8000 * 1.8 ** (week / 52), 220),
        "followers": Story(followers, lambda bands: (bands[POINT, -1] - followers[-1]) / (52 * 120), 0.6, 1.6),
        "discontinued": Story(observed(scaled(usual, -32, 0, 0), 270), lambda bands: bands[POINT], 0, 50),
        "fading fashion": Story(faded, lambda bands: bands[POINT].sum() / faded[-52:].sum(), 0.75, 1.02),
        "lumps": Story(lumps, lambda bands: bands[POINT].mean() / lumps.mean(), 0.7, 1.4),
    }


DRAWS = [stories(seed) for seed in range(5)]
NAMES = list(DRAWS[0])
