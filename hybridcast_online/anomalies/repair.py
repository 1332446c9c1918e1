"""What a series would have been without its episodes."""

import numpy as np

from hybridcast_online import pooling
from hybridcast_online.anomalies.evidence import BEYOND
from hybridcast_online.anomalies.packing import Packing
from hybridcast_online.anomalies.scale import Scaled, from_logs, to_logs
from hybridcast_online.anomalies.steps import Steps
from hybridcast_online.arrays import Floats, Mask, minmod, observed_mean, places_of, ramp, ratio, since_first, taken
from hybridcast_online.pooling import Singles

MOST_MAGNIFIED = 3.0  # A step up scales the past by this much at most, and adds the rest: a tiny past is mostly noise.


def bridged(logs: Singles, usable: Mask) -> Singles:
    """Each value that is not usable, on the line between the means of the three usable ones on either side."""
    result, width = logs.copy(), logs.shape[1]
    wanted = ~usable & since_first(~np.isnan(logs))
    if not wanted.any() or not usable.any():
        return result
    known, (rows, columns) = np.flatnonzero(usable), places_of(wanted)
    neighbours = np.searchsorted(known, rows * width + columns)[:, None] + np.arange(-3, 3)
    places = known[neighbours.clip(0, len(known) - 1)]
    own = (places // width == rows[:, None]) & (neighbours >= 0) & (neighbours < len(known))
    left, right = pooling.mean(np.where(own, logs.take(places), np.nan).reshape(-1, 2, 3)).T
    share = (rows * width + columns - places[:, 2]) / np.maximum(places[:, 3] - places[:, 2], 1)
    line = left + share.astype(np.float32) * (right - left)
    result[rows, columns] = pooling.filled(pooling.filled(line, np.fmax(left, right)), logs[rows, columns])
    return result


def across_steps(levelled: Floats, peaks: Floats, steps: Steps, scaled: Scaled, packing: Packing) -> None:
    """Move each series' past to its level of today, in place, and its `peaks` with it.

    Each step maps all that came before it by `factor * value + term`, as far as the step is probable and abrupt.
    """
    moves = steps.abrupt * steps.probabilities
    if not (real := moves != 0).any():
        return
    rows, columns = steps.rows[real], packing.columns(steps.rows[real], steps.starts[real]) - 1
    before, after = (from_logs(steps.before[real] + move, scaled.offset[rows, 0]) for move in (0, moves[real]))
    changed, places = np.unique(rows, return_inverse=True)
    factors, terms = np.ones((len(changed), scaled.width + 1)), np.zeros((len(changed), scaled.width))
    small = scaled.offset[rows, 0] / 10  # So that a series that has died keeps a trace of its noise.
    factors[places, columns] = np.minimum((after.clip(0) + small) / (before.clip(0) + small), MOST_MAGNIFIED)
    terms[places, columns] = after - before * factors[places, columns]
    factors = np.cumprod(factors[:, ::-1], axis=1)[:, ::-1]
    terms = np.cumsum((terms * factors[:, 1:])[:, ::-1], axis=1)[:, ::-1] * scaled.pattern[changed]
    levelled[changed] = np.maximum(levelled[changed] * factors[:, :-1] + terms, scaled.floor[changed, None])
    peaks[changed] *= factors[:, :-1]


def coming_peaks(peaks: Floats, levelled: Floats, scaled: Scaled, horizon: int) -> Floats:
    """(series, horizon): the mean of the last two cycles' `peaks` at today's level, as far as both had them.

    Two cycles of n places agree somewhere by chance on any height that one period in sqrt(n) reaches. So a peak counts
    only as far as it is higher than that, which in a series with many bursts is a great deal.
    """
    coming, rows = np.zeros((len(peaks), horizon)), np.flatnonzero(peaks.any(axis=1))
    if not len(rows):
        return coming
    offsets, places = scaled.offset[rows], round(scaled.cycle)
    ends = scaled.width - np.round(np.arange(3) * scaled.cycle).astype(np.int64)[:, None, None]  # Now, and cycles ago.
    ahead = ends[1:] + np.arange(horizon) % places
    past, beneath = (taken(matrix, rows[:, None], ahead) for matrix in (peaks, levelled))  # (cycles, series, horizon)
    heights = np.abs(minmod(*(to_logs(beneath + past, offsets) - to_logs(beneath, offsets))))
    by_chance = pooling.quantile(np.abs(np.diff(scaled.logs[rows])), 1 - places**-0.5)[:, None]

    # The levels are those of the same quarter of each cycle.
    quarters = taken(levelled, rows[:, None], ends - np.arange(1, places // 4 + 2))
    levels = observed_mean(np.abs(quarters), np.nan)[:, :, None] + offsets / 2
    last, earlier = past * np.minimum(ratio(levels[0], levels[1:], 1.0), MOST_MAGNIFIED)
    agreed = minmod((last + earlier) / 2, BEYOND * minmod(last, earlier))
    coming[rows] = np.nan_to_num(agreed * ramp(ratio(heights, by_chance, np.inf), 1, BEYOND))
    return coming
