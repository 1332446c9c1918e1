"""Where each series stands: its growth so far, the growth to come, the evidence for it, its stage and its peak."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hybridcast_online.arrays import Floats, Ints, Mask
from hybridcast_online.bands import POINT
from hybridcast_online.growth.momentum import Momentum, change_on_year, momentum
from hybridcast_online.growth.outlook import TREND_THRESHOLD, Outlook, noise_of_mean, outlooks_from, span_a_year_earlier
from hybridcast_online.growth.peaks import peak_steps
from hybridcast_online.growth.underlying import Underlying, recorded_values, underlying, weeks
from hybridcast_online.models.base import Forecasts
from hybridcast_online.series.cleaning import before_launch
from hybridcast_online.series.jumps import beyond
from hybridcast_online.series.spec import Spec
from hybridcast_online.series.state import SeriesState
from hybridcast_online.series.windows import every_signal

STAGES = ("new", "spiking", "emerging", "growing", "peaking", "steady", "recovering", "declining")
MONTH, QUARTER = 4, 13  # Weeks.
LEAST_SCORE = 2.0  # The standard errors by which a change must stand out of the noise.
STRONG_SCORE = 3.0  # Those that a month needs without its quarter, and a quarter of a sparse series.
SPARSE = 0.1  # With this share of zeros, luck moves a month too far for it to count.
FAST = 1.15  # A series moves fast if its last month is this many times a year earlier, or as many times less.
CLEAR_CHANGE = 0.1  # A change that sets a stage without the forecast's support.
FROM_SIGNALS = 0.02  # The growth that signals must add to the forecast to count as evidence.


class Evidence(NamedTuple):
    """What the underlying level shows. Each change is on a year earlier: NaN if unknown, infinite if from nothing."""

    month: float
    quarter: float
    year: float
    direction: int  # 1 or -1 if the series has lately risen or fallen by more than its noise, and otherwise 0.
    signals: int  # The same for a signal that moves the forecast that way.
    returning: bool  # The series has fallen, and neither it nor its forecast has passed the level from before.
    unsettled: bool  # It is in a burst, or has just dropped.
    had_burst: bool  # A burst was left out of the last two years.
    outlook: Outlook | None  # With the last year's bursts left out.


class Standing(NamedTuple):
    stage: str  # One of `STAGES`.
    growth_so_far: float | None  # The last year over the one before, less 1, with any bursts.
    peak: int | None  # The period of the forecast's seasonal high.
    outlook: Outlook | None
    evidence: Evidence | None  # None if the series keeps less than a year.


def standings(
    states: Sequence[SeriesState], origins: Sequence[int], forecasts: Forecasts, spec: Spec
) -> list[Standing]:
    """Sum up each series and its forecast, as `Predictor.forecast` gave it. The states must be `adjusted`.

    Holidays and events are thus left out of everything but the peak.
    """
    published, forecasts = forecasts, forecasts.underlying or forecasts
    history = underlying(recorded_values(states, origins, spec), spec)
    steps = peak_steps(published.bands[:, POINT], forecasts.bands[:, POINT], history.level, spec).tolist()
    peaks = [origin + step if step else None for origin, step in zip(origins, steps, strict=True)]
    if history.recorded.shape[1] < 3 * spec.year:
        young = (~np.isnan(history.recorded)).sum(axis=1) < spec.full_history
        stages = np.select([history.bursting, young], ["spiking", "new"], "steady").tolist()
        return [Standing(stage, None, peak, None, None) for stage, peak in zip(stages, peaks, strict=True)]

    earlier, earlier_level = (span_a_year_earlier(values, spec) for values in (history.recorded, history.level))
    noise = noise_of_mean(earlier_level)
    outlooks = outlooks_from(earlier, noise, forecasts)
    cut = (history.level < history.recorded)[:, -2 * spec.year :].any(axis=1)
    level_outlooks = outlooks_from(earlier_level, noise, forecasts) if cut.any() else outlooks
    # Growth that only the end of a burst explains is no decline, and growth that falls short of a burst is no rise.
    expected = np.median([np.zeros(len(states)), _growths(outlooks), _growths(level_outlooks)], axis=0)

    month, quarter, year = (momentum(history.level, weeks(span, spec), spec) for span in (MONTH, QUARTER, 52))
    sparse = (history.level[:, -2 * spec.year :] == 0).mean(axis=1) >= SPARSE
    rising, falling = (_has_moved(sparse, month, quarter, year, sign) for sign in (1, -1))
    returning = _is_returning(history, _growths(level_outlooks), spec)
    signals = _signal_directions(states, origins, outlooks, spec)
    grew, fell = ((sign * year.change > CLEAR_CHANGE) & (sign * year.score >= LEAST_SCORE) for sign in (1, -1))
    will_rise, will_fall = expected > TREND_THRESHOLD, expected < -TREND_THRESHOLD
    taking_off = will_rise & (rising | (signals > 0))
    gaining_speed = (signals > 0) & ~rising | ~(np.fmax(month.change, quarter.change) < 2 * year.change)
    rules = {  # The first that holds gives the stage.
        "spiking": history.bursting,
        "new": _is_new(history.recorded, spec),
        "recovering": returning & rising | fell & will_rise & (returning | ~taking_off),
        "emerging": taking_off & gaining_speed & ~returning,
        "growing": taking_off & ~returning | grew & (will_rise | rising & ~will_fall & (quarter.change >= year.change)),
        "declining": falling & will_fall & ~history.down | fell & (quarter.change < -TREND_THRESHOLD),
        "peaking": grew,
    }
    stages = np.select(list(rules.values()), list(rules), "steady").tolist()

    changes = np.column_stack([month.change, quarter.change, year.change]).tolist()
    directions = np.column_stack([rising.astype(int) - falling, signals]).tolist()
    flags = np.column_stack([returning, history.bursting | history.down, cut]).tolist()
    evidence = [
        Evidence._make((*change, *direction, *flag, outlook))
        for change, direction, flag, outlook in zip(changes, directions, flags, level_outlooks, strict=True)
    ]
    recorded_changes = change_on_year(history.recorded, spec.year, spec).tolist()
    so_far = [change if math.isfinite(change) else None for change in recorded_changes]
    return list(map(Standing._make, zip(stages, so_far, peaks, outlooks, evidence, strict=True)))


def _growths(outlooks: Sequence[Outlook | None]) -> Floats:
    return np.array([outlook.growth if outlook else 0.0 for outlook in outlooks])


def _has_moved(sparse: Mask, month: Momentum, quarter: Momentum, year: Momentum, sign: int) -> Mask:
    """(series,): whether each series has risen (`sign` 1) or fallen (-1) by more than its noise.

    Either the last month and quarter agree, and one of the three spans is clear of the noise; a slow trend in a noisy
    series shows only in the year. Or the month alone has moved fast, and the quarter has yet to follow.
    """
    either_is_clear = np.maximum(sign * month.score, sign * quarter.score) >= LEAST_SCORE
    clear = np.where(sparse, sign * quarter.score >= STRONG_SCORE, either_is_clear) | (sign * year.score >= LEAST_SCORE)
    agree = (sign * quarter.change > TREND_THRESHOLD) & (sign * month.change > 0)
    sudden = ~sparse & (sign * month.score >= STRONG_SCORE) & beyond(1 + month.change, np.ones(1), sign, FAST)
    return np.asarray(clear & agree | sudden)


def _is_new(recorded: Floats, spec: Spec) -> Mask:
    """(series,): whether the first value, or the launch, is too recent to compare a quarter with a year earlier."""
    begun = ~np.isnan(recorded) & ~before_launch(recorded)
    return np.asarray(~begun[:, : 1 - spec.year - weeks(QUARTER, spec) or None].any(axis=1))


def _is_returning(history: Underlying, growth: Floats, spec: Spec) -> Mask:
    """(series,): whether a rise would only regain an old level.

    The last year is below one of the two before it, the forecast does not pass that year, and the last quarter is not
    clearly above the same one two years earlier.
    """
    below = np.fmin(*(change_on_year(history.level, spec.year, spec, years) for years in (1, 2))).clip(max=0)
    forecast_above = (1 + below) * (1 + growth) > 1 + TREND_THRESHOLD
    quarter_above = change_on_year(history.level, weeks(QUARTER, spec), spec, years=2) > CLEAR_CHANGE
    return np.asarray((below < -TREND_THRESHOLD / 2) & ~forecast_above & ~quarter_above)


def _signal_directions(
    states: Sequence[SeriesState], origins: Sequence[int], outlooks: Sequence[Outlook | None], spec: Spec
) -> Ints:
    """(series,): 1 or -1 where the signals move the forecast, and one of them has clearly moved that way itself."""
    effects = np.array([outlook.growth_from["signals"] if outlook else 0.0 for outlook in outlooks])
    directions = np.zeros(len(states), int)
    if rows := np.flatnonzero(np.abs(effects) >= FROM_SIGNALS).tolist():
        values = every_signal([states[row] for row in rows], [origins[row] for row in rows], 2 * spec.year, spec)
        moves = momentum(values.reshape(-1, 2 * spec.year), weeks(QUARTER, spec), spec)
        signs = np.sign(effects[rows]).astype(int)
        change, score = (signs[:, None] * field.reshape(len(rows), -1) for field in moves)
        directions[rows] = signs * ((change > CLEAR_CHANGE) & (score >= LEAST_SCORE)).any(axis=1)
    return directions
