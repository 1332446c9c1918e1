"""`seasonal_switch`: the series followed one of DE4S's structures, and at the same places now follows another.

The chain alone switches too readily: a trend, a step or one odd month will move it. So the latest periods, and the
same ones of an earlier season, must each fit its own structure clearly better than the other's, at any level.
"""

import math

import numpy as np

from hybridcast_online.alerts import messages
from hybridcast_online.alerts.base import PeriodDetector, Scene
from hybridcast_online.alerts.policy import USUAL_FALSE_ALARMS
from hybridcast_online.arrays import Floats, Ints, count_true, observed_mean, ratio
from hybridcast_online.models.papers.de4s import level
from hybridcast_online.models.papers.de4s.structures import at_places, places
from hybridcast_online.predictor import Predictor
from hybridcast_online.series.spec import Spec
from hybridcast_online.series.state import Alert

KIND = "seasonal_switch"
FEWEST_PERIODS = 20
USUAL_EVIDENCE = 1.5  # A log likelihood ratio.
STEP_ALLOWANCE = 0.7  # Not all, since over half a season most differences of shape look much like a step.
LEAST_DIFFERENCE = 0.05  # Between two structures, as a typical share of the level.


def stay(spec: Spec) -> int:
    """How long a switch must last: half of a long season, or several of a short one."""
    half = spec.season // 2
    return half if half >= FEWEST_PERIODS else spec.season * max(2, math.ceil(FEWEST_PERIODS / spec.season))


def _lag(spec: Spec) -> int:
    return spec.season * math.ceil(stay(spec) / spec.season)


class SeasonalSwitch(PeriodDetector):
    """Compare the latest `stay` periods with the same periods of an earlier season, under each DE4S structure.

    In each of the two spans, the structure with the smallest squared misses is set against that of the other span:

        evidence = n (1 - r) / (1 + r) / 2 * log(wrong structure's squared misses / right structure's)

    n is the number of values and r the lag-1 autocorrelation of the right structure's misses. An alert needs enough
    evidence in both spans, and a Viterbi path that ends in the new structure. The structures are those of Mana's "Time
    Series Forecasting with Memorized Seasonal Structures".
    """

    kind, needs_bundle = KIND, True

    def episode_length(self, spec: Spec) -> int:
        return stay(spec)

    def is_news(self, alert: Alert, last: int, spec: Spec) -> bool:
        """Until a lag after the last switch, the earlier periods are still from before it."""
        return alert.period > last + _lag(spec)

    def look(self, scene: Scene) -> dict[int, Alert]:
        frame, predictor, spec, alerts = scene.frame, scene.predictor, scene.frame.spec, dict[int, Alert]()
        if predictor.regimes is None:
            return alerts
        lag, length, rows = _lag(spec), stay(spec), predictor.regimes.structures.rows(frame.ids)
        values = frame.recent(lag + length)
        latest, used = frame.origins[:, None] + np.arange(1 - length, 1), rows["states"].max()
        earlier, later = (
            at_places(rows, "means", places(span, spec)).swapaxes(1, 2)[:, :used].copy()
            for span in (latest - lag, latest)
        )
        before, now = _misses(values[:, :length], earlier), _misses(values[:, lag:], later)
        old, new = (_best(misses, rows["states"]) for misses in (before, now))

        every = np.arange(len(frame))
        difference = (later[every, new] - later[every, old]).std(axis=1)
        evidence = np.minimum(
            _evidence(before[every, old], before[every, new]), _evidence(now[every, new], now[every, old])
        )
        needed = USUAL_EVIDENCE + math.log(USUAL_FALSE_ALARMS / spec.as_weekly(scene.policy.false_alarms))
        clear = np.flatnonzero(
            (difference >= LEAST_DIFFERENCE) & (evidence > max(needed, 0.5)) & ~np.isnan(values[:, -1])
        )
        if not len(clear):
            return alerts
        paths, current = predictor.regimes.paths(frame.take(clear)), predictor.regimes.advance(frame.take(clear))
        for row, whole, chances in zip(clear.tolist(), paths, current.chances(), strict=True):
            period, path = frame.origins.item(row), whole[-lag - length :]
            if path[-1] != new[row] or np.mean(path[-length:] == new[row]) < 0.6:
                continue
            # The onset leaves the most periods of the old structure before it, and of the new one after.
            since = 1 + int(np.argmax(np.cumsum((path == new[row])[::-1] - 0.5 * (path != new[row])[::-1])))
            shapes = level.factors(rows["means"][row, [old[row], new[row]]].astype(np.float64))
            alerts[row] = _alert(period, period + 1 - since, shapes, chances[new[row]], predictor)
        return alerts


def _misses(values: Floats, means: Floats) -> Floats:
    """(series, structures, periods): each value's seasonal effect less each structure's, centred on their mean.

    `means` has that shape too. The misses are all NaN for a series that has values in fewer than half of the periods.
    """
    levels = ratio(observed_mean(values)[:, None], observed_mean(level.factors(means)), np.nan)
    misses = level.effects(values[:, None], levels[:, :, None]) - means
    enough = 2 * count_true(np.isnan(misses)) <= misses.shape[2]
    return np.asarray(misses - np.where(enough, observed_mean(misses), np.nan)[:, :, None])


def _best(misses: Floats, states: Ints) -> Ints:
    real = np.arange(misses.shape[1]) < states[:, None]
    return np.asarray(np.where(real, np.nansum(misses**2, axis=2), np.inf).argmin(axis=1))


def _evidence(right: Floats, wrong: Floats) -> Floats:
    """(series,): the log likelihood ratio of the right structure to the wrong one, from misses (series, periods).

    The wrong structure is forgiven most of what one step would explain, and autocorrelated misses count as fewer.
    """
    seen = np.cumsum(~np.isnan(wrong), axis=1)
    count = seen[:, -1:]
    step = ratio(np.nancumsum(wrong, axis=1) ** 2 * count, seen * (count - seen)).max(axis=1)
    right_squares = np.nansum(right**2, axis=1)
    wrong_squares = (np.nansum(wrong**2, axis=1) - STEP_ALLOWANCE * step).clip(0)
    persistence = ratio(np.nansum(right[:, 1:] * right[:, :-1], axis=1), right_squares).clip(0, 0.5)
    effective_count = count[:, 0] * (1 - persistence) / (1 + persistence)
    return np.asarray(effective_count / 2 * np.log((wrong_squares + 1e-9) / (right_squares + 1e-9)))


def _alert(period: int, onset: int, shapes: Floats, chance: float, predictor: Predictor) -> Alert:
    """Word the alert. Its magnitude compares the two structures where they differ most in the coming season."""
    spec = predictor.spec
    earlier, later = shapes[:, places(period + 1 + np.arange(spec.season), spec)] + 0.01
    step = int(np.argmax(np.abs(later - earlier)))
    magnitude = float(later[step] / earlier[step] - 1)
    old_peak, new_peak = (spec.grid.label(period + 1 + int(np.argmax(shape))) for shape in (earlier, later))
    message = (
        f"Since {spec.grid.label(onset)}, it has followed another seasonal pattern, which puts "
        f"{spec.grid.label(period + 1 + step)} about {messages.beside(magnitude)} the earlier one."
    )
    if new_peak != old_peak:
        message += f" Its next peak is due around {new_peak} instead of {old_peak}."
    return Alert(KIND, period, onset, magnitude, chance, message, predictor.model, predictor.bundle_id)
