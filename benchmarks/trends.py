"""The last two years of each panel of attention series, beside `harmonic`, as Markdown."""

import argparse
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from benchmarks import data
from benchmarks.parts import header, row
from hybridcast_online.arrays import Floats
from hybridcast_online.bands import INTERVALS, POINT
from training.backtests.rolling import Case, backtest
from training.backtests.scores import Scorer, Scores
from training.base import Run

WINDOWS = 2
MODELS = ["pretrained", "auto"]
PLOTTED = 20


class Result(NamedTuple):
    panel: str
    frequency: str
    scores: dict[str, Scores]  # By model.
    without_signal: dict[str, Scores]

    def relative(self, scores: Scores) -> float:
        """The MASE over that of `harmonic`."""
        baseline = self.scores["harmonic"].mase
        assert scores.mase is not None
        assert baseline is not None
        return scores.mase / baseline


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("panels", nargs="*", default=[*data.ATTENTION], metavar="PANEL", help=", ".join(data.ATTENTION))
    parser.add_argument("--plots", type=Path, metavar="FOLDER", help=f"draw each panel's {PLOTTED} worst forecasts")
    arguments = parser.parse_args()
    if unknown := set(arguments.panels) - set(data.ATTENTION):
        parser.error(f"{unknown.pop()} is not one of {', '.join(data.ATTENTION)}")
    with ProcessPoolExecutor(2) as pool:
        results = list(pool.map(partial(measure, plots=arguments.plots), arguments.panels))
    print(*_table(results), "", *_weekly_means(results), sep="\n")


def measure(panel: str, plots: Path | None) -> Result:
    states, spec = data.attention(panel)
    cases, bands = backtest(states, spec, ["snaive", "harmonic", *MODELS], WINDOWS, Run("cpu"))
    scorer = Scorer(cases, spec, spec.season, subsets=False)
    scores = {model: scorer.score(model_bands) for model, model_bands in bands.items()}
    if plots:
        plots.mkdir(parents=True, exist_ok=True)
        _plot_worst(plots / f"{panel}.png", cases, bands, scorer.mases(bands["auto"][:, POINT]), spec.year)
    blind: dict[str, Floats] = {}
    if any(state.signals for state in states):
        _, blind = backtest(data.attention(panel, signal=False).states, spec, MODELS, WINDOWS, Run("cpu"))
    return Result(panel, spec.grid.frequency, scores, {model: scorer.score(blind[model]) for model in blind})


def _table(results: Sequence[Result]) -> Iterator[str]:
    compared = ["snaive", *MODELS]
    titles = [*(f"`{model}`" for model in compared), *(f"Cover of `{model}`" for model in MODELS)]
    yield header("Panel", "MASE of `harmonic`", *titles)
    for result in results:
        scores = result.scores
        ratios = [f"{result.relative(scores[model]):.3f}" for model in compared]
        cover = [f"{scores[model].coverage_80:.0%}, {scores[model].coverage_95:.0%}" for model in MODELS]
        yield row([result.panel, f"{scores['harmonic'].mase:.3f}", *ratios, *cover])
        if result.without_signal:
            blind = [f"{result.relative(scores):.3f}" for scores in result.without_signal.values()]
            yield row([f"{result.panel}, without the signal", "", "", *blind, "", ""])


def _weekly_means(results: Sequence[Result]) -> Iterator[str]:
    if not (weekly := [result for result in results if result.frequency == "week"]):
        return
    yield header(f"Over the {len(weekly)} weekly panels", "Geometric mean", "Mean cover")
    for model in MODELS:
        ratio = np.exp(np.mean([np.log(result.relative(result.scores[model])) for result in weekly]))
        cover_80 = np.mean([result.scores[model].coverage_80 for result in weekly])
        cover_95 = np.mean([result.scores[model].coverage_95 for result in weekly])
        yield row([f"`{model}`", f"{ratio:.3f}", f"{cover_80:.0%}, {cover_95:.0%}"])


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
