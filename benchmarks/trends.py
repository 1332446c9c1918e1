"""The last two years of each panel of attention series, beside release 1, as Markdown."""

import argparse
import math
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from benchmarks import data, release_1
from benchmarks.parts import header, row, verdict
from hybridcast_online.arrays import Floats
from hybridcast_online.bands import INTERVALS, POINT
from training.backtests.rolling import Case, backtest
from training.backtests.scores import Scorer, Scores
from training.base import Run

WINDOWS = 2
TARGETS = {"pretrained": 0.965, "auto": 0.94}  # The geometric mean over weekly panels, against release 1's harmonic.
WORST_PANEL = 1.05
COVERAGE = {"coverage_80": (0.8, 0.04), "coverage_95": (0.95, 0.03)}  # What is stated, and the distance allowed.
PLOTTED = 20


class Result(NamedTuple):
    panel: str
    frequency: str
    old: dict[str, float]  # Release 1's MASE, by model.
    new: dict[str, Scores]
    without_signal: dict[str, Scores]

    def relative(self, scores: Scores) -> float:
        assert scores.mase is not None
        return scores.mase / self.old["harmonic"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("panels", nargs="*", default=[*data.ATTENTION], metavar="PANEL", help=", ".join(data.ATTENTION))
    parser.add_argument("--plots", type=Path, metavar="FOLDER", help=f"draw each panel's {PLOTTED} worst forecasts")
    arguments = parser.parse_args()
    if unknown := set(arguments.panels) - set(data.ATTENTION):
        parser.error(f"{unknown.pop()} is not one of {', '.join(data.ATTENTION)}")
    with ProcessPoolExecutor(2) as pool:
        results = list(pool.map(partial(measure, plots=arguments.plots), arguments.panels))
    print(*_table(results), "", *_verdicts(results), sep="\n")


def measure(panel: str, plots: Path | None) -> Result:
    old = {model: scores["mase"] for model, scores in release_1.backtest(panel, WINDOWS).items()}
    states, spec = data.attention(panel)
    cases, bands = backtest(states, spec, ["snaive", "harmonic", *TARGETS], WINDOWS, Run("cpu"))
    scorer = Scorer(cases, spec, spec.season, subsets=False)
    new = {model: scorer.score(model_bands) for model, model_bands in bands.items()}
    if not math.isclose(new["snaive"].mase or 0, old["snaive"], rel_tol=1e-6):
        raise RuntimeError(f"Release 1 was scored on other cases of {panel}; delete {release_1.CACHE}.")
    if plots:
        plots.mkdir(parents=True, exist_ok=True)
        _plot_worst(plots / f"{panel}.png", cases, bands, scorer.mases(bands["auto"][:, POINT]), spec.year)
    blind: dict[str, Floats] = {}
    if any(state.signals for state in states):
        _, blind = backtest(data.attention(panel, signal=False).states, spec, [*TARGETS], WINDOWS, Run("cpu"))
    return Result(panel, spec.grid.frequency, old, new, {model: scorer.score(blind[model]) for model in blind})


def _table(results: Sequence[Result]) -> Iterator[str]:
    relative = ["`snaive`", "Release 1's `auto`", "`harmonic`", *(f"`{model}`" for model in TARGETS)]
    yield header("Panel", "MASE of release 1's `harmonic`", *relative, *(f"Cover of `{model}`" for model in TARGETS))
    for result in results:
        old = [f"{result.old[model] / result.old['harmonic']:.3f}" for model in ("snaive", "auto")]
        new = [f"{result.relative(result.new[model]):.3f}" for model in ("harmonic", *TARGETS)]
        cover = [f"{result.new[model].coverage_80:.0%}, {result.new[model].coverage_95:.0%}" for model in TARGETS]
        yield row([result.panel, f"{result.old['harmonic']:.3f}", *old, *new, *cover])
        if result.without_signal:
            blind = [f"{result.relative(scores):.3f}" for scores in result.without_signal.values()]
            yield row([f"{result.panel}, without the signal", "", "", "", "", *blind, "", ""])


def _verdicts(results: Sequence[Result]) -> Iterator[str]:
    weekly, monthly = ([result for result in results if result.frequency == name] for name in ("week", "month"))
    for model, target in TARGETS.items():
        parts = []
        if weekly:
            ratios = [result.relative(result.new[model]) for result in weekly]
            mean = float(np.exp(np.log(ratios).mean()))
            parts.append(f"weekly geometric mean {mean:.3f} (≤ {target}: {verdict(mean <= target)})")
            parts.append(
                f"worst weekly panel {max(ratios):.3f} (≤ {WORST_PANEL}: {verdict(max(ratios) <= WORST_PANEL)})"
            )
            for name, (stated, allowed) in COVERAGE.items():
                cover = float(np.mean([getattr(result.new[model], name) for result in weekly]))
                met = verdict(abs(cover - stated) <= allowed)
                parts.append(f"mean weekly cover {cover:.1%} ({stated:.0%} ± {100 * allowed:.0f}: {met})")
        if monthly:
            worst = max(result.relative(result.new[model]) for result in monthly)
            parts.append(f"worst monthly panel {worst:.3f} (≤ 1: {verdict(worst <= 1)})")
        yield f"- `{model}`: {'; '.join(parts)}."


def _plot_worst(path: Path, cases: Sequence[Case], bands: dict[str, Floats], mases: Floats, year: int) -> None:
    """The cases on which `auto` did worst. The scale is logarithmic above each series' median, so that bursts fit."""
    figure = Figure((20, 13), layout="constrained")
    worst = np.argsort(-np.nan_to_num(mases))[:PLOTTED].tolist()
    for axes, at in zip(figure.subplots(PLOTTED // 4, 4).ravel(), worst, strict=False):
        case = cases[at]
        past = case.history[-4 * year :]
        axes.plot(np.arange(-len(past), len(case.actual)), np.append(past, case.actual), "k", linewidth=0.7)
        for model, colour in ("harmonic", "tab:orange"), ("pretrained", "tab:green"), ("auto", "tab:blue"):
            axes.plot(bands[model][at, POINT], color=colour, label=model)
        for low, high in INTERVALS.values():
            axes.fill_between(
                range(len(case.actual)), bands["auto"][at, low], bands["auto"][at, high], alpha=0.12, color="b"
            )
        axes.set_yscale(
            "symlog", linthresh=2 * max(float(np.nanmedian(np.abs(past))), float(np.nanmax(past)) / 100, 1e-9)
        )
        axes.set_title(f"{case.series[:50]}: MASE {mases[at]:.1f}", fontsize=10, parse_math=False)
    figure.axes[0].legend()
    figure.savefig(path, dpi=70)


if __name__ == "__main__":
    main()
