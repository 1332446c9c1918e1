"""The forecast's change from the latest values, in parts that add up.

Both ends are peeled in the same order, and each part is what its layer adds ahead, less what it adds now:

    as sent or published -> without holidays and events -> without signals -> without bursts and dips -> without cycles

What is left is the trend. A network has no season of its own to read off. So the season is that of the anomaly pass,
as far as the forecast follows it.
"""

from dataclasses import replace

import numpy as np

from hybridcast_online.arrays import Floats, latest, minmod, observed_mean, ramp, ratio
from hybridcast_online.bands import POINT
from hybridcast_online.explanation.results import Change
from hybridcast_online.predictor import Predictor
from hybridcast_online.replay import Forecasted
from hybridcast_online.series.weekdays import are_open
from hybridcast_online.trends.takeoffs import TEMPOS

FOLLOWS = (0.25, 0.75)  # The season counts by degrees as the forecast has between these shares of its swings.


def forecast_change(done: Forecasted, predictor: Predictor, span: int) -> Change | None:
    """Of the one series of `done`, over the next `span` periods. None if none of the latest or those has a value."""
    _, frame, anomalies, forecasts = done
    spec, count = frame.spec, max(TEMPOS[frame.spec.grid.frequency].now, frame.spec.short_cycle)
    is_open = are_open(frame.weekdays, frame.origins[:, None] + 1 + np.arange(spec.horizon), spec.grid)[0]
    if not is_open[:span].any() or np.isnan(latest(frame.values[0], count)).all():
        return None
    blind = predictor.forecast(replace(frame, signals=np.full_like(frame.signals, np.nan)), anomalies)
    paths = [
        np.where(is_open, found.bands[0, POINT], np.nan)
        for found in (forecasts, forecasts.underlying or forecasts, blind.underlying or blind)
    ]
    published, underlying, own = (observed_mean(path[:span]).item() for path in paths)
    whole_span = -(-span // spec.short_cycle) * spec.short_cycle  # Over whole weeks or days, their pattern cancels.
    even = observed_mean(paths[-1][:whole_span]).item()

    def now(values: Floats, otherwise: float = 0.0) -> float:
        return observed_mean(latest(values[0], count), otherwise).item()

    before, values = now(frame.recorded), now(frame.values)
    cleaned = now(anomalies.cleaned, values)
    level = now(anomalies.adjusted, cleaned)
    season = _season(done, paths[-1], whole_span, cleaned, level)
    trend = even - cleaned - season
    # A burst or a dip that is still going on is in `cleaned`. As far as the forecast undoes it, that is no trend.
    fading = _lesser(trend, now((1 - anomalies.weights) * (anomalies.levelled - anomalies.cleaned)))
    parts = {
        "trend": trend - fading,
        "season": season + own - even,
        "calendar": (published - underlying) - (before - values),
        "signal": underlying - own,
        "passing": cleaned - values + fading,
    }
    return Change(count, span, before, published, parts)


def _season(done: Forecasted, path: Floats, span: int, now: float, level: float) -> float:
    """What the longest cycle adds to the first `span` periods of `path`, less what it has added to `level` `now`.

    Ahead, that is what it added one cycle ago, scaled to today's level or to the forecast's. The scale that gives less
    is taken, since either alone fails: the one in a burst, and the other in a season's trough.
    """
    spec, anomalies = done.frame.spec, done.anomalies
    if not spec.cycles:
        return 0.0
    lag = round(spec.cycles[-1].length / spec.short_cycle) * spec.short_cycle  # Days keep their weekday.
    cleaned, adjusted = (
        latest(matrix[0], lag)[np.arange(len(path)) % lag] for matrix in (anomalies.cleaned, anomalies.adjusted)
    )
    then, level_then, ahead = (observed_mean(values[:span]).item() for values in (cleaned, adjusted, path))
    scale = min(ratio(level, level_then, 1.0).item(), ratio(ahead, then, 1.0).item())
    followed = _followed(path, cleaned, adjusted, spec.short_cycle) if len(path) >= max(lag / 2, 4) else 1.0
    return followed * ((then - level_then) * scale - (now - level))


def _followed(path: Floats, cleaned: Floats, adjusted: Floats, short_cycle: int) -> float:
    """From 0 to 1, by the slope of the forecast's relative swings on the season's. Straight lines are left out."""
    path, cleaned, adjusted = (
        observed_mean(values[: len(values) // short_cycle * short_cycle].reshape(-1, short_cycle))
        for values in (path, cleaned, adjusted)
    )
    swings = _without_line(ratio(path, np.abs(path).mean()))
    season = _without_line(ratio(cleaned - adjusted, np.maximum(np.abs(adjusted), np.abs(adjusted).mean() / 2)))
    return ramp(ratio(swings @ season, season @ season), *FOLLOWS).item()


def _without_line(values: Floats) -> Floats:
    time = np.arange(len(values)) - (len(values) - 1) / 2
    return np.asarray(values - values.mean() - time * ratio(values @ time, time @ time))


def _lesser(one: float, other: float) -> float:
    return float(minmod(np.array(one), np.array(other)))
