"""The period so far: what a running count says of the whole period. It changes no forecast.

The part that has been counted and the rest share a level, and each has noise of its own. On a logarithmic scale,

    surprise = counted / f - forecast,    with the variance  level + noise / f
    rest / (1 - f) = forecast + surprise * level / (level + noise / f)

f is the share of a period that is usually counted by this time, and `level + noise` is the variance of the forecast.
This is Bühlmann's credibility, as in the Benktander method for claims that are yet to be reported. The series' earlier
partial values give f and the noise. Errors follow Student's t, so a large surprise widens the interval.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, TypedDict

import numpy as np

from hybridcast_online.arrays import LARGEST_VALUE, Floats
from hybridcast_online.bands import HI80, LO80, LOWER, NORMAL_QUANTILES, POINT, UPPER
from hybridcast_online.series.history import History
from hybridcast_online.series.partials import Partial, current, through_label
from hybridcast_online.series.periods import Grid
from hybridcast_online.series.shares import in_shares
from hybridcast_online.series.spec import Spec
from hybridcast_online.series.state import SeriesState

# These were chosen on real days, of other series and earlier weeks than `benchmarks.alerts.so_far` scores.
LEVEL_SHARE = 0.6  # Of the forecast's variance. The rest is noise within the period.
LEAST_VARIANCE = 0.003  # No forecast is surer than about 5%.
UNKNOWN_FILLING = 0.02  # Is added to the noise of a series that has yet to show how its periods fill.
PRIOR_PERIODS = 4  # The noise that the forecast implies weighs as much as that of so many periods.
FILLING_EVIDENCE = 3.0  # The squared standard errors at which a series' own filling and elapsed time count alike.
DEGREES_OF_FREEDOM = 4
OFFSET = 0.1  # Of the forecast and its interval. The scale is linear below this, and so has room for zeros.

FURTHEST = 7  # A series without a forecast is taken to reach at most this many times its count.
UNKNOWN_LEVEL = 3.0  # Its 80% interval for a whole period spans this factor, each way.
_EDGE = 1e-3  # Keeps f inside 0 and 1.
_LIMITS = -LARGEST_VALUE, LARGEST_VALUE
_QUANTILE = float(NORMAL_QUANTILES[HI80])


class Estimate(NamedTuple):
    """Of a whole period: the median, and the 80% interval."""

    expected: float
    lo80: float
    hi80: float


class SoFar(TypedDict):
    """The forecast record's `so_far`."""

    period: str
    through: str
    value: float
    expected: float
    lo80: float
    hi80: float


class Running(NamedTuple):
    """A period that is not over. The numbers are in the unit of the forecast."""

    period: int
    partial: Partial
    value: float
    estimate: Estimate
    plain: Estimate  # What was forecast without the partial value.
    per_count: float  # What a count of 1 is in that unit: 1, unless the series is a share.

    def as_recorded(self, grid: Grid) -> SoFar:
        value, expected, lo80, hi80 = (float(f"{number:.8g}") for number in (self.value, *self.estimate))
        period, through = grid.label(self.period), through_label(self.period, self.partial.elapsed, grid)
        return SoFar(period=period, through=through, value=value, expected=expected, lo80=lo80, hi80=hi80)

    def as_forecast(self, spec: Spec) -> Floats:
        """(BANDS, horizon): from this period on, for a series that has nothing but partial values."""
        expected, lo80, hi80 = self.estimate
        bands = expected + abs(expected) * np.expm1(NORMAL_QUANTILES / _QUANTILE * math.log(UNKNOWN_LEVEL))
        bands[LOWER], bands[UPPER] = np.minimum(bands[LOWER], lo80), np.maximum(bands[UPPER], hi80)
        return np.repeat(bands.clip(*spec.bounds or _LIMITS)[:, None], spec.horizon, axis=1)


def running_period(state: SeriesState, bands: Floats | None, spec: Spec) -> Running | None:
    """Estimate the period that is being counted, if any. `bands` are the forecast's, if the series has a value."""
    counts = state.counts
    if not (standing := current(state.partials, counts)):
        return None
    (period, partial), as_of = standing, counts.newest()
    assert partial.value is not None
    per_count = 1.0 if partial.total is None else _season_of_totals(state, period, spec) / partial.total
    value = _limited(partial.value * per_count) if partial.value else 0.0
    if bands is not None and as_of is not None:
        step = min(period - as_of, bands.shape[1]) - 1
        plain = Estimate(bands.item(POINT, step), bands.item(LO80, step), bands.item(HI80, step))
    else:
        level = value / max(partial.elapsed, 1 / FURTHEST) if partial.total is None else value
        plain = Estimate(level, *sorted([level / UNKNOWN_LEVEL, level * UNKNOWN_LEVEL]))
    earlier = [
        share
        for before, kept in state.partials.items()
        if before < period and (share := _filled(kept, counts, before, partial.elapsed)) is not None
    ]
    counted = value if partial.total is None else value * partial.elapsed  # A share counts for the time that it held.
    whole = estimate(counted, partial.elapsed, earlier, plain)
    if spec.bounds:
        whole = Estimate(*(min(max(number, spec.bounds[0]), spec.bounds[1]) for number in whole))
    return Running(period, partial, value, whole, plain, per_count)


def as_if_final(counts: History, running: Running, value: float, spec: Spec) -> History:
    """A copy of the history in which the running period has ended at this value, in the unit of the forecast."""
    if running.partial.total is None:
        return _extended(counts, running.period, value, None, spec)
    scale = 1 / max(running.partial.elapsed, _EDGE)
    return _extended(counts, running.period, scale * value / running.per_count, scale * running.partial.total, spec)


def estimate(counted: float, elapsed: float, earlier: Sequence[float], forecast: Estimate) -> Estimate:
    """`earlier` has the shares of earlier periods that had been counted by the same `elapsed` share of their time."""
    elapsed, periods = min(max(elapsed, _EDGE), 1 - _EDGE), len(earlier)
    size = max(abs(forecast.expected) + forecast.hi80 - forecast.lo80, abs(counted) / elapsed / 100)
    offset = OFFSET * size + 1e-320

    def to_log(value: float) -> float:
        return math.copysign(math.log1p(abs(value) / offset), value)

    # 1. Split the forecast's variance. A share that fills at random has the variance `noise * f * (1 - f)`.
    variance = ((to_log(forecast.hi80) - to_log(forecast.lo80)) / (2 * _QUANTILE)) ** 2 + LEAST_VARIANCE
    level, implied = LEVEL_SHARE * variance, (1 - LEVEL_SHARE) * variance + UNKNOWN_FILLING / (1 + periods) ** 2
    mean, by_chance = sum(earlier) / periods if periods else elapsed, elapsed * (1 - elapsed)
    squares = sum((share - mean) ** 2 for share in earlier) / by_chance
    noise = (squares + PRIOR_PERIODS * implied) / (max(periods - 1, 0) + PRIOR_PERIODS)

    # 2. Leave elapsed time as far as the earlier periods clearly did.
    lead, needed = mean - elapsed, FILLING_EVIDENCE * noise * by_chance * (periods + PRIOR_PERIODS)
    evidence = (lead * periods) ** 2
    filled = min(max(elapsed + lead * evidence / (evidence + needed), _EDGE), 1 - _EDGE)

    # 3. Forecast the rest. It is noisier than a whole period, which for a log-normal mean puts its median lower.
    usual, surprise_variance = to_log(forecast.expected), level + noise / filled
    surprise, credibility = to_log(counted / filled) - usual, level / surprise_variance
    rest_noise = math.log1p(noise / (1 - filled))
    centre = usual + credibility * surprise - math.copysign(rest_noise - math.log1p(noise), usual) / 2
    widening = (DEGREES_OF_FREEDOM + surprise**2 / surprise_variance) / (DEGREES_OF_FREEDOM + 1)
    reach = _QUANTILE * math.sqrt((level * (1 - credibility) + rest_noise) * widening)

    floor = 0 if min(counted, forecast.lo80) >= 0 else -math.inf
    logs = centre, centre - reach, centre + reach
    rests = (max(math.copysign(math.expm1(min(abs(log), 100)) * offset, log), floor) for log in logs)
    return Estimate(*(_limited(counted + (1 - filled) * rest) for rest in rests))


def _extended(counts: History, period: int, value: float, total: float | None, spec: Spec) -> History:
    extended = counts.until(period - 1, spec.window)
    totals = None if total is None else np.array([total])
    extended.merge(np.array([period]), np.array([_limited(value)]), np.ones(1, np.int64), spec.window, totals)
    return extended


def _season_of_totals(state: SeriesState, period: int, spec: Spec) -> float:
    """What a share is multiplied by in a period after the newest."""
    if (as_of := state.as_of()) is None:
        return 1.0
    whole = SeriesState(state.series, _extended(state.counts, period, 1, 1, spec))
    return in_shares(whole, spec, as_of)[0].values.item(-1) if whole.counts.start <= as_of else 1.0


def _filled(partials: list[Partial], counts: History, period: int, elapsed: float) -> float | None:
    """The share of a period's final value that had been counted by `elapsed`, on a line between its partial values."""
    if not counts.has_value(period) or (final := counts.values.item(period - counts.start)) <= 0:
        return None
    total = None if counts.totals is None else counts.totals.item(period - counts.start)
    (start, low), (end, high) = (0.0, 0.0), (1.0, 1.0)
    for partial in partials:
        if partial.value is not None and (partial.total is None) == (total is None):
            weight = total / partial.total * partial.elapsed if total and partial.total else 1
            share = min(1.0, max(0.0, partial.value / final * weight))
            if partial.elapsed > elapsed:
                end, high = partial.elapsed, share
                break
            start, low = partial.elapsed, share
    return None if (start, end) == (0, 1) else low + (high - low) * (elapsed - start) / (end - start)


def _limited(value: float) -> float:
    return min(max(value, -LARGEST_VALUE), LARGEST_VALUE)
