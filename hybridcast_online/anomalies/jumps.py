"""Bursts and dips: values that leave the usual level at once, and how long they stay away.

    surprise = (value - median of the lead-in) / noise

The noise is that of this same difference, so it covers a series' trend, its wandering and the errors of its season.
"""

from typing import NamedTuple

import numpy as np

from hybridcast_online import pooling
from hybridcast_online.anomalies.evidence import BEYOND, CREDIBLE, FAINTEST, WANDER, Spans
from hybridcast_online.anomalies.packing import Packing
from hybridcast_online.anomalies.scale import Scaled
from hybridcast_online.arrays import Floats, Ints, Mask, count_true, places_of, ramp, ratio, taken
from hybridcast_online.pooling import Singles

LEAD_IN = 9  # Values, whose median is the usual level.
LEAST_NOISE = 1.5 * WANDER  # A single value strays further than a mean does.
BACK = (0.5, 1.5)  # A value is away from a level by degrees between these standard deviations.
_UPPER_QUARTILE = 1.15  # Of the absolute value of a unit normal.


class Jumps(NamedTuple):
    """A jump is a run of surprises on one side. Columns are packed, and logs are those of `Scaled`."""

    rows: Ints
    signs: Floats
    starts: Ints
    clearest: Ints  # The column of the value with the most evidence,
    usual: Singles  # and the log that was usual there.
    evidence: Floats
    # Both are (jumps, values from the start), and take for granted that the jump is real.
    ended: Floats  # How surely each value is part of a burst or a dip that is over,
    passing: Floats  # and of one that is over or has yet to settle.

    @property
    def are_over(self) -> Mask:
        return self.ended[:, 0] > 0.5

    @property
    def lasts(self) -> Ints:
        """The last column of each jump that is over."""
        return np.asarray(self.starts + (np.arange(self.ended.shape[1]) * (self.ended > 0.5)).max(axis=1))

    def by_value(self, course: Floats, shape: tuple[int, ...]) -> Singles:
        """(series, values): `ended` or `passing`, times the probability that the jump is real."""
        shares = course * ramp(self.evidence, *CREDIBLE)[:, None]
        which, ages = places_of(shares > 0)
        result = np.zeros(shape, np.float32)
        np.maximum.at(result, (self.rows[which], self.starts[which] + ages), shares[which, ages].astype(np.float32))
        return result


def find_jumps(scaled: Scaled, packing: Packing, spans: Spans) -> Jumps:
    # 1. The runs of surprises, and in them the values that are clear enough to be weighed.
    logs = packing.packed(scaled.logs)
    usual, noises = _usual_and_noise(logs, spans)
    scores = (logs - usual) / noises
    rows, columns = places_of(np.abs(scores) > FAINTEST)
    signs, begins = np.sign(scores[rows, columns], dtype=np.float64), np.ones(len(rows), bool)
    begins[1:] = (np.diff(rows) != 0) | (np.diff(columns) != 1) | (np.diff(signs) != 0)
    starts, clear = columns[begins][np.cumsum(begins) - 1], np.abs(scores[rows, columns]) > CREDIBLE[0]
    rows, columns, starts, signs = rows[clear], columns[clear], starts[clear], signs[clear]

    # 2. A value must also lie beyond chance, beyond the season, and beyond the median of a longer past. The last makes
    # the end of a dip no burst, and the end of a burst no dip.
    values, noise, periods = logs[rows, columns], noises[rows, columns], packing.columns(rows, columns)
    norm = pooling.median(taken(logs, rows[:, None], columns[:, None] - np.arange(1, spans.memory + 1)))
    beyond = np.fmin(signs * (values - norm), _beyond_season(scaled, packing.unpacked(usual), rows, periods, signs))
    evidence = np.fmin(signs * (values - usual[rows, columns]), BEYOND * beyond) / noise
    evidence = np.minimum(evidence, _beyond_chance(scaled, usual[rows, columns], rows, periods, signs))

    # 3. Each run has the evidence of its clearest value, and is followed from its start.
    order = np.lexsort((-evidence, starts, rows))
    best = order[(np.diff(rows[order], prepend=-1) != 0) | (np.diff(starts[order], prepend=-1) != 0)]
    best = best[evidence[best] > CREDIBLE[0]]
    rows, columns, starts, signs = rows[best], columns[best], starts[best], signs[best]
    paths = taken(logs, rows[:, None], starts[:, None] + np.arange(spans.memory // 2 + 1))
    ended, passing = _courses(signs[:, None] * (paths - usual[rows, starts][:, None]) / noise[best, None], spans)
    return Jumps(rows, signs, starts, columns, usual[rows, columns], evidence[best], ended, passing)


def _usual_and_noise(logs: Singles, spans: Spans) -> tuple[Singles, Singles]:
    """(series, values) twice. The first values have no lead-in, and are compared with their own median."""
    rows, width = np.arange(len(logs))[:, None], logs.shape[1]
    first = np.minimum(width - count_true(~np.isnan(logs)), width - 1)[:, None]
    padded = np.empty((len(logs), LEAD_IN + width), np.float32)
    padded[:] = pooling.filled(pooling.median(taken(logs, rows, first + np.arange(LEAD_IN))))[:, None]
    np.copyto(padded[:, LEAD_IN:], logs, where=~np.isnan(logs))
    # Tukey's ninther, the median of three medians of three, is nearly the median at a tenth of the cost.
    threes = _median_of_three(padded[:, :-3], padded[:, 1:-2], padded[:, 2:-1])
    usual = _median_of_three(threes[:, :-6], threes[:, 3:-3], threes[:, 6:])

    blocks = -(-width // spans.noise)
    distances = np.full((len(logs), blocks * spans.noise), np.nan, np.float32)
    distances[:, -width:] = np.abs(logs - usual)
    distances = distances.reshape(len(logs), blocks, spans.noise)
    counts, typical = count_true(~np.isnan(distances)), pooling.filled(pooling.quantile(distances, 0.75))
    # The oldest block may have few values, and leans on the newest. A series' first few values tell no noise at all.
    share = counts / spans.noise
    deviations = (share * typical + (1 - share) * typical[:, -1:]) / _UPPER_QUARTILE
    noise = np.hypot(deviations, LEAST_NOISE) / ramp(counts[:, -1:], 4, 2 * LEAD_IN).clip(1e-6)
    return usual, noise.astype(np.float32).repeat(spans.noise, axis=1)[:, -width:]


def _median_of_three(one: Singles, two: Singles, three: Singles) -> Singles:
    return np.maximum(np.minimum(one, two), np.minimum(np.maximum(one, two), three))


def _beyond_season(scaled: Scaled, usual: Singles, rows: Ints, periods: Ints, signs: Floats) -> Floats:
    """How much further each value has moved than the series did at the same place of the two nearest cycles.

    Where a cycle is no whole number of periods, a peak may slip by one. It is NaN where there is no other cycle.
    """
    slips = (0,) if scaled.cycle % 1 == 0 else (-1, 0, 1)
    lags = np.array([round(turns * scaled.cycle) + slip for turns in (-2, -1, 1, 2) for slip in slips])
    moves = scaled.seasonal - usual
    others = signs[:, None] * taken(moves, rows[:, None], periods[:, None] + lags[lags != 0])
    return np.asarray(signs * moves[rows, periods] - np.fmax.reduce(others, axis=1, initial=np.nan))


def _beyond_chance(scaled: Scaled, usual: Singles, rows: Ints, periods: Ints, signs: Floats) -> Floats:
    """The evidence of each count of events on Anscombe's scale, where Poisson noise has a deviation of 1."""
    pair, size = np.array([scaled.values[rows, periods], scaled.value(usual, rows, periods)]), scaled.event_size[rows]
    came, expected = 2 * np.sign(pair) * (np.sqrt(ratio(np.abs(pair), size) + 3 / 8) - np.sqrt(3 / 8))
    return np.where(size > 0, signs * (came - expected), np.inf)


def _courses(excess: Floats, spans: Spans) -> tuple[Floats, Floats]:
    """`Jumps.ended` and `Jumps.passing`, from how far each value lies beyond the old level, in standard deviations.

    A jump either comes back, or settles at a new level, or has done neither yet. What rose above the level at which it
    has settled is a burst or a dip, and is over. A jump that has done neither is taken to pass.
    """
    ages, known = np.arange(excess.shape[1]), ~np.isnan(excess)
    away = np.fmin.accumulate(ramp(excess, *BACK), axis=1)
    back, away = 1 - away[:, -1:], away * known
    peak = np.fmax(excess * away, 0).argmax(axis=1)[:, None]
    # The lowest level that it has held since its peak: for three values, or up to the newest.
    held = np.fmax(np.fmax(excess, _shifted(excess, 1)), _shifted(excess, 2))
    left = (1 - back) * np.fmin.reduce(np.where(ages < peak, np.nan, held), axis=1, keepdims=True).clip(0)

    above = np.nan_to_num(ramp(excess - left, *BACK))
    falling = np.minimum.accumulate(np.where(ages <= peak, 1, above), axis=1)
    rising = np.minimum.accumulate(np.where(ages >= peak, 1, above)[:, ::-1], axis=1)[:, ::-1]
    fall = np.take_along_axis(excess, peak, axis=1) - left
    top = rising * falling * np.maximum(back, ramp(fall - 1, *CREDIBLE))  # The highest of many values is 1 too high.
    settled = np.maximum(ramp((away - top).sum(axis=1, keepdims=True), *spans.lasting), known[:, -1:])
    ended = top * np.maximum(back, settled)
    return ended, np.maximum(ended, away * (1 - settled))


def _shifted(values: Floats, by: int) -> Floats:
    return np.hstack([values[:, by:], np.full((len(values), by), np.nan)])
