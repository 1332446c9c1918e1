"""Estimating `theta` with statsmodels."""

import numpy as np
from statsmodels.tsa.forecasting.theta import ThetaModel

from hybridcast_online.models.classical.holt_winters import SEASON
from hybridcast_online.series.spec import Spec
from training.classical.base import Estimate, ScaledSeries


def estimate(series: ScaledSeries, spec: Spec) -> Estimate:
    """Simple smoothing that drifts at half of the series' slope, which is the Theta method (Hyndman and Billah, 2003).

    A classical decomposition takes out the season first, if a test finds one.
    """
    values, offset, power = series.under()
    multiplies = not series.logarithms and bool(values.min() > 0)
    fit = ThetaModel(
        values, period=spec.season, deseasonalize=spec.season > 1, method="mul" if multiplies else "add"
    ).fit()
    season = np.roll(fit.forecast_components(spec.season)["seasonal"].to_numpy(), len(values))
    if not (seasonal := np.ptp(season) > 0):
        multiplies, season = False, np.zeros(spec.season)
    adjusted = (np.divide if multiplies else np.subtract)(values, np.resize(season, len(values)))

    alpha, drift = fit.params["alpha"], fit.params["b0"] / 2
    row = np.zeros(SEASON + spec.season)
    row[:SEASON], row[SEASON:] = (multiplies, alpha, 0, 0, 1, adjusted[0] - drift, drift), season
    variance = float(np.var(np.diff(adjusted))) / (1 + (1 - alpha) ** 2)  # Its differences are a moving average.
    return Estimate(row, offset, power, variance, "seasonal Theta" if seasonal else "Theta")
