"""A series' underlying level: its latest years without bursts, finished outages and the zeros before a launch."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hybridcast_online.arrays import Floats, Mask, observed_mean
from hybridcast_online.series import jumps
from hybridcast_online.series.cleaning import finished_outages
from hybridcast_online.series.spec import Spec
from hybridcast_online.series.state import SeriesState
from hybridcast_online.series.windows import carried, recent

YEARS = 3  # Two are compared, and the third tells which of their peaks are seasonal.
SHORTEST = 24  # Periods, so that quarters and years have enough values to show their noise.
SCREEN = 1.3  # Only a value this many times the one before it, or as far under the mean, is tested as a jump.
BACK_TO_USUAL = 1.25  # A burst is over at this many times the value that was usual before it.
FADED = 0.5  # A jump that has kept more than this share of its highest excess is a step.
UNDECIDED, FADING, LONGEST = 4, 13, 26  # Weeks since a jump. See `without_bursts`.


class Underlying(NamedTuple):
    recorded: Floats  # (series, periods): the latest years, with NaN for an outage that has ended
    level: Floats  # (series, periods): the same without bursts
    bursting: Mask  # (series,): a burst has begun and has yet to fade
    down: Mask  # (series,): the series has dropped, and it is too soon to tell an outage from a fall


def weeks(count: int, spec: Spec) -> int:
    """As many periods as make `count` weeks, and 1 at least."""
    return max(1, round(count * spec.year / 52))


def recorded_values(states: Sequence[SeriesState], origins: Sequence[int], spec: Spec) -> Floats:
    """(series, periods): the latest `YEARS`, or the window if that is under a year, with NaN for finished outages."""
    values = recent(
        states, origins, max(YEARS * spec.year, SHORTEST) if spec.year <= spec.window else spec.window, spec
    )
    return np.where(finished_outages(values, spec), np.nan, values)


def underlying(recorded: Floats, spec: Spec) -> Underlying:
    noise = jumps.noise_of(recorded, spec)
    level, bursting = without_bursts(recorded, noise, spec)
    return Underlying(recorded, level, bursting, _is_down(recorded, noise, spec))


def without_bursts(values: Floats, noise: jumps.Noise, spec: Spec) -> tuple[Floats, Mask]:
    """Return the values with each burst cut off at the level that it left, and which series are in a burst now.

    A burst starts with a jump up, and ends when the series is back to usual or after `LONGEST` weeks. A jump that has
    not faded by then is a step, and stays. A series is in a burst for `UNDECIDED` weeks after any jump that is not
    over, and for `FADING` weeks after one that is fading.
    """
    filled, step = carried(values), jumps.stride(spec)
    rows, starts = np.nonzero(values[:, step:] > SCREEN * filled[:, :-step])
    found, usual = jumps.find_jumps(values, rows, starts + step, noise, 1, spec)
    rows, starts, usual = rows[found], starts[found] + step, usual[found]

    level, bursting = values.copy(), np.zeros(len(values), bool)
    if not len(rows):
        return level, bursting
    ages = np.arange(min(weeks(LONGEST, spec), values.shape[1]) + 1)
    runs = jumps.taken(filled, rows[:, None], starts[:, None] + ages)
    back = runs <= BACK_TO_USUAL * usual[:, None]
    over = back.any(axis=1)
    last = np.where(over, back.argmax(axis=1), (~np.isnan(runs)).sum(axis=1) - 1)
    inside = ages <= last[:, None]
    left = np.maximum(runs[np.arange(len(rows)), last], usual)
    faded = over | (left - usual < FADED * (np.where(inside, runs, 0).max(axis=1) - usual))

    burst, age = np.nonzero(inside & faded[:, None])
    np.minimum.at(level, (rows[burst], starts[burst] + age), left[burst])
    bursting[rows[~over & (last < np.where(faded, weeks(FADING, spec), weeks(UNDECIDED, spec)))]] = True
    return level, bursting


def _is_down(values: Floats, noise: jumps.Noise, spec: Spec) -> Mask:
    """(series,): whether a series has jumped down within `FADING` weeks, and stayed under half of its usual value."""
    first = max(values.shape[1] - weeks(FADING, spec), 0)
    highest_since = np.fmax.accumulate(values[:, first:][:, ::-1], axis=1)[:, ::-1]
    rows, starts = np.nonzero(SCREEN * highest_since < observed_mean(values[:, -2 * jumps.NOISE_VALUES :])[:, None])
    found, usual = jumps.find_jumps(values, rows, first + starts, noise, -1, spec)
    down = np.zeros(len(values), bool)
    down[rows[found & (jumps.LEAST_JUMP * highest_since[rows, starts] < usual)]] = True
    return down
