"""`hybridcast backtest`."""

from pathlib import Path

import msgspec

from hybridcast_cli import extras, learning
from hybridcast_cli.console import heading, note, progress, result
from hybridcast_cli.source import Source
from hybridcast_online import archive
from streams.settings import Settings
from training import models
from training.backtests.rolling import backtest
from training.backtests.scores import Scorer
from training.backtests.tables import aligned, tables
from training.recipe import Run

BASELINES = ["snaive", "harmonic"]


def run(
    settings: Settings,
    source: Source,
    model: str | None,
    horizon: int | None,
    windows: int,
    lag: int | None,
    as_json: bool,
    report: Path | None,
    device: str,
    seed: int,
) -> None:
    names = list(dict.fromkeys(name.strip() for name in model.split(","))) if model else _usual_models()
    learning.check(names, device)
    if report:
        extras.require("--report", "train")
        source.check_output(report, "--report")
    panel = source.panel(settings)
    spec = source.spec(panel.grid, settings, horizon)
    if panel.signals and (deaf := [name for name in names if not models.takes_signals(name)]):
        note(f"The signals are not used by {', '.join(deaf)}.")
    with progress() as tasks:
        cases, bands = backtest(panel.whole(), spec, names, windows, Run(device, seed, tasks))

    lag = lag or spec.season
    scorer, series = Scorer(cases, spec, lag), len({case.series for case in cases})
    if left_out := len(panel.counts) - series:
        note(f"{left_out} series are not scored, since they have no values before a window or none in it.")
    if constant := int((scorer.scales == 0).sum()):
        note(f"MASE leaves out {constant} of the {len(cases)} cases, whose history is constant.")
    scores = {name: scorer.score(own) for name, own in bands.items()}
    summary = (
        f"{series} series, each scored on its latest {windows} by {spec.horizon} {spec.grid.frequency}s. "
        f"MASE is scaled at lag {lag}."
    )
    if as_json:
        facts = {"series": series, "cases": len(cases), "horizon": spec.horizon, "windows": windows, "lag": lag}
        result(msgspec.json.encode(facts | {"models": scores}).decode())
    else:
        result(summary)
        for title, table in tables(scores).items():
            heading(title)
            for line in aligned(table):
                result(line)
    if report:
        from training.backtests.report import report as page

        assert source.file
        text = page(f"Backtest of {source.file.name}", summary, cases, bands, scorer, spec)
        archive.write_file(report, text.encode(errors="replace"))


def _usual_models() -> list[str]:
    if extras.installed("train"):
        return [*BASELINES, models.AUTO]
    note(f"With pip install '.[train]', {models.AUTO} would be scored too.")
    return BASELINES
