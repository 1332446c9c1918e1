"""Arithmetic that several models do on the latest periods of a frame, which are (series, periods)."""

from collections.abc import Sequence

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from hybridcast_online.arrays import Floats, observed_mean, ratio
from hybridcast_online.frame import Frame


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


def signal_shares(frame: Frame, values: Floats, signals: Sequence[str]) -> Floats:
    """(series, periods, signals): HERMES' ratio `f / (f + y)`, less a half, so that 0 says nothing.

    Each of f and y is first divided by its own mean, since raw counts share no scale. A late signal keeps its last
    ratio. An absent one, and 0 / 0, give 0.
    """
    counts = np.abs(ratio(values, mean_size(values), np.nan))
    shares = np.zeros((*values.shape, len(signals)))
    for at, name in enumerate(signals):
        signal = frame.recent(values.shape[1], name)
        lead = np.abs(ratio(signal, mean_size(signal), np.nan))
        share = np.where(lead + counts == 0, 0.5, ratio(lead, lead + counts, np.nan))
        shares[:, :, at] = np.nan_to_num(carried(share) - 0.5)
    return shares


def autocorrelations(values: Floats, most_lag: int) -> Floats:
    """(series, most_lag + 1): autocorrelations from lag 0 on. The mean is taken as zero, and so is a missing value."""
    size = next_fast_len(values.shape[1] + most_lag + 1, real=True)
    sums = irfft(np.abs(rfft(np.nan_to_num(values), size)) ** 2, size)[:, : most_lag + 1]
    return ratio(sums, sums[:, :1])
