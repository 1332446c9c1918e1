"""The social forecasts on which `pretrained` did worst."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from benchmarks.foundation.cases import CaseSet
from hybridcast_online.arrays import Floats
from hybridcast_online.bands import INTERVALS, POINT
from hybridcast_online.models.registry import DEFAULT_MODEL

PLOTTED, COLUMNS = 20, 4
HORIZONS_SHOWN = 4  # Of the history.


class Plotted(NamedTuple):
    given: CaseSet
    bands: dict[str, Floats]  # By model.
    errors: Floats  # (cases,): of `pretrained`, over that of the recent median


def worst(sets: Sequence[Plotted]) -> list[tuple[Plotted, int]]:
    """The set and the place of each of the worst cases over all the sets, the very worst first."""
    every = [(plotted, at) for plotted in sets for at in range(len(plotted.errors))]
    return sorted(every, key=lambda pair: -pair[0].errors[pair[1]])[:PLOTTED]


def plot_worst(path: Path, sets: Sequence[Plotted]) -> None:
    figure = Figure((20, 14), layout="constrained")
    for place, (plotted, at) in enumerate(worst(sets), 1):
        _draw(figure.add_subplot(PLOTTED // COLUMNS, COLUMNS, place), plotted, at)
    figure.axes[0].legend()
    figure.savefig(path, dpi=80)


def _draw(axes: Axes, plotted: Plotted, at: int) -> None:
    """The scale is logarithmic above the history's median, so that bursts fit."""
    case, spec = plotted.given.cases[at], plotted.given.spec
    past, steps = case.history[-HORIZONS_SHOWN * spec.horizon :], np.arange(1, spec.horizon + 1)
    axes.plot(np.arange(1 - len(past), spec.horizon + 1), np.append(past, case.actual), "k.-", linewidth=0.7, ms=2)
    for model, bands in plotted.bands.items():
        (line,) = axes.plot(steps, bands[at, POINT], label=model, linewidth=2 if model == DEFAULT_MODEL else 0.8)
        if model == DEFAULT_MODEL:
            for low, high in INTERVALS.values():
                axes.fill_between(steps, bands[at, low], bands[at, high], color=line.get_color(), alpha=0.12)
    axes.set_yscale("symlog", linthresh=max(2 * float(np.nanmedian(past)), float(np.nanmax(past)) / 100, 1.0))
    axes.set_ylim(bottom=0)
    title = f"{plotted.given.name}, {case.series[:24]}, {spec.grid.frequency} {len(case.history)}"
    axes.set_title(f"{title}: error {plotted.errors[at]:.3g}", fontsize=10, parse_math=False)
