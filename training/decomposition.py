"""The classical decomposition by moving averages, and what the M4 competition and the papers derive from it."""

from typing import NamedTuple

import numpy as np

from hybridcast_online.arrays import Floats
from hybridcast_online.models.windows import autocorrelations


class Decomposition(NamedTuple):
    trend: Floats
    season: Floats
    rest: Floats

    def strengths(self) -> tuple[float, float]:
        """Return the strength of the trend and of the season, each from 0 to 1 (Wang, Smith and Hyndman, 2006)."""
        trend, season = (
            max(0.0, 1 - float(np.nanvar(self.rest) / (np.nanvar(part + self.rest) + 1e-300))) for part in self[:2]
        )
        return trend, season


def decompose(values: Floats, season: int, multiplies: bool = False) -> Decomposition:
    """Split `values`, which must span two seasons and have no gaps, into a trend, a season and the rest.

    The trend is a centred moving average, so it and the rest are NaN for half a season at each end.
    """
    width = season if season > 1 else 3
    weights = np.ones(width) if width % 2 else np.convolve(np.ones(width), [0.5, 0.5])
    trend = np.pad(np.convolve(values, weights / width, "valid"), width // 2, constant_values=np.nan)
    without = np.divide if multiplies else np.subtract
    cycles = np.pad(without(values, trend), (0, -len(values) % season), constant_values=np.nan).reshape(-1, season)
    means = np.nanmean(cycles, axis=0)
    seasonal = np.resize(without(means, means.mean()), len(values))
    return Decomposition(trend, seasonal, without(without(values, trend), seasonal))


def is_seasonal(values: Floats, season: int) -> bool:
    """The M4 competition's test of the autocorrelation at the season's lag, at the 90% level."""
    if season == 1 or len(values) < 2 * season:
        return False
    (correlations,) = autocorrelations(values[None] - values.mean(), season)
    return bool(abs(correlations[-1]) > 1.645 * np.sqrt((1 + 2 * (correlations[1:-1] ** 2).sum()) / len(values)))


def naive2(values: Floats, season: int, horizon: int) -> Floats:
    """Forecast by the M4 competition's Naive2: repeat the last seasonally adjusted value, and put the season back.

    The season is used only if there are three cycles and `is_seasonal` finds it.
    """
    if len(values) < 3 * season or not is_seasonal(values, season):
        return np.full(horizon, values[-1])
    multiplies = bool(values.min() > 0)
    last_cycle = decompose(values, season, multiplies).season[-season:]
    ahead = np.resize(last_cycle, horizon)
    return np.asarray(values[-1] * ahead / last_cycle[-1] if multiplies else values[-1] + ahead - last_cycle[-1])
