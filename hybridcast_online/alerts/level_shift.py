"""`level_shift`: a lasting step in the level of a series."""

import math
from collections.abc import Sequence

import numpy as np

from hybridcast_online.alerts import messages
from hybridcast_online.alerts.jumps import SPIKE
from hybridcast_online.alerts.policy import Policy
from hybridcast_online.arrays import Floats, observed_mean, ratio
from hybridcast_online.growth.underlying import recorded_values, underlying
from hybridcast_online.models.local.harmonic import step_detection
from hybridcast_online.predictor import Predictor
from hybridcast_online.series.cleaning import lumpiness
from hybridcast_online.series.jumps import quantile
from hybridcast_online.series.spec import Spec
from hybridcast_online.series.state import Alert, SeriesState

KIND = "level_shift"
EPISODE = 13  # Periods. A step that takes more values to show is old news, and raises nothing.
LEAD_IN = 13  # Periods.
MARGIN = 0.3  # Standard errors beyond the threshold that gives the rate on an average panel, for livelier ones.
SHARP_PEAK = 3  # Times the median of the periods around it.
LUMPY_PAST = 104  # Periods.
LUMPY_MARGIN = 1.5  # More standard errors, since the mean of a few lumps is skewed.
LEAST_NEWS = 0.5  # The share of a step that the last cycle must not have had.


class LevelShift:
    """Report a step that the monitoring model finds in its latest one-step errors.

    The step is fitted by generalised least squares (Willsky and Jones, 1976), and must pass the threshold that the
    policy's rate of false alarms sets. It is reported if it still holds, is at most `EPISODE` values long, began after
    the last alert, did not also happen in the last cycle, and is not a burst, its end or a run of lumps.
    Its magnitude is

        (mean value since the onset - expected mean) / |expected mean|
    """

    kind = KIND
    depends_on_bundle = False

    def episode_length(self, spec: Spec) -> int:
        return EPISODE

    def look(
        self, states: Sequence[SeriesState], periods: Sequence[int], predictor: Predictor, policy: Policy
    ) -> list[Alert | None]:
        """For each series, the alert at the end of its period, or None. Only the last alert's period is remembered."""
        least = step_detection.threshold(policy.false_alarms, predictor.spec) + MARGIN
        found = predictor.find_steps(states, periods, least)
        alerts: list[Alert | None] = [None] * len(states)
        for at in np.flatnonzero(found.holds & (found.length <= EPISODE)):
            row = found.rows[at]
            state, period, observed = states[row], periods[row], states[row].counts.observed()
            stretch = observed[observed <= period][-found.length[at] - 1 :]  # From the value before the onset.
            onset, values = int(stretch[1]), state.counts.values[stretch - state.counts.start]
            expected, reached = float(found.expected[at]), float(found.reached[at])
            mean = float(values[1:].mean())
            # Where nothing has changed, as in a series that has died, it is the forecast that has strayed.
            moved = np.ptp(values) > 0 and np.sign(mean - expected) == np.sign(reached - expected)
            if not (moved and onset > state.last_active.get(KIND, 0)):
                continue
            explained = (
                _seasonal(state, onset, period, expected, reached, predictor.spec)
                or _burst(state, onset, period, predictor.spec)
                or _lumps(state, onset, values[1:], least + LUMPY_MARGIN)
            )
            if not explained:
                alerts[row] = _alert(state, period, onset, expected, mean, predictor)
        return alerts


def _seasonal(state: SeriesState, onset: int, period: int, expected: float, reached: float, spec: Spec) -> bool:
    """Whether the same periods of the last cycle moved in much the same way, which harmonics cannot always trace."""
    if not spec.cycles:
        return False
    cycle = spec.cycles[-1].length
    lag = round(cycle * math.ceil((period + 1 - onset) / cycle))
    values, earlier = (state.counts.between(onset - back, period + 1 - back) for back in (0, lag))
    if expected > 0 and reached > 0 and np.fmax.reduce(earlier) > SHARP_PEAK * quantile(earlier, 0.5) > 0:
        # Such a peak swamps a mean, and more so when it slips by a period. The typical period must show the step.
        typical = float(quantile(ratio(values, earlier, np.nan), 0.5))
        if (
            typical > 0
            and math.log(typical) * math.log(reached / expected) < LEAST_NEWS * math.log(reached / expected) ** 2
        ):
            return True
    spans = [
        (first - back, end - back)
        for back in (0, lag)
        for first, end in ((onset - LEAD_IN, onset), (onset, period + 1))
    ]
    means = np.array([*(observed_mean(state.counts.between(*span)) for span in spans), expected, reached])
    if means.min() <= 0:
        return False
    now, then, step = np.diff(np.log(means))[::2]
    return bool((now - then) / step < LEAST_NEWS)


def _burst(state: SeriesState, onset: int, period: int, spec: Spec) -> bool:
    """Whether the step is the rise or the fall of a burst that has faded. A burst that passed for a step may end."""
    if state.last_active.get(SPIKE, 0) <= state.last_active.get(KIND, 0):
        return False
    history = underlying(recorded_values([state], [period], spec), spec)
    return bool((history.level < history.recorded)[0, onset - LEAD_IN - period - 1 :].any())


def _lumps(state: SeriesState, onset: int, since: Floats, least: float) -> bool:
    """Whether the series is lumpy, and the values `since` the onset are no more than a run of luck.

    The filter's noise shrinks during a run of zeros, so their mean is set against that of a longer past instead.
    """
    past = state.counts.between(onset - LUMPY_PAST, onset)
    if lumpiness(past[None])[0] < 0.5:
        return False
    return bool(abs(since.mean() - np.nanmean(past)) <= least * np.nanstd(past) / math.sqrt(len(since)))


def _alert(state: SeriesState, period: int, onset: int, expected: float, reached: float, predictor: Predictor) -> Alert:
    change = reached - expected
    if abs(expected) > 1e-6 * abs(change):
        magnitude = change / abs(expected)
        how = f"{messages.beside(magnitude)} the {messages.amount(expected, state)} that was expected"
    else:  # A step from nothing has no relative size, so it is reported as a whole one.
        magnitude, how = float(np.sign(change)), "where nothing was expected"
    message = (
        f"Since {predictor.spec.grid.label(onset)}, {messages.subject(state)} has run at about "
        f"{messages.amount(reached, state)}, {how}."
    )
    return Alert(KIND, period, onset, magnitude, None, message, predictor.model, predictor.bundle_id)
