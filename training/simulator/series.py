"""Simulated series, each with its history, its signals and the year that follows.

    expected value = level * exp(popularity + season + swings + noise) * events

Counts are drawn around that, and are then recorded as exports record them: with gaps, thresholds and partial periods.
Every size is drawn for each series, mostly log-uniformly. Nothing here is fitted to real data.
"""

from typing import NamedTuple

import numpy as np

from hybridcast_online.arrays import Floats, Mask
from hybridcast_online.errors import HybridcastError
from training.simulator import events, popularity, seasons, signals
from training.simulator.draws import WEEK, Draws

MOST_SIGNALS = 3
CALM = 0.2  # The share of series that hardly wander, in which growth or an event can be seen for what it is.
# The periods in a year, and the finer steps that are simulated for each period and then summed.
_RESOLUTIONS = {"day": (365.25, 1), "week": (52.18, 1), "month": (12, 4)}


class Simulated(NamedTuple):
    history: Floats  # (series, past), NaN where missing and before a series starts
    signals: Floats  # (series, MOST_SIGNALS, past), all NaN where a series has fewer
    future: Floats  # (series, horizon)


def simulate(random: np.random.Generator, frequency: str, series: int, past: int, horizon: int) -> Simulated:
    """So many series of at most `past` periods of a day, a week or a month."""
    if frequency not in _RESOLUTIONS:
        raise HybridcastError(f"The simulator knows the frequencies {', '.join(_RESOLUTIONS)}, not {frequency}.")
    per_year, parts = _RESOLUTIONS[frequency]
    draw = Draws(random, series, np.arange(1 - past * parts, horizon * parts + 1) / (per_year * parts))
    years = past / per_year
    age = np.where(draw.chance(0.2), draw.size(4 / per_year, 2), draw.uniform(1, 1.3 * years))
    age = np.where(draw.chance(0.35), draw.uniform(1.5, min(5, years)), age)

    unrest, calm = draw.size(0.5, 2.1), draw.chance(CALM)
    drift = np.where(calm, draw.size(0.02, 0.3), unrest)
    trend = popularity.popularity(draw, drift, calm)
    season = seasons.yearly(draw, trend)
    swings = drift * draw.chance(0.8) * draw.size(0.02, 0.22) * draw.wandering(draw.size(WEEK, 0.7))
    factor = events.events(draw, calm)
    rows, few = draw.some(0.18)
    factor[rows] *= events.launch(few, age[rows])
    start = -age
    start[rows] -= few.chance(0.5) * few.uniform(0, 5)  # These show zeros before their launch.

    level = np.where(draw.chance(0.15), draw.size(0.2, 50), draw.size(50, 1e6))
    expected = level * np.exp((trend + season + swings + _noise(draw, unrest)).clip(-20, 9)) * factor
    if frequency == "day":
        expected *= seasons.weekdays(draw)
    counts = _counts(draw, expected)

    def in_periods(values: Floats) -> Floats:
        return np.asarray(values.reshape(len(values), past + horizon, parts).sum(axis=2))

    by_period = Draws(random, series, draw.time[parts - 1 :: parts])
    values = _recorded(by_period, in_periods(counts), past)
    unborn = by_period.time[:past] < np.minimum(start, -3.5 / per_year)
    history = np.where(unborn | _gaps(by_period)[:, :past], np.nan, values[:, :past])
    history[:, -1] = values[:, past - 1]  # A forecast starts from a period with a value.

    beside, passing = np.full((series, MOST_SIGNALS, past), np.nan), swings + np.log(factor + 0.02)
    for slot, share in enumerate((0.35, 0.08, 0.04)):
        rows, few = draw.some(share)
        signal = in_periods(signals.signal(few, trend[rows], season[rows], passing[rows]))[:, :past]
        late = by_period.time[:past] > -(few.chance(0.1) * few.size(WEEK, 0.5))
        young = by_period.time[:past] < -few.size(0.2, 2) / few.chance(0.12).clip(1e-3)
        beside[rows, slot] = np.where(unborn[rows] | late | young, np.nan, signal)
    return Simulated(history, beside, values[:, past:])


def _noise(draw: Draws, unrest: Floats) -> Floats:
    """Heavy-tailed in some series, and with a size that changes over the years in others."""
    noise = draw.noise() * np.exp(draw.chance(0.4) * draw.uniform(0, 0.5) * draw.noise())
    rows, few = draw.some(0.25)
    noise[rows] *= np.exp(few.uniform(0.1, 0.5) * few.wandering(few.size(0.5, 4)))
    size = np.where(draw.chance(0.08), draw.size(0.001, 0.02), draw.size(0.02, 0.28))
    return np.asarray(size * np.sqrt(unrest) * noise)


def _counts(draw: Draws, expected: Floats) -> Floats:
    """Poisson counts. In a lumpy series most periods have nothing, and the others make up for them."""
    rows, few = draw.some(0.05)
    active = few.size(0.06, 0.7) * min(1, np.sqrt(few.step / WEEK))
    sizes = np.exp(few.size(0.05, 0.8) * few.noise())
    expected[rows] *= (few.random.random(few.shape) < active) * sizes / active
    return draw.random.poisson(expected.clip(max=1e12)).astype(np.float64)


def _recorded(draw: Draws, values: Floats, past: int) -> Floats:
    """The counts as a platform reports them."""
    rows, few = draw.some(0.05)  # Searches under a threshold are reported as zero.
    threshold = few.size(0.2, 1.1) * np.median(values[rows, :past], axis=1, keepdims=True)
    values[rows] *= values[rows] * np.exp(few.size(0.05, 0.6) * few.noise()) >= threshold

    rows, few = draw.some(0.05)  # A running total, such as of followers, some of whom may leave.
    gains = (
        values[rows] - few.chance(0.5) * few.uniform(0, 0.5) * values[rows].mean(axis=1, keepdims=True) * few.noise()
    )
    totals = np.cumsum(gains, axis=1)
    values[rows] = (totals + few.chance(0.6) * few.size(0.05, 5) * totals[:, [past - 1]]).clip(0)

    rows, few = draw.some(0.12)  # An index in whole numbers, as searches have.
    highest = np.maximum(values[rows, :past].max(axis=1, keepdims=True), 1)
    values[rows] = np.round(values[rows] * np.minimum(few.size(10, 150) / highest, 1))

    rows, few = draw.some(0.02)  # A net figure, which may be negative.
    values[rows] -= few.uniform(0.5, 1.2) * np.median(values[rows, :past], axis=1, keepdims=True)

    rows, few = draw.some(0.04)  # The export was made before its last period had ended.
    values[rows, past - 1] *= few.uniform(0.05, 0.85)[:, 0]
    return values


def _gaps(draw: Draws) -> Mask:
    scattered = draw.random.random(draw.shape) < draw.chance(0.1) * draw.size(0.005, 0.3)
    since = draw.since_event(recent=0.5)
    return np.asarray(scattered | (draw.chance(0.06) & (since >= 0) & (since < draw.size(2 * WEEK, 0.7))))
