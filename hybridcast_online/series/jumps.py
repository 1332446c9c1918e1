"""Values far above or below what a series' level, season and noise explain.

A value is compared with two others, and must be far from both:

    usual    = the median of the last few values; of the same weekday or hour, where the series has such a cycle
    seasonal = usual * (value / usual) at the same place of each of the two nearest cycles, whichever explains most

A year is no whole number of weeks or days, so a yearly peak may slip by a period and still count as the season.
`values` is always (series, periods), with NaN where missing.
"""

from typing import NamedTuple

import numpy as np

from hybridcast_online.arrays import Floats, Ints, Mask, count_true, observed_mean, ratio, sorted_count
from hybridcast_online.series.spec import Spec

LEAD_IN = 7  # Values, whose median is the usual one.
NOISE_VALUES, FEWEST_CHANGES = 52, 12  # How many of the latest changes tell the noise, and how few may.
LEAST_JUMP = 2.0  # A jump at least doubles or halves the usual value.
BEYOND_SEASON = 1.75  # It is this many times as far as the season went,
BEYOND_NORM = 1.5  # and as the median of a longer past, so that the end of an outage or a burst is no jump.
NORM_CYCLES = 13  # That past is `NOISE_VALUES` long, or for days and hours, this many weeks or days.
USUAL_SCORE = 3.0  # In standard deviations of the noise.
SPARSE = 0.25  # With this share of zeros, values are counts of events the size of the smallest one.
_QUANTILE, _NORMAL_CHANGE = 0.85, 1.44 * 2**0.5  # That quantile of the absolute change between two unit normals.
_OFFSET = 0.25  # Of the mean value. Added before taking logarithms, so that dips towards 0 do not swamp the noise.


class Noise(NamedTuple):
    """Each field is (series,)."""

    offset: Floats
    deviation: Floats  # Of log(value + offset). It is NaN for a series that is too short or has negative values.
    grain: Floats  # The size of one event: a sparse series' smallest value, 1 for other counts, and otherwise 0.


class Jumps(NamedTuple):
    """Each field is (candidates,)."""

    found: Mask
    usual: Floats


def stride(spec: Spec) -> int:
    """How many periods lie between comparable values: 7 for days, 24 for hours, and otherwise 1."""
    return spec.season if len(spec.cycles) > 1 else 1


def reach(spec: Spec) -> int:
    """How many periods before a value `find_jumps` can use."""
    step = stride(spec)
    return max(NOISE_VALUES + step, _norm_values(spec) * step, int(_lags(spec).max(initial=0)) + LEAD_IN * step)


def noise_of(values: Floats, spec: Spec) -> Noise:
    """Measure the noise of the latest values by a quantile of their changes, which a burst or two cannot move."""
    step = stride(spec)
    latest = values[:, -NOISE_VALUES - step :]
    offset = _OFFSET * observed_mean(np.abs(latest)) + 1e-300
    logs = np.log(np.abs(latest) + offset[:, None])
    changes = np.abs(logs[:, step:] - logs[:, :-step])
    usable = (count_true(~np.isnan(changes)) >= FEWEST_CHANGES) & ~(latest < 0).any(axis=1)
    deviation = np.where(usable, quantile(changes, _QUANTILE) / _NORMAL_CHANGE, np.nan)
    smallest = np.where(latest > 0, latest, np.inf).min(axis=1)
    count = count_true(~np.isnan(latest))
    sparse, whole = count_true(latest == 0) >= SPARSE * count, 2 * count_true(latest == np.rint(latest)) > count
    grain = np.where(sparse & np.isfinite(smallest), smallest, whole)
    return Noise(offset, deviation, grain)


def find_jumps(
    values: Floats, rows: Ints, columns: Ints, noise: Noise, sign: int, spec: Spec, least_score: float = USUAL_SCORE
) -> Jumps:
    """Tell which of the candidates `values[rows, columns]` jump up (`sign` 1) or down (-1).

    The distance from the usual value must reach `least_score` both on the scale of logarithms, where the noise was
    measured, and for counts of events on Anscombe's scale, where Poisson noise has a deviation of 1. Cycles after a
    candidate count as much as those before it, so `values` must end where hindsight does.
    """
    value, usual = values[rows, columns], usual_values(values, rows, columns, spec)
    offset, deviation, grain = (field[rows] for field in noise)
    distance = sign * (np.log(np.abs(value) + offset) - np.log(np.abs(usual) + offset))
    events = np.sqrt(ratio(np.abs([value, usual]), grain) + 3 / 8)
    found = beyond(value, usual, sign, LEAST_JUMP) & (value >= 0)
    found &= distance > least_score * deviation
    found &= (grain == 0) | (2 * sign * (events[0] - events[1]) > least_score)

    at = np.flatnonzero(found)
    norm = usual_values(values, rows[at], columns[at], spec, _norm_values(spec))
    found[at] = beyond(value[at], norm, sign, BEYOND_NORM)

    lags, at = _lags(spec), np.flatnonzero(found)
    if len(lags) and len(at):
        series, places = rows[at, None], columns[at, None] + np.concatenate([-lags, lags])
        floor = offset[at, None]
        lifts = ratio(taken(values, series, places) + floor, usual_values(values, series, places, spec) + floor, 1.0)
        seasonal = (usual[at] + offset[at]) * (lifts.max(axis=1) if sign > 0 else lifts.min(axis=1))
        found[at] = beyond(value[at] + offset[at], seasonal, sign, BEYOND_SEASON)
    return Jumps(found, usual)


def usual_values(values: Floats, rows: Ints, columns: Ints, spec: Spec, count: int = LEAD_IN) -> Floats:
    """The median of the `count` comparable values before each of `values[rows, columns]`."""
    before = columns[..., None] - stride(spec) * np.arange(1, count + 1)
    return quantile(taken(values, rows[..., None], before), 0.5)


def taken(values: Floats, rows: Ints, columns: Ints) -> Floats:
    """`values[rows, columns]`, with NaN for a column that is out of range."""
    inside = (columns >= 0) & (columns < values.shape[1])
    return np.where(inside, values[rows, np.where(inside, columns, 0)], np.nan)


def quantile(values: Floats, share: float) -> Floats:
    """The nearest-rank quantile along the last axis of what is not NaN. It is many times faster than numpy's."""
    ordered = np.sort(values, axis=-1).reshape(-1, values.shape[-1])
    ranks = np.rint(share * (sorted_count(ordered) - 1)).astype(int)
    return np.asarray(ordered[np.arange(len(ordered)), np.maximum(ranks, 0)].reshape(values.shape[:-1]))


def beyond(value: Floats, reference: Floats, sign: int, factor: float) -> Mask:
    """Whether each value is more than `factor` times its reference (`sign` 1), or as many times less (-1)."""
    return value > factor * reference if sign > 0 else factor * value < reference


def _norm_values(spec: Spec) -> int:
    return NORM_CYCLES if stride(spec) > 1 else NOISE_VALUES


def _lags(spec: Spec) -> Ints:
    """The distances to the same place in the two nearest cycles, and to its neighbours where that place slips."""
    cycles = spec.cycles[1:] if stride(spec) > 1 else spec.cycles
    lags = [
        round(turns * cycle.length) + slip
        for cycle in cycles
        for turns in (1, 2)
        for slip in ((0,) if cycle.length == round(cycle.length) else (-1, 0, 1))
    ]
    return np.array(lags, np.int64)
