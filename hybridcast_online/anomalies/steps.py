"""Steps: the places where a series without its bursts and dips moves to a new level.

    contrast = mean of the values from here on - mean of those before
    score = contrast / sqrt(noise ** 2 * (1 / values before + 1 / values after) + wander ** 2)

Each mean takes `SPAN` values at most. The wander is what the series' own contrasts show beyond its noise, a trend
included. The score only finds the onsets, since a bend in a trend has a high one too; `step_fit.py` gives the evidence.
Everything is on the scale of `Scaled.logs`, and packed.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hybridcast_online import pooling
from hybridcast_online.anomalies.evidence import BEYOND, CREDIBLE, FAINTEST, LASTING, WANDER, Spans
from hybridcast_online.anomalies.step_fit import fit_steps
from hybridcast_online.arrays import Floats, Ints, count_true, minmod, places_of, ramp, ratio, taken
from hybridcast_online.pooling import Singles

SPAN = 13  # Values.
SEASONAL_SPAN = 0.25  # Over this share of its cycle, a season can move as far as a step does.
_MEDIAN_DEVIATION = 0.6745  # Of a unit normal.


class Steps(NamedTuple):
    rows: Ints
    starts: Ints
    lengths: Ints  # The values since the start that were weighed.
    before: Floats  # The level.
    abrupt: Floats  # The part of its size that came at once. The rest is a trend.
    evidence: Floats
    probabilities: Floats


def find_steps(logs: Singles, bridged: Singles, spans: Spans, cycle: int, lumpiness: Floats) -> Steps:
    """`cycle` is the length of the longest, or 0. A move that also came in a neighbouring one is the season's."""
    # 1. The contrast at every value.
    size, width = logs.shape
    first = (width - count_true(~np.isnan(logs)))[:, None]
    sums = np.zeros((size, width + 2 * SPAN), np.float32)
    np.cumsum(pooling.filled(logs - logs[:, -1:]), axis=1, out=sums[:, SPAN + 1 : width + SPAN + 1])
    sums[:, width + SPAN + 1 :] = sums[:, [width + SPAN]]
    columns = np.arange(width, dtype=np.float32)
    before, after = np.minimum(columns - first.astype(np.float32), SPAN), np.minimum(width - columns, SPAN)
    before[before < LASTING[1]] = np.nan
    middle = sums[:, SPAN:-SPAN]
    contrasts = (sums[:, 2 * SPAN :] - middle) / after - (middle - sums[:, : -2 * SPAN]) / before

    # 2. The standard error of each.
    earlier = contrasts[:, -2 * spans.noise : -2 * SPAN]  # A recent step must not be its own yardstick.
    trust = ramp(count_true(~np.isnan(earlier)), SPAN, 4 * SPAN).astype(np.float32)  # One step fills a short history.
    # Neighbouring contrasts are much alike, so every fourth will do.
    scatter = trust * pooling.filled(pooling.median(np.abs(earlier[:, ::-4]))) / _MEDIAN_DEVIATION
    variance = pooling.filled(pooling.mean(np.diff(logs[:, -spans.noise :], axis=1) ** 2))[:, None] / 2
    wander = np.maximum(scatter[:, None] ** 2 - 2 * variance / SPAN, 0) + np.float32(WANDER**2)
    squares, spread = contrasts**2, 1 / before + 1 / after

    # 3. The onsets: the places where the contrast is clearer than anywhere near.
    rows, starts = places_of(squares > FAINTEST**2 * (variance * spread + wander))
    clarity = np.zeros((size, width + 2 * SPAN - 2), np.float32)
    np.fmax(squares / spread, 0, out=clarity[:, SPAN - 1 : 1 - SPAN])
    greatest = sliding_window_view(clarity, 2 * SPAN - 1, axis=1)[rows, starts].argmax(axis=1) == SPAN - 1
    rows, starts = rows[greatest], starts[greatest]

    # 4. Their evidence. It counts half where no other cycle shows what the season does there.
    earlier_values, later_values = starts - first[rows, 0], width - starts
    fitted, evidence = fit_steps(logs, bridged, rows, starts, earlier_values, np.minimum(later_values, SPAN))
    if cycle:
        compared = ramp(np.maximum(earlier_values, later_values - LASTING[1]) - cycle, 0, LASTING[1])
        evidence /= 1 + (1 - compared) * min(SPAN / (SEASONAL_SPAN * cycle), 1)
    evidence /= 1 + 0.75 * lumpiness[rows]  # A run of lumps is likelier than a normal law has it.
    clear = np.sign(contrasts[rows, starts]) * evidence > FAINTEST
    rows, starts, fitted, evidence = rows[clear], starts[clear], fitted[clear], np.abs(evidence[clear])

    # 5. A step must show in its median and in its last two values, and beside the same values of the next cycles.
    window = taken(logs, rows[:, None], starts[:, None] + np.arange(-SPAN, SPAN))
    sizes, lengths = contrasts[rows, starts], after[starts].astype(np.int64)
    level = pooling.mean(window[:, :SPAN])
    moved = window[:, SPAN:] - level[:, None]
    holds = np.take_along_axis(moved, (lengths[:, None] - np.array([1, 2])).clip(0), axis=1).mean(axis=1)
    unexplained = minmod(holds, pooling.median(moved))
    for lag in (-cycle, cycle) if cycle else ():
        apart = window - taken(logs, rows[:, None], starts[:, None] + lag + np.arange(-SPAN, SPAN))
        unexplained = minmod(
            unexplained, pooling.filled(pooling.median(apart[:, SPAN:]) - pooling.median(apart[:, :SPAN]), sizes)
        )
    evidence *= ratio(np.abs(minmod(sizes, np.float32(BEYOND) * unexplained)), np.abs(fitted)).clip(max=1)
    abrupt = minmod(sizes, pooling.mean(window[:, SPAN : SPAN + 3]) - pooling.mean(window[:, SPAN - 3 : SPAN]))
    probabilities = ramp(evidence, *CREDIBLE) * ramp(lengths, *spans.lasting)
    return Steps(rows, starts, lengths, *(part.astype(np.float64) for part in (level, abrupt, evidence, probabilities)))
