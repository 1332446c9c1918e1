"""Two years of each attention panel, streamed through `pretrained` with default settings. Several parts share them."""

import copy
from functools import cache
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from benchmarks import data
from hybridcast_online.alerts.jumps import SPIKE
from hybridcast_online.alerts.policy import Policy
from hybridcast_online.alerts.registry import KINDS
from hybridcast_online.arrays import Floats, Mask, observed_mean, ratio
from hybridcast_online.models.registry import DEFAULT_MODEL
from hybridcast_online.predictor import Predictor
from hybridcast_online.replay import Replay, play, play_through, replays_since
from hybridcast_online.series.spec import Spec
from hybridcast_online.series.state import SeriesState
from hybridcast_online.tables.panel import Panel, infer_grid

PANELS = ("fashion100", "tech_searches", "symptom_searches", "ticker_searches", "wikipedia_views")
YEAR, WEEKS = 52, 104
FIRST_WEEK = 130  # No replay starts earlier, which shortens that of fashion100.
BURST, BURST_INTERVAL = 5, 17  # A burst multiplies one week. It is planted this many weeks apart, in a copy.


class Streamed(NamedTuple):
    """Each array is (series, weeks of the replay), except where it says otherwise."""

    raised: dict[str, Mask]  # By kind.
    p_increasing: Floats
    growth: Floats  # What came: the next year over the last, less 1.
    quarter: Floats  # The last 13 weeks over the same ones a year earlier, less 1.
    bursts_caught: Mask  # (bursts,): whether each raised `spike` in its week. A week of 0 is left out.


def panels(validation: bool) -> tuple[str, ...]:
    """Validation ends three years earlier, so that it shares no week with the test. fashion100 is too short."""
    return ("fashion_searches", *PANELS[1:]) if validation else PANELS


@cache
def replay(name: str, validation: bool, signal: bool = False) -> Streamed:
    """Stream the two years before the last."""
    counts, signals = data.attention_tables(name)
    panel = Panel.from_frames(counts, signals if signal else None, infer_grid(counts, None, lambda: "week"))
    states = panel.whole()
    start, end = min(state.counts.start for state in states), max(state.counts.end for state in states)
    end -= 3 * YEAR * (validation and name in PANELS)
    weeks = range(max(end - YEAR - WEEKS, start + FIRST_WEEK - 1), end - YEAR)
    rows = {state.series: row for row, state in enumerate(states)}

    raised = {kind: np.zeros((len(rows), len(weeks)), bool) for kind in KINDS}
    p_increasing, caught = np.full((len(rows), len(weeks)), np.nan), []
    predictor = Predictor(Spec.of(panel.grid), DEFAULT_MODEL)
    replays = replays_since(panel.between(None, weeks[-1]).whole(), weeks[0])
    for column, week in enumerate(weeks):
        due = [Replay(state, [week]) for state, _ in replays if state.counts.has_value(week)]
        if (column + 1) % BURST_INTERVAL == 0 and not signal:
            caught += _bursts_caught([state for state, _ in due], week, predictor)
        for state, forecast in chain(*play(due, predictor, Policy())):
            while state.unsent:
                raised[state.unsent.pop().kind][rows[state.series], column] = True
            if forecast.warm and forecast.outlook:
                p_increasing[rows[state.series], column] = forecast.outlook.p_increasing

    def means(first: int, length: int) -> Floats:
        """The mean of `length` weeks, from `first` weeks after each week of the replay."""
        spans = [state.counts.between(weeks[0] + first, weeks[-1] + first + length) for state in states]
        return observed_mean(sliding_window_view(np.array(spans), length, axis=1), np.nan)

    growth = ratio(means(1, YEAR), means(1 - YEAR, YEAR), np.nan) - 1
    quarter = ratio(means(-12, 13), means(-12 - YEAR, 13), np.nan) - 1
    return Streamed(raised, p_increasing, growth, quarter, np.array(caught, bool))


def _bursts_caught(states: list[SeriesState], week: int, predictor: Predictor) -> list[bool]:
    copies = [copy.deepcopy(state) for state in states if state.counts.values[week - state.counts.start] > 0]
    for state in copies:
        state.counts.values[week - state.counts.start] *= BURST
    play_through([Replay(state, [week]) for state in copies], predictor, Policy())
    return [any(alert.kind == SPIKE for alert in state.unsent) for state in copies]
