"""Estimating `theta` with statsmodels."""

import numpy as np
from statsmodels.tsa.forecasting.theta import ThetaModel

from hybridcast_online.models.papers.classical.holt_winters import SEASON
from hybridcast_online.series.spec import Spec
from training.classical.base import Estimate, ScaledSeries


def estimate_theta(series: ScaledSeries, spec: Spec) -> Estimate:
    """Estimate the Theta method as simple smoothing with a drift (Hyndman and Billah, 2003).

        z = level + drift + e,      level' = level + drift + alpha e,      drift = half of the slope of z

    z is the values (periods,) less their season, which a classical decomposition takes out if a test finds one. The
    result is a `HoltWinters` row (SEASON + season,) in which only the level has a gain.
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
