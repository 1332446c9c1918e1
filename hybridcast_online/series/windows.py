"""The latest periods of a batch of series, as matrices (series, periods) that end at each one's origin."""

from collections.abc import Sequence

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from hybridcast_online.arrays import Floats, observed_mean, ratio
from hybridcast_online.series.history import History
from hybridcast_online.series.spec import Spec
from hybridcast_online.series.state import SeriesState


def recent(
    states: Sequence[SeriesState], origins: Sequence[int], length: int, spec: Spec, signal: str | None = None
) -> Floats:
    """(series, length): the latest counts, or those of the named signal.

    A period is NaN if it is missing, or so old that a worker is not sure to have kept it.
    """
    absent = History()
    histories = [state.counts if signal is None else state.signals.get(signal, absent) for state in states]
    values = _aligned(histories, origins, length)
    values[:, : max(0, length - spec.assured_window)] = np.nan
    return values


def every_signal(states: Sequence[SeriesState], origins: Sequence[int], length: int, spec: Spec) -> Floats:
    """(series, signals, periods): each series' own signals in order of their names, then rows of NaN."""
    signals, absent = [[state.signals[name] for name in sorted(state.signals)] for state in states], History()
    values = np.empty((len(states), max(1, *map(len, signals)), length))
    for slot in range(values.shape[1]):
        values[:, slot] = _aligned([held[slot] if slot < len(held) else absent for held in signals], origins, length)
    values[:, :, : max(0, length - spec.assured_window)] = np.nan
    return values


def _aligned(histories: Sequence[History], origins: Sequence[int], length: int) -> Floats:
    """(histories, length): the values up to each one's origin, with NaN outside the history."""
    nothing, pieces = np.full(length, np.nan), []
    for history, origin in zip(histories, origins, strict=True):
        values, end = history.values, origin + 1 - history.start
        if length <= end <= len(values):
            pieces.append(values[end - length : end])
        elif 0 < end <= len(values):
            pieces += nothing[end:], values[:end]
        else:
            pieces.append(history.between(origin + 1 - length, origin + 1))
    return np.concatenate([nothing[:0], *pieces]).reshape(len(histories), length)


def mean_size(values: Floats) -> Floats:
    """(series, 1): the mean absolute value, or 0 without any."""
    return observed_mean(np.abs(values))[:, None]


def carried(values: Floats) -> Floats:
    """Each gap filled with the value before it. What comes before the first value stays NaN."""
    missing, result = np.isnan(values), values.copy()
    if (rows := (missing[:, 1:] > missing[:, :-1]).any(axis=1)).any():
        places = np.maximum.accumulate(np.where(missing[rows], 0, np.arange(values.shape[1])), axis=1)
        result[rows] = np.take_along_axis(values[rows], places, axis=1)
    return result


def filled(values: Floats, season: int) -> Floats:
    """Fill every gap with the value before it.

    Periods before the first value take the value from a season later, or failing that the first value.
    """
    values = carried(values)
    for end in range(values.shape[1] - season, 0, -season):
        earlier = values[:, max(0, end - season) : end]
        np.copyto(earlier, values[:, end + season - earlier.shape[1] : end + season], where=np.isnan(earlier))
    return np.nan_to_num(carried(carried(values)[:, ::-1])[:, ::-1])


def signal_shares(
    states: Sequence[SeriesState], origins: Sequence[int], values: Floats, signals: Sequence[str], spec: Spec
) -> Floats:
    """(series, periods, signals): HERMES' ratio `f / (f + y)`, less a half, so that 0 says nothing.

    Each of f and y is first divided by its own mean, since raw counts share no scale. A late signal keeps its last
    ratio. An absent one, and 0 / 0, give 0.
    """
    counts = np.abs(ratio(values, mean_size(values), np.nan))
    shares = np.zeros((*values.shape, len(signals)))
    for at, name in enumerate(signals):
        signal = recent(states, origins, values.shape[1], spec, name)
        lead = np.abs(ratio(signal, mean_size(signal), np.nan))
        share = np.where(lead + counts == 0, 0.5, ratio(lead, lead + counts, np.nan))
        shares[:, :, at] = np.nan_to_num(carried(share) - 0.5)
    return shares


def autocorrelations(values: Floats, most_lag: int) -> Floats:
    """(series, most_lag + 1): autocorrelations from lag 0 on. The mean is taken as zero, and so is a missing value."""
    size = next_fast_len(values.shape[1] + most_lag + 1, real=True)
    sums = irfft(np.abs(rfft(np.nan_to_num(values), size)) ** 2, size)[:, : most_lag + 1]
    return ratio(sums, sums[:, :1])
