"""From the forecast of an adjusted series to that of the series itself: effects, bounds and closed weekdays."""

import numpy as np

from hybridcast_online.arrays import Floats
from hybridcast_online.bands import NORMAL_QUANTILES, POINT
from hybridcast_online.effects.factors import factors
from hybridcast_online.models.base import Batch, Forecasts
from hybridcast_online.series.spec import Spec
from hybridcast_online.series.state import Effects
from hybridcast_online.series.weekdays import are_open

_QUANTILES = NORMAL_QUANTILES[:, None]


def restored(underlying: Forecasts, batch: Batch, spec: Spec) -> Forecasts:
    """Put each series' effects back, keep it within the bounds, and set its closed weekdays to 0."""
    forecasts = _bounded(underlying, (-np.inf, np.inf))  # A copy, to be changed in place.
    frame = batch.frame
    for row, calendar in enumerate(frame.calendars):
        if calendar and calendar.ahead is not None:
            _put_back(forecasts, row, calendar.effects, calendar.ahead)
    forecasts = forecasts.floored(batch.floor)
    if spec.bounds:
        forecasts, underlying = _bounded(forecasts, spec.bounds), _bounded(underlying, spec.bounds)
    if not frame.weekdays.all():
        closed = ~are_open(frame.weekdays, frame.origins[:, None] + 1 + np.arange(spec.horizon), spec.grid)
        for paths in forecasts.bands.swapaxes(1, 2), *forecasts.paths:
            paths[closed] = 0
    return forecasts._replace(underlying=underlying)


def _put_back(forecasts: Forecasts, row: int, effects: Effects, logs: Floats) -> None:
    """Apply the effects `logs` (effects, horizon) to one series. The uncertainty of their size widens its intervals."""
    bands = forecasts.bands[row]
    offset = np.minimum(np.abs(bands[POINT]), effects.offset) if effects.keeps_zeros else effects.offset
    for paths in forecasts.bands, *forecasts.paths:
        paths[row] += (paths[row] + offset) * (factors(logs) - 1)
    uncertainty = np.linalg.norm(logs * np.array([[effect.uncertainty] for effect in effects.found]), axis=0).clip(
        max=1
    )
    extra = np.abs(bands[POINT] + offset) * np.expm1(_QUANTILES * uncertainty)
    bands[:] = np.where(
        uncertainty > 0, bands[POINT] + np.sign(_QUANTILES) * np.hypot(bands - bands[POINT], extra), bands
    )


def _bounded(forecasts: Forecasts, bounds: tuple[float, float]) -> Forecasts:
    expected, local, blind = (path.clip(*bounds) for path in forecasts.paths)
    return forecasts._replace(
        bands=forecasts.bands.clip(*bounds), expected=expected, local=local, without_signals=blind
    )
