"""Ranking the series of a file, as the stream's forecast records would."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from hybridcast.files.hints import Display, no_display
from hybridcast.model_choice import ModelChoice
from hybridcast.plotting import Charts, ordered_charts
from hybridcast.reporter import Reporter
from hybridcast.source import Source
from hybridcast_online.errors import HybridcastError, option, quoted
from hybridcast_online.models.registry import DEFAULT_MODEL
from hybridcast_online.predictor import Predictor
from hybridcast_online.replay import (
    Replay,
    as_in_records,
    current_forecasts,
    give_shifts,
    longest_episode,
    play_through,
)
from hybridcast_online.series.spec import Spec
from hybridcast_online.series.state import SeriesState
from hybridcast_online.tables.trend_table import check_sort, trend_table
from hybridcast_online.trends import SORTS
from hybridcast_online.trends.silence import SILENT, UNKNOWN_WHEN_SILENT
from streams.settings import Settings

_ORDERS = dict(zip(SORTS, ("score", "expected growth", "growth so far", "stage"), strict=True))


class Ranking(NamedTuple):
    table: pd.DataFrame
    predictor: Predictor
    states: dict[str, SeriesState]
    sort: str

    def charts(self, most: int, progress: Display = no_display) -> Charts:
        """The series in the table's order, or both ends of it if there are many."""
        table, horizon = self.table, self.predictor.spec.horizon
        has_figure = table[self.sort].notna() & (table["stage"] != SILENT)
        states = table["unique_id"].map(self.states)
        ranked, unranked = states[has_figure].tolist(), states[~has_figure].tolist()
        charts = ordered_charts(self.predictor, ranked, unranked, _ORDERS[self.sort], horizon, most, progress=progress)
        stages = dict(zip(table["unique_id"], table["stage"], strict=True))
        for chart in charts.pictures:  # A chart alone knows neither the open alerts nor the rest of the panel.
            chart.stage = stages[chart.series]
            for figure in UNKNOWN_WHEN_SILENT if chart.stage == SILENT else ():
                setattr(chart, figure, None)
        return charts


def rank(
    settings: Settings,
    source: Source,
    choice: ModelChoice,
    horizon: int | None,
    since: str | None,
    reporter: Reporter,
    sort: str,
) -> Ranking:
    """Replay the periods from `since`, or each series' latest, and rank the series as they then stand.

    A model that is trained here has seen those periods. So the built-in one replays them, and the trained one takes
    over at the end, as a published bundle would.
    """
    check_sort(sort)
    panel = source.panel(settings, reporter.note)
    spec = as_in_records(choice.spec(source, panel, settings, horizon))
    if horizon not in (None, spec.horizon):
        raise HybridcastError(
            f"A bundle measures growth over its own {spec.horizon} periods; leave out {option('horizon')}."
        )
    states = list(panel.apply_to({}, spec).values())
    first = None if since is None else panel.grid.since(since)
    replays = [
        Replay.after(whole, newest - longest_episode(spec) if first is None else first - 1)
        for whole in panel.whole()
        if (newest := whole.as_of()) is not None
    ]
    if not (periods := sum(len(replay.periods) for replay in replays)):
        raise source.nothing_since(panel)
    predictor = choice.predictor(panel, states, spec)
    with reporter.progress() as tasks:
        replaying = Predictor(spec, DEFAULT_MODEL) if choice.trains else predictor
        give_shifts([state for state, _ in replays], predictor, settings.policy)
        play_through(replays, replaying, settings.policy, tasks("Replaying", periods))
    table = trend_table(current_forecasts(replays, predictor, settings.policy), spec, source.attributes, sort)
    if empty := [state.series for state in states if state.series in panel.counts and state.as_of() is None]:
        reporter.note(f"{len(empty)} series, such as {quoted(empty[0])}, have no values and are not listed.")
    is_silent = table["stage"] == SILENT
    if silent := table["unique_id"][is_silent].tolist():
        reporter.note(f"{len(silent)} series, such as {quoted(silent[0])}, have stopped reporting and are listed last.")
    if unranked := table["unique_id"][table["growth"].isna() & ~is_silent].tolist():
        reporter.note(f"{len(unranked)} series, such as {quoted(unranked[0])}, have no year to measure growth from.")
    shifts = {state.series: state.shifts for state, _ in replays}
    for state in states:  # For its chart.
        state.shifts = shifts.get(state.series, ())
    return Ranking(table, predictor, {state.series: state for state in states}, sort)


def as_text(table: pd.DataFrame, spec: Spec) -> pd.DataFrame:
    """Write dates as records do, and numbers without an exponent. What is unknown is left empty."""

    def text(cell: object) -> str:
        if cell is pd.NaT or cell != cell:
            return ""
        if isinstance(cell, pd.Timestamp):
            return spec.grid.label(spec.grid.containing(cell.to_pydatetime()))
        return np.format_float_positional(cell + 0, trim="-") if isinstance(cell, float) else str(cell)

    return table.astype(object).map(text)
