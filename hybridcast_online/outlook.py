"""What a forecast says about the coming year against the last."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from hybridcast_online.arrays import observed_mean, ratio
from hybridcast_online.local.base import standardised
from hybridcast_online.models.base import Forecasts
from hybridcast_online.spec import Spec
from hybridcast_online.state import SeriesState

TREND_THRESHOLD = 0.05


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
    """Compare like with like: only periods that had a value a year earlier. None without half of them, or a base."""
    span = spec.growth_span
    starts = [origin + 1 - spec.year for origin in origins]
    earlier = np.array([state.counts.between(at, at + span) for state, at in zip(states, starts, strict=True)])
    known = ~np.isnan(earlier)
    base = np.where(2 * known.sum(axis=1) >= span, observed_mean(earlier), 0.0)
    local, blind, full = (
        ratio(observed_mean(np.where(known, path[:, :span], np.nan)), base, np.nan) - 1
        for path in (forecasts.local, forecasts.without_signals, forecasts.bands[:, 0])
    )
    spread = ratio(forecasts.spread, base)
    rises, falls = (ndtr(standardised(sign * full - TREND_THRESHOLD, spread)) for sign in (1, -1))
    return [
        Outlook(total, rise, fall, {"local": own, "correction": corrected - own, "signals": total - corrected})
        if np.isfinite(own + corrected + total)
        else None
        for own, corrected, total, rise, fall in np.column_stack([local, blind, full, rises, falls]).tolist()
    ]
