"""`hybridcast backtest`."""

from pathlib import Path

import msgspec

from hybridcast import extras, grouping, learning
from hybridcast.cli.console import heading, note, progress, result
from hybridcast.left_out import find_left_out, left_out_notes
from hybridcast.source import Source
from hybridcast_online.bundles import archive
from hybridcast_online.models.registry import DEFAULT_MODEL, usable_model
from streams.settings import Settings
from training import registry
from training.backtests.levels import backtest_levels
from training.backtests.rolling import backtest
from training.backtests.scores import Scorer
from training.backtests.tables import aligned, level_tables, tables
from training.base import Run

BASELINES = ["snaive", "harmonic", DEFAULT_MODEL]


def run(
    settings: Settings,
    source: Source,
    model: str | None,
    horizon: int | None,
    reconcile: str | None,
    windows: int,
    lag: int | None,
    as_json: bool,
    report: Path | None,
    device: str,
    seed: int,
) -> None:
    names = list(dict.fromkeys(name.strip() for name in model.split(","))) if model else _usual_models()
    learning.check(names, device, note)
    method = grouping.method(source, settings, reconcile)
    if report:
        extras.require("--report", "train")
        source.check_output(report, "--report")
    panel = source.panel(settings, note, shares=not method)
    spec = source.spec(panel.grid, settings, horizon)
    if DEFAULT_MODEL in names and (caveat := usable_model(DEFAULT_MODEL, spec)[1]):
        note(caveat)
        names = names if model else [name for name in names if name != DEFAULT_MODEL]
    if panel.signals and (ignoring := [name for name in names if not registry.takes_signals(name, spec)]):
        note(f"The signals are not used by {', '.join(ignoring)}.")
    lag, by_level = lag or spec.season, {}
    with progress() as tasks:
        if method:
            whole = panel.whole()
            states, subtotals = grouping.members(whole, source, note)
            run = Run(device, seed, tasks)
            levels = backtest_levels(states, source.attributes, spec, names, ["none", method], windows, run)
            cases, bands = levels.cases, {name: by_method[method] for name, by_method in levels.bands.items()}
            by_level = levels.scores(spec, lag)
        else:
            cases, bands = backtest(panel.whole(), spec, names, windows, Run(device, seed, tasks))

    scorer, series = Scorer(cases, spec, lag), len({case.series for case in cases})
    grouped: dict[str, object] = {}
    if method:
        left_out = find_left_out(whole, subtotals, levels.left_out, windows)
        for sentence in left_out_notes(left_out, spec):
            note(sentence)
        for name, chosen in levels.chosen.items():
            note(f"For {name}, {method} chose {', '.join(chosen)}, from the latest window back.")
        grouped = {"reconcile": method, "levels": by_level, "left_out": left_out}
        grouped |= {"chosen": levels.chosen} if levels.chosen else {}
    elif unscored := len(panel.counts) - series:
        note(f"{unscored} series are not scored, since they have no values before a window or none in it.")
    if constant := int((scorer.scales == 0).sum()):
        note(f"MASE leaves out {constant} of the {len(cases)} cases, whose history is constant.")
    scores = {name: scorer.score(model_bands) for name, model_bands in bands.items()}
    subject = f"groups reconciled by {method}" if method else "series"
    summary = (
        f"{series} {subject}, each scored on its latest {windows} by {spec.horizon} {spec.grid.frequency}s. "
        f"MASE is scaled at lag {lag}."
    )
    by_title = tables(scores) | (level_tables(by_level) if by_level else {})
    if as_json:
        facts = {"series": series, "cases": len(cases), "horizon": spec.horizon, "windows": windows, "lag": lag}
        result(msgspec.json.encode(facts | {"models": scores} | grouped).decode())
    else:
        result(summary)
        for title, table in by_title.items():
            heading(title)
            for line in aligned(table):
                result(line)
    if report:
        from training.backtests.report import report as page

        assert source.file
        text = page(f"Backtest of {source.file.name}", summary, by_title, cases, bands, scorer, spec)
        archive.write_file(report, text.encode(errors="replace"))


def _usual_models() -> list[str]:
    if extras.installed("train"):
        return [*BASELINES, registry.AUTO]
    note(f"With pip install '.[train]', {registry.AUTO} would be scored too.")
    return BASELINES
