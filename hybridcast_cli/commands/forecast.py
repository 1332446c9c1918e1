"""`hybridcast forecast`."""

import re
import sys
from pathlib import Path

import pandas as pd

from hybridcast_cli.choosing import ModelChoice
from hybridcast_cli.console import note, progress
from hybridcast_cli.source import Source
from hybridcast_online import archive
from hybridcast_online.errors import quoted
from hybridcast_online.panel import Panel
from hybridcast_online.predictor import Predictor
from hybridcast_online.spec import Spec
from hybridcast_online.state import SeriesState
from hybridcast_online.table import forecast_table
from streams.settings import Settings

_FORMULA = re.compile(r"(?![+-]\d+(\.\d+)?\Z)[=+\-@\t\r]")


def run(
    settings: Settings,
    source: Source,
    model: str | None,
    bundle: Path | None,
    horizon: int | None,
    output: Path | None,
    device: str,
    seed: int,
) -> None:
    if output:
        source.check_output(output)
    choice = ModelChoice(model, bundle, device, seed)
    panel = source.panel(settings)
    spec = choice.spec(source, panel, settings, horizon)
    states = list(panel.apply_to({}, spec).values())
    predictor = choice.predictor(panel, states, spec)
    _note_caveats(panel, states, predictor)

    with progress() as tasks:
        table = forecast_table(predictor, states, horizon or spec.horizon, tasks("Forecasting", len(panel.counts)))
    if output:
        archive.write_file(output, _csv(table, spec))
    else:
        sys.stdout.buffer.write(_csv(table, spec))
        sys.stdout.buffer.flush()


def _note_caveats(panel: Panel, states: list[SeriesState], predictor: Predictor) -> None:
    counts = {state.series: len(state.counts.observed()) for state in states if state.series in panel.counts}
    if empty := [series for series, count in counts.items() if not count]:
        note(f"{len(empty)} series, such as {quoted(empty[0])}, have no values and get no forecast.")
    if short := [series for series, count in counts.items() if 0 < count < predictor.spec.warm_up]:
        note(f"{len(short)} series, such as {quoted(short[0])}, have too few values and are warming up.")


def _csv(table: pd.DataFrame, spec: Spec) -> bytes:
    # A spreadsheet would run a name that starts like a formula; an apostrophe keeps it text.
    if risky := {name: f"'{name}" for name in table["unique_id"].unique() if _FORMULA.match(name)}:
        note(f"{len(risky)} series, such as {quoted(next(iter(risky)))}, start like a formula and get an apostrophe.")
        table = table.replace({"unique_id": risky})
    dates = "%Y-%m-%d %H:%M:%S" if spec.grid.frequency == "hour" else "%Y-%m-%d"
    return table.to_csv(index=False, float_format="%.10g", date_format=dates, lineterminator="\n").encode()
