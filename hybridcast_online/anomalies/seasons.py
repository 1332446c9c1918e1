"""A series' cycles, estimated by medians so that a burst, an outage or a step hardly moves them."""

from typing import NamedTuple

import numpy as np
from scipy.fft import irfft, rfft

from hybridcast_online import pooling
from hybridcast_online.arrays import Floats, latest, observed_mean, ramp, ratio
from hybridcast_online.pooling import Singles

PATTERN_CYCLES = 26  # The weeks of a daily series, or the days of an hourly one, from which its pattern is estimated.
CLOSED = 0.05  # A weekday or an hour with a smaller factor says nothing about the level.
MOST_SCATTER = 4.0  # A cycle counts for at most this many median distances from the median one.
HARMONICS = 5  # The smooth part of a season has half of this harmonic, and little of the later ones.
SHARP = (2.5, 4.0)  # A peak counts by degrees between these multiples of the mean change in a period.
DETAIL = (1, 3)  # And the detail of a season, between these multiples of the variance that noise would give it.


class Season(NamedTuple):
    """On the log scale. Each is (series, periods)."""

    whole: Singles
    peaks: Singles  # The part of it that is too sharp for a few harmonics to trace.
    sharpness: Singles  # From 0 to 1: how surely a period is at such a peak, or beside one that may slip.


def short_pattern(values: Floats, length: int) -> Floats:
    """(series, length): the factor of each weekday or hour, starting with the coming period's. They average 1.

    A factor is the place's mean ratio to the cycle around it, so that growth is no pattern. It is shrunk towards 1 as
    far as noise could explain the pattern. Ratios are clipped first, since a burst or an outage would pass for one too.
    """
    recent = latest(values, PATTERN_CYCLES * length)
    around = np.lib.stride_tricks.sliding_window_view(recent, length, axis=1)
    whole = np.logical_or.accumulate(~np.isnan(recent), axis=1)[:, : 1 - length] & ~(around < 0).any(axis=2)
    shares, middles = np.full_like(recent, np.nan), np.s_[:, length // 2 : length // 2 + around.shape[1]]
    shares[middles] = ratio(recent[middles], observed_mean(around) * whole, np.nan)
    shares = shares.reshape(len(values), PATTERN_CYCLES, length).swapaxes(1, 2)  # (series, places, cycles)
    usual = pooling.median(shares.astype(np.float32))[:, :, None]
    distance = pooling.median(np.abs(shares - usual).astype(np.float32))[:, :, None]
    reach = np.where(usual > CLOSED, MOST_SCATTER * distance, np.inf)  # A place that is usually 0 may be lumpy.
    shares = np.minimum(np.maximum(shares, usual - reach), usual + reach)
    factors, counts = observed_mean(shares, 1.0), (~np.isnan(shares)).sum(axis=2)
    squares = np.nansum((shares - factors[:, :, None]) ** 2, axis=2)
    noise = ratio(squares.sum(axis=1), (counts - 1).clip(0).sum(axis=1), np.inf) / np.maximum(counts.max(axis=1), 1)
    kept = (1 - 1.5 * noise / (factors.var(axis=1) + 1e-12)).clip(0)
    factors = 1 + kept[:, None] * (factors - 1)
    return ratio(factors, factors.mean(axis=1, keepdims=True), 1.0)


def long_season(logs: Singles, length: float, lumpiness: Floats) -> Season:
    """The season of `logs` (series, periods), for a cycle of this length."""
    places = int(length)
    if logs.shape[1] <= length or places < 2:
        return Season(*np.zeros((3, *logs.shape), np.float32))
    folding, changes = _Folding(logs.shape[1], length), np.abs(np.diff(logs, axis=1))
    change = pooling.filled(pooling.mean(changes))[:, None] + np.float32(0.01)
    # Most changes of a lumpy series are nothing, so their mean would make a peak of any two lumps a year apart.
    if len(rows := np.flatnonzero(lumpiness)):
        root_mean_square = np.sqrt(pooling.filled(pooling.mean(changes[rows] ** 2)))[:, None]
        change[rows] += lumpiness[rows, None] * np.maximum(root_mean_square - change[rows], 0)

    # 1. The median of the cycles. A place that has been seen an even number of times gets a 0 beside its values, and
    # one that has been seen once gets 0. So a season takes two cycles that agree, and one burst is no part of it.
    cycles = folding.folded(logs - _trend(logs, places))
    counts = (~np.isnan(cycles)).sum(axis=1, dtype=np.int16)
    beside = np.where(counts & 1, np.nan, np.float32(0))
    middle = pooling.median(np.concatenate([cycles, beside[:, None]], axis=1), axis=1) * (counts > 1)

    # 2. Its sharp peaks, which stand out of a running median over a tenth of the cycle.
    half = max(places // 20, 1) + 1
    rough = middle - pooling.median(middle.T[(np.arange(-half, half + 1)[:, None] + np.arange(places)) % places], 0).T
    sharpness = ramp(np.abs(rough) / change, *SHARP).astype(np.float32)
    peaks = rough * sharpness
    if length % 1:
        sharpness = np.maximum.reduce([np.roll(sharpness, slip, axis=1) for slip in (-1, 0, 1)])

    # 3. Its smooth part, and the detail that is left as far as that is more than the noise of such a median.
    smooth = _smoothed(middle - peaks)
    detail = middle - peaks - smooth
    detail -= detail.mean(axis=1, keepdims=True)
    noise = 2 * pooling.filled(pooling.median(changes))[:, None] ** 2 / counts.mean(axis=1, keepdims=True).clip(1)
    smooth += detail * ramp((detail**2).mean(axis=1, keepdims=True) / (noise + 1e-6), *DETAIL).astype(np.float32)

    # 4. A median wastes values, so the mean of those that stay near it refines the smooth part.
    rest = logs - folding.unfolded(smooth + peaks)
    rest = pooling.filled(folding.folded(rest - pooling.running_median(rest, places)))
    rest[:, 0, places - places // 4 :] = 0  # Or a step that has just begun would pass in part for the season.
    rest *= 1 - ramp(np.abs(rest) / change[:, :, None], *SHARP)
    smooth += _smoothed(rest.sum(axis=1) * (counts > 1) / np.float32(counts + 0.5))
    return Season(*map(folding.unfolded, (smooth + peaks, peaks, sharpness)))


class _Folding:
    """Between (series, periods) and (series, cycles, places). The latest cycle comes first, and ends at the origin."""

    def __init__(self, width: int, length: float) -> None:
        lags, places = np.round(np.arange(1, np.ceil(width / length) + 1) * length).astype(np.int64), int(length)
        self._width, self._whole = width, int(lags[-1])
        self._columns = self._whole - lags[:, None] + np.arange(places)
        self._places = np.full(self._whole, places - 1)  # A leap period shares the place before it.
        self._places[self._columns] = np.arange(places)

    def folded(self, values: Singles) -> Singles:
        whole = np.full((len(values), self._whole), np.nan, np.float32)
        whole[:, -self._width :] = values
        return whole.take(self._columns, axis=1)

    def unfolded(self, cycle: Singles) -> Singles:
        """From one cycle (series, places)."""
        return cycle.take(self._places[-self._width :], axis=1)


def _smoothed(cycle: Singles) -> Singles:
    """One cycle (series, places) without its mean, through a low-pass filter."""
    spectrum = rfft(cycle)
    spectrum[:, 0] = 0
    orders = np.arange(spectrum.shape[1], dtype=np.float32)
    return np.asarray(irfft(spectrum / (1 + (orders / HARMONICS) ** 4), cycle.shape[1]))


def _trend(logs: Singles, places: int) -> Singles:
    """The running median of one cycle. It stays level within half a cycle of each end, or it would trace the season."""
    trend, last = pooling.running_median(logs, places), logs.shape[1] - 1 - places // 2
    first = np.minimum((~np.isnan(logs)).argmax(axis=1, keepdims=True) + places // 2, last)
    trend[:, last:] = trend[:, [last]]
    np.copyto(trend, np.take_along_axis(trend, first, axis=1), where=np.arange(logs.shape[1]) < first)
    return trend
