"""Estimating `ets` and `ets-mul`: Holt-Winters smoothing, fitted by statsmodels (Hyndman and others, 2008).

    ets:      y = level + damping * trend + season + e
    ets-mul:  y = (level + damping * trend) * season + e

The smoothing weights, the damping and the first state minimise the sum of e^2 over the values (periods,). The
result is a row (SEASON + season,) of `hybridcast_online.models.papers.classical.holt_winters`, which has the updates.
"""

from typing import Any

import numpy as np
from statsmodels.tsa.holtwinters import ExponentialSmoothing

from hybridcast_online.arrays import Floats
from hybridcast_online.models.papers.classical.holt_winters import SEASON
from hybridcast_online.series.spec import Spec
from training.classical.base import Estimate, ScaledSeries, aicc


def estimate_additive(series: ScaledSeries, spec: Spec) -> Estimate:
    values, offset, power = series.under()
    return estimate_of(fit_smoothing(values, spec.season, "add"), spec, offset, power)


def estimate_multiplicative(series: ScaledSeries, spec: Spec) -> Estimate:
    values, offset, power = series.under(positive=True)
    return estimate_of(fit_smoothing(values, spec.season, "mul"), spec, offset, power)


def fit_smoothing(values: Floats, season: int = 1, kind: str | None = None) -> Any:
    """Return statsmodels' fit with or without a damped trend, whichever has the lower AICc."""
    seasonal = {"seasonal": kind, "seasonal_periods": season} if season > 1 else {}
    flat = ExponentialSmoothing(values, **seasonal).fit()
    damped = ExponentialSmoothing(values, trend="add", damped_trend=True, **seasonal).fit()
    count, parameters = len(values), 2 + season * (season > 1)
    return damped if aicc(damped.sse, count, parameters + 3) < aicc(flat.sse, count, parameters) else flat


def estimate_of(fit: Any, spec: Spec, offset: float, power: float) -> Estimate:
    model, found = fit.model, {name: np.nan_to_num(fit.params[name]) for name in _PARAMETERS}
    alpha, beta, gamma, damping, level, trend = (float(found[name]) for name in _PARAMETERS)
    row = np.zeros(SEASON + spec.season)
    row[:SEASON] = model.seasonal == "mul", alpha, alpha * beta, gamma, damping, level, trend
    if model.seasonal:
        row[SEASON:] = fit.params["initial_seasons"]
    form = f"ETS(A,{'Ad' if model.trend else 'N'},{model.seasonal[0].upper() if model.seasonal else 'N'})"
    return Estimate(row, offset, power, fit.sse / max(model.nobs - fit.k, model.nobs / 2), form)


_PARAMETERS = (
    "smoothing_level",
    "smoothing_trend",
    "smoothing_seasonal",
    "damping_trend",
    "initial_level",
    "initial_trend",
)
