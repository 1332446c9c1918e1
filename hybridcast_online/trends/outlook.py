"""What a forecast says about the coming year against the last."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

from hybridcast_online.anomalies import Anomalies
from hybridcast_online.arrays import Floats, latest, observed_mean, ratio
from hybridcast_online.frame import Frame
from hybridcast_online.models.base import Forecasts
from hybridcast_online.series.spec import Spec
from hybridcast_online.trends.change import change_between

TREND_THRESHOLD = 0.05
# The error of forecast growth follows Student's t, as `chances` sets out. These were measured on weekly panels.
DEGREES, SPREAD_SHARE, NOISE_SHARE, LEAST_SPREAD = 5, 0.75, 1.2, 0.02


class Outlook(NamedTuple):
    """The last three fields are the parts of `growth`."""

    growth: float
    p_increasing: float
    p_decreasing: float
    local: float
    correction: float
    signals: float

    @property
    def growth_from(self) -> dict[str, float]:
        return {"local": self.local, "correction": self.correction, "signals": self.signals}

    @property
    def trend(self) -> str:
        if abs(self.growth) <= TREND_THRESHOLD:
            return "flat"
        return "increasing" if self.growth > 0 else "decreasing"


class Outlooks(NamedTuple):
    """The outlooks of a batch. Each growth is (series,), and NaN where there is no figure."""

    local: Floats
    without_signals: Floats
    growth: Floats
    chances: Floats  # (2, series): of a rise and of a fall.
    change: Floats  # `Change.relative`, which holds across zero too. It is 0 where there is nothing to compare.

    def by_series(self) -> list[Outlook | None]:
        parts = self.local, self.without_signals - self.local, self.growth - self.without_signals
        table = np.column_stack([self.growth, *self.chances, *parts])
        known = np.isfinite(table[:, -3:].sum(axis=1)).tolist()
        return [Outlook._make(row) if is_known else None for row, is_known in zip(table.tolist(), known, strict=True)]


def compared(earlier: Floats, noise: Floats, forecasts: Forecasts) -> Outlooks:
    """Compare each forecast with `earlier` (series, growth span), the values a year before it.

        growth = mean(expected value) / mean(earlier) - 1

    Both means cover the periods that had a value a year earlier. There is no growth if fewer than half of them did, if
    the earlier mean is not positive, or if it is a change across zero. `noise` (series,) is that mean's standard error.
    """
    known, change = ~np.isnan(earlier), change_between(earlier, forecasts.expected[:, : earlier.shape[1]])
    base = np.where(np.isfinite(change.figure), observed_mean(earlier), 0.0)
    local, blind, full = (
        ratio(observed_mean(np.where(known, path[:, : earlier.shape[1]], np.nan)), base, np.nan).clip(0) - 1
        for path in (forecasts.local, forecasts.without_signals, forecasts.expected)
    )
    full = np.where(np.isfinite(local + blind), full, np.nan)
    found = chances(full, ratio(forecasts.spread, base), ratio(noise, base))
    return Outlooks(local, blind, full, found, np.where(np.isfinite(change.relative), change.relative, 0.0))


def outlooks(earlier: Floats, noise: Floats, forecasts: Forecasts) -> list[Outlook | None]:
    return compared(earlier, noise, forecasts).by_series()


def with_bursts(frame: Frame, anomalies: Anomalies, length: int) -> Floats:
    """The latest values that growth is measured on. A burst was real attention, but a dip may have been an outage."""
    return np.maximum(latest(frame.values, length), latest(anomalies.cleaned, length))


def year_earlier(frame: Frame, anomalies: Anomalies) -> tuple[Floats, Floats]:
    """The values (series, growth span) a year before those that are forecast, and the standard error of their mean.

    Bursts count among the values, and not as noise.
    """
    recorded = with_bursts(frame, anomalies, min(frame.spec.year, frame.spec.window))
    earlier, cleaned = (span_a_year_earlier(values, frame.spec) for values in (recorded, anomalies.cleaned))
    return earlier, noise_of_mean(cleaned)


def span_a_year_earlier(values: Floats, spec: Spec) -> Floats:
    """The part of `values` a year before the growth span. They end at the origin."""
    if spec.year > spec.window:
        return np.full((len(values), spec.growth_span), np.nan)
    return latest(values, spec.year)[:, : spec.growth_span]


def noise_of_mean(values: Floats) -> Floats:
    """(series,): the standard error of the mean of `values`, from their changes. It is large for small counts."""
    return np.sqrt(ratio(observed_mean(np.diff(values, axis=1) ** 2) / 2, (~np.isnan(values)).sum(axis=1)))


def chances(growth: Floats, spread: Floats, noise: Floats | float = 0.0) -> Floats:
    """The probabilities that growth is above the threshold and below its negative, stacked along a new first axis.

        P(rise) = T((growth - threshold) / scale)
        scale = hypot(SPREAD_SHARE * spread, NOISE_SHARE * noise, LEAST_SPREAD)

    T is the distribution function of Student's t. `spread` is the model's standard deviation of `growth`, and `noise`
    is how far the series' noise alone moves it.
    """
    scale = np.hypot(np.hypot(SPREAD_SHARE * spread, NOISE_SHARE * noise), LEAST_SPREAD)
    with np.errstate(over="ignore"):
        return np.array([stdtr(DEGREES, (sign * growth - TREND_THRESHOLD) / scale) for sign in (1, -1)])
