"""What a forecast says about the coming year against the last."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr

from hybridcast_online.arrays import Floats, observed_mean, ratio
from hybridcast_online.bands import POINT
from hybridcast_online.models.base import Forecasts
from hybridcast_online.series.spec import Spec
from hybridcast_online.series.state import SeriesState

TREND_THRESHOLD = 0.05
# The error of forecast growth follows Student's t, as `chances` sets out. These were measured on weekly panels.
DEGREES, SPREAD_SHARE, LEAST_SPREAD = 5, 0.85, 0.03


@dataclass(frozen=True)
class Outlook:
    """The three parts of `growth_from` add up to `growth`."""

    growth: float
    p_increasing: float
    p_decreasing: float
    growth_from: dict[str, float]

    @property
    def trend(self) -> str:
        if abs(self.growth) <= TREND_THRESHOLD:
            return "flat"
        return "increasing" if self.growth > 0 else "decreasing"


def outlooks(
    states: Sequence[SeriesState], origins: Sequence[int], forecasts: Forecasts, spec: Spec
) -> list[Outlook | None]:
    """Compare each forecast with the same periods a year earlier.

        growth = mean(forecast) / mean(values a year earlier) - 1

    Both means cover the periods of the growth span that had a value a year earlier. A series gets None if fewer than
    half of them did, or if the earlier mean is not positive.
    """
    span = spec.growth_span
    earlier = year_earlier(states, origins, spec)
    known = ~np.isnan(earlier)
    base = np.where(2 * known.sum(axis=1) >= span, observed_mean(earlier), 0.0)
    local, blind, full = (
        ratio(observed_mean(np.where(known, path[:, :span], np.nan)), base, np.nan) - 1
        for path in (forecasts.local, forecasts.without_signals, forecasts.bands[:, POINT])
    )
    rises, falls = chances(full, ratio(forecasts.spread, base))
    return [
        Outlook(total, rise, fall, {"local": alone, "correction": corrected - alone, "signals": total - corrected})
        if np.isfinite(alone + corrected + total)
        else None
        for alone, corrected, total, rise, fall in np.column_stack([local, blind, full, rises, falls]).tolist()
    ]


def year_earlier(states: Sequence[SeriesState], origins: Sequence[int], spec: Spec) -> Floats:
    """(series, growth span): the values a year before those that are forecast."""
    starts = [origin + 1 - spec.year for origin in origins]
    return np.array([s.counts.between(at, at + spec.growth_span) for s, at in zip(states, starts, strict=True)])


def chances(growth: Floats, spread: Floats) -> Floats:
    """The probabilities that growth is above the threshold and below its negative, stacked along a new first axis.

        P(rise) = T((growth - threshold) / scale),      scale = hypot(SPREAD_SHARE * spread, LEAST_SPREAD)

    T is the distribution function of Student's t. `spread` is the model's standard deviation of `growth`.
    """
    doubt = np.hypot(SPREAD_SHARE * spread, LEAST_SPREAD)
    with np.errstate(over="ignore"):
        return np.array([stdtr(DEGREES, (sign * growth - TREND_THRESHOLD) / doubt) for sign in (1, -1)])
