"""Estimating `stl` with statsmodels."""

from hybridcast_online.models.classical.holt_winters import SEASON
from hybridcast_online.series.spec import Spec
from training.classical.base import Estimate, ScaledSeries, by_stl
from training.classical.holt_winters import estimate_of, smooth


def estimate(series: ScaledSeries, spec: Spec) -> Estimate:
    """STL takes out a fixed season, and exponential smoothing forecasts what is left."""
    values, offset, power = series.under()
    if spec.season == 1:
        return estimate_of(smooth(values), spec, offset, power)
    season = by_stl(values, spec.season).season
    adjusted = estimate_of(smooth(values - season), spec, offset, power)
    adjusted.row[SEASON:] = season[: spec.season]
    return adjusted._replace(form=f"STL + {adjusted.form}")
