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
from typing import NamedTuple

from hybridcast_online.arrays import LARGEST_VALUE, Floats
from hybridcast_online.bands import HI80, LO80, NORMAL_QUANTILES, POINT
from hybridcast_online.series.history import History
from hybridcast_online.series.partials import Partial, Partials, newest

# These were chosen on the validation weeks of `python -m benchmarks.alerts so-far`.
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
_QUANTILE = float(NORMAL_QUANTILES[HI80])


class Estimate(NamedTuple):
    """Of a whole period: the median, and the 80% interval."""

    expected: float
    lo80: float
    hi80: float


class SoFar(NamedTuple):
    period: int
    partial: Partial
    value: float  # In the unit of the forecast, as is the estimate.
    estimate: Estimate


def running(partials: Partials, counts: History) -> tuple[int, Partial] | None:
    """The newest period that has partial values, and the one that stands, unless the history has overtaken it."""
    if not partials:
        return None
    period, as_of = max(partials), counts.newest()
    partial = newest(partials[period])
    if partial.value is None or partial.timestamp <= counts.timestamp_of(period, False):
        return None
    if as_of is not None and (period <= as_of or (partial.total is not None) not in counts.kinds()):
        return None
    return period, partial


def so_far(
    partials: Partials, counts: History, period: int, partial: Partial, plain: Floats | None, season: float = 1.0
) -> SoFar:
    """Estimate the period that is `running`. `plain` has the bands of its forecast, if the series has one.

    `season` is the seasonal factor of the period's total, by which a share is multiplied.
    """
    assert partial.value is not None
    value = partial.value if partial.total is None else _limited(partial.value / partial.total * season)
    if plain is not None:
        forecast = Estimate(plain.item(POINT), plain.item(LO80), plain.item(HI80))
    else:
        level = value / max(partial.elapsed, 1 / FURTHEST) if partial.total is None else value
        forecast = Estimate(level, *sorted([level / UNKNOWN_LEVEL, level * UNKNOWN_LEVEL]))
    counted = value if partial.total is None else value * partial.elapsed
    earlier = [
        share
        for before, kept in partials.items()
        if before < period and (share := _filled(kept, counts, before, partial.elapsed)) is not None
    ]
    return SoFar(period, partial, value, estimate(counted, partial.elapsed, earlier, forecast))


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
