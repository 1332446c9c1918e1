"""Where each series stands: its growth so far, the growth to come, the evidence for it, its stage and its peak."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hybridcast_online.anomalies import Anomalies, Kind
from hybridcast_online.arrays import Floats, Ints, Mask, count_true, latest, minmod
from hybridcast_online.bands import POINT
from hybridcast_online.frame import Frame
from hybridcast_online.models.base import Forecasts
from hybridcast_online.series.spec import Spec
from hybridcast_online.trends.change import change_between
from hybridcast_online.trends.momentum import Momentum, change_on_year, momentum
from hybridcast_online.trends.outlook import (
    TREND_THRESHOLD,
    Outlook,
    outlooks,
    span_a_year_earlier,
    with_bursts,
    year_earlier,
)
from hybridcast_online.trends.peaks import peak_steps

STAGES = ("new", "spiking", "emerging", "growing", "peaking", "steady", "recovering", "declining")
YEARS = 3  # Two are compared, and the third tells a rise from a return.
MONTH, QUARTER = 4, 13  # Weeks.
LEAST_SCORE = 2.0  # The standard errors by which a change must stand out of the noise.
STRONG_SCORE = 3.0  # Those that a month needs without its quarter, and a quarter of a lumpy series.
LARGE = 2.0  # A jump to this many times the usual value, or as many times less, must last longer to be a trend.
FAST = 1.15  # A series moves fast if its last month is this many times a year earlier, or as many times less.
CLEAR_CHANGE = 0.1  # A change that sets a stage without the forecast's support.
FROM_SIGNALS = 0.02  # The growth that signals must add to the forecast to count as evidence.


class Evidence(NamedTuple):
    """What the underlying level shows. Each change is the `Change.figure` on a year earlier."""

    month: float
    quarter: float
    year: float
    direction: int  # 1 or -1 if the series has lately risen or fallen by more than its noise, and otherwise 0.
    signals: int  # The same for a signal that moves the forecast that way.
    returning: bool  # The series has fallen, and neither it nor its forecast has passed the level from before.
    unsettled: bool  # It is in a burst, or has just dropped.
    had_burst: bool  # A burst was left out of the last two years.
    in_shares: bool
    outlook: Outlook | None  # With the last year's bursts left out.
    level: Floats  # (periods,): the latest years of `Anomalies.cleaned`.


class Standing(NamedTuple):
    stage: str  # One of `STAGES`.
    growth_so_far: float | None  # The last year over the one before, less 1, with any bursts.
    peak: int | None  # The period of the forecast's seasonal high.
    outlook: Outlook | None
    evidence: Evidence | None  # None if the series keeps less than a year.


def weeks(count: int, spec: Spec) -> int:
    """As many periods as make `count` weeks, and 1 at least."""
    return max(1, round(count * spec.year / 52))


def standings(frame: Frame, anomalies: Anomalies, forecasts: Forecasts) -> list[Standing]:
    """Sum up each series and its forecast, as `Predictor.forecast` gave it.

    Holidays and events are left out of everything but the peak.
    """
    spec, published, forecasts = frame.spec, forecasts, forecasts.underlying or forecasts
    length = YEARS * spec.year if spec.year <= spec.window else spec.window
    recorded, level = latest(with_bursts(frame, anomalies), length), latest(anomalies.cleaned, length)
    steps = peak_steps(published.bands[:, POINT], forecasts.bands[:, POINT], level, spec).tolist()
    peaks = [origin + step if step else None for origin, step in zip(frame.origins.tolist(), steps, strict=True)]
    bursting, down = _unsettled(anomalies, Kind.BURST, MONTH, spec), _unsettled(anomalies, Kind.DIP, QUARTER, spec)
    if spec.year > spec.window:
        young = count_true(~np.isnan(level)) < spec.full_history
        stages = np.select([bursting, young], ["spiking", "new"], "steady").tolist()
        return [Standing(stage, None, peak, None, None) for stage, peak in zip(stages, peaks, strict=True)]

    earlier, noise = year_earlier(frame, anomalies)
    views = level_views = outlooks(earlier, noise, forecasts)
    cut = (level < recorded)[:, -2 * spec.year :].any(axis=1)
    level_earlier = span_a_year_earlier(level, spec)
    if len(rows := np.flatnonzero(cut)):
        found, level_views = outlooks(level_earlier, noise, forecasts, rows), list(views)
        for row, view in zip(rows.tolist(), found, strict=True):
            level_views[row] = view
    # Growth that only the end of a burst explains is no decline, and growth that falls short of a burst is no rise.
    growth, level_growth = _growths(earlier, forecasts), _growths(level_earlier, forecasts)
    expected = minmod(growth, level_growth)

    month, quarter, year = (momentum(level, weeks(span, spec), spec) for span in (MONTH, QUARTER, 52))
    lumpy = anomalies.lumpiness > 0
    rising, falling = (_has_moved(lumpy, month, quarter, year, sign) for sign in (1, -1))
    returning = _is_returning(level, level_growth, spec)
    signals = _signal_directions(frame, views)
    grew, fell = ((sign * year.change > CLEAR_CHANGE) & (sign * year.score >= LEAST_SCORE) for sign in (1, -1))
    will_rise, will_fall = expected > TREND_THRESHOLD, expected < -TREND_THRESHOLD
    taking_off = will_rise & (rising | (signals > 0))
    gaining_speed = (signals > 0) & ~rising | ~(np.fmax(month.change, quarter.change) < 2 * year.change)
    rules = {  # The first that holds gives the stage.
        "spiking": bursting,
        # Too young to compare a quarter with a year earlier.
        "new": np.isnan(level[:, : 1 - spec.year - weeks(QUARTER, spec) or None]).all(axis=1),
        "recovering": returning & rising | fell & will_rise & (returning | ~taking_off),
        "emerging": taking_off & gaining_speed & ~returning,
        "growing": taking_off & ~returning | grew & (will_rise | rising & ~will_fall & (quarter.change >= year.change)),
        "declining": falling & will_fall & ~down | fell & (quarter.change < -TREND_THRESHOLD),
        "peaking": grew,
    }
    stages = np.select(list(rules.values()), list(rules), "steady").tolist()

    changes = np.column_stack([month.figure, quarter.figure, year.figure]).tolist()
    directions = np.column_stack([rising.astype(int) - falling, signals]).tolist()
    flags = np.column_stack([returning, bursting | down, cut, frame.in_shares]).tolist()
    evidence = [
        Evidence._make((*change, *direction, *flag, outlook, own))
        for change, direction, flag, outlook, own in zip(changes, directions, flags, level_views, level, strict=True)
    ]
    recorded_changes = change_on_year(recorded, spec.year, spec).figure.tolist()
    so_far = [change if math.isfinite(change) else None for change in recorded_changes]
    return list(map(Standing._make, zip(stages, so_far, peaks, views, evidence, strict=True)))


def _growths(earlier: Floats, forecasts: Forecasts) -> Floats:
    """(series,): the forecast's change on `earlier`, even across zero. It is 0 where there is nothing to compare."""
    changes = change_between(earlier, forecasts.expected[:, : earlier.shape[1]]).relative
    return np.where(np.isfinite(changes), changes, 0.0)


def _has_moved(lumpy: Mask, month: Momentum, quarter: Momentum, year: Momentum, sign: int) -> Mask:
    """(series,): whether each series has risen (`sign` 1) or fallen (-1) by more than its noise.

    Either the last month and quarter agree, and one of the three spans is clear of the noise; a slow trend in a noisy
    series shows only in the year. Or the month alone has moved fast, and the quarter has yet to follow. In a lumpy
    series, luck moves a month too far for it to count.
    """
    either_is_clear = np.maximum(sign * month.score, sign * quarter.score) >= LEAST_SCORE
    clear = np.where(lumpy, sign * quarter.score >= STRONG_SCORE, either_is_clear) | (sign * year.score >= LEAST_SCORE)
    agree = (sign * quarter.change > TREND_THRESHOLD) & (sign * month.change > 0)
    sudden = ~lumpy & (sign * month.score >= STRONG_SCORE) & (sign * month.change > sign * (FAST**sign - 1))
    return np.asarray(clear & agree | sudden)


def _unsettled(anomalies: Anomalies, kind: Kind, wait: int, spec: Spec) -> Mask:
    """(series,): whether a jump is going on that is likely to pass, or that is large and under `wait` weeks old."""
    found, unsettled = anomalies.episodes, np.zeros(len(anomalies.weights), bool)
    is_large = (1 + found.sizes >= LARGE) | (1 + found.sizes <= 1 / LARGE)
    chance = np.where(is_large & (found.onsets < weeks(wait, spec)), found.credibility, found.probabilities)
    unsettled[found.rows[(found.kinds == kind) & (found.ends == 0) & (chance > 0.5)]] = True
    return unsettled


def _is_returning(level: Floats, growth: Floats, spec: Spec) -> Mask:
    """(series,): whether a rise would only regain an old level.

    The last year is below one of the two before it, the forecast does not pass that year, and the last quarter is not
    clearly above the same one two years earlier.
    """
    below = np.fmin(*(change_on_year(level, spec.year, spec, years).relative for years in (1, 2))).clip(max=0)
    forecast_above = (1 + below) * (1 + growth) > 1 + TREND_THRESHOLD
    quarter_above = change_on_year(level, weeks(QUARTER, spec), spec, years=2).relative > CLEAR_CHANGE
    return np.asarray((below < -TREND_THRESHOLD / 2) & ~forecast_above & ~quarter_above)


def _signal_directions(frame: Frame, views: Sequence[Outlook | None]) -> Ints:
    """(series,): 1 or -1 where the signals move the forecast, and one of them has clearly moved that way itself."""
    effects = np.array([outlook.growth_from["signals"] if outlook else 0.0 for outlook in views])
    spec, directions = frame.spec, np.zeros(len(frame), int)
    if rows := np.flatnonzero(np.abs(effects) >= FROM_SIGNALS).tolist():
        values = latest(frame.signals[rows], 2 * spec.year)
        moves = momentum(values.reshape(-1, 2 * spec.year), weeks(QUARTER, spec), spec)
        signs = np.sign(effects[rows]).astype(int)
        change, score = (signs[:, None] * field.reshape(len(rows), -1) for field in (moves.change, moves.score))
        directions[rows] = signs * ((change > CLEAR_CHANGE) & (score >= LEAST_SCORE)).any(axis=1)
    return directions
