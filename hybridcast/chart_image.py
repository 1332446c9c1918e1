"""Charts of several series as one image, drawn by matplotlib in the dashboard's colours."""

import io
import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from hybridcast_online.chart_data import ChartData, Unit
from hybridcast_online.errors import printable

_INK, _MUTED, _FORECAST, _LOCAL = "#27303f", "#626c7d", "#3b5bdb", "#d9730d"
_SIGNALS = ("#9c36b5", "#0c8599", "#5c940d", "#c2255c")
_REGIMES = ("#a5b4d4", "#f0c078", "#8fcfb9", "#dba3c8", "#b9c97e", "#e8a598")
_LONGEST_NAME = 48
_STYLE: Any = {
    "font.size": 9,
    "text.parse_math": False,  # Or a name with two dollar signs would be a formula.
    "text.usetex": False,
    "text.color": _INK,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#c9ced8",
    "axes.grid": True,
    "axes.axisbelow": True,
    "figure.constrained_layout.h_pad": 0.08,
    "figure.constrained_layout.w_pad": 0.14,
    "grid.color": "#eceef2",
    "xtick.color": _MUTED,
    "ytick.color": _MUTED,
}


def render_charts(caption: str, pictures: Sequence[ChartData], kind: str) -> bytes:
    """Return the bytes of an image of all the charts. `kind` is a matplotlib format, such as `png`."""
    columns = 1 if len(pictures) < 3 else 2 if len(pictures) < 7 else 3
    rows, has_signals = math.ceil(len(pictures) / columns), any(chart.signals for chart in pictures)
    with rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # It is drawn as a box.
        figure = Figure((max(10, 6 * columns), 0.8 + rows * (3.6 if has_signals else 2.9)), layout="constrained")
        heights = [3, 1] if has_signals else [1]
        grid = figure.add_gridspec(rows * len(heights), columns, height_ratios=heights * rows)
        for at, chart in enumerate(pictures):
            row, column = at // columns * len(heights), at % columns
            days = date2num(np.array(chart.periods, "datetime64[s]"))
            _series(axes := figure.add_subplot(grid[row, column]), chart, days)
            if chart.signals:
                axes.tick_params(labelbottom=False)
                _signals(figure.add_subplot(grid[row + 1, column], sharex=axes), chart, days)
        keys = {
            label: handle
            for axes in figure.axes
            for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
        }
        labels = sorted(keys, key=lambda label: label if label.startswith(("Regime", "Signal")) else "")
        across = min(len(labels), 3 + 2 * columns)
        figure.legend(
            [keys[label] for label in labels], labels, loc="outside lower center", ncols=across, frameon=False
        )
        figure.suptitle(caption, fontsize=12)
        file = io.BytesIO()
        figure.savefig(file, format=kind, dpi=110)
    return file.getvalue()


def _series(axes: Axes, chart: ChartData, days: Any) -> None:
    past, ahead = days[: len(chart.history)], days[len(chart.history) :]
    _line(axes, past, chart.history, color=_INK, label="History")
    _line(axes, ahead, chart.forecast, color=_FORECAST, label="Forecast", linewidth=1.6, zorder=3)
    for label, low, high, alpha in (
        ("80% interval", chart.lo80, chart.hi80, 0.2),
        ("95% interval", chart.lo95, chart.hi95, 0.1),
    ):
        axes.fill_between(ahead, low, high, color=_FORECAST, alpha=alpha, linewidth=0, label=label)
    if not np.allclose(chart.local, chart.forecast, rtol=1e-6, atol=0):
        _line(axes, ahead, chart.local, color=_LOCAL, label="Local model", linestyle="--")
    for stretch in chart.regimes:
        first, last = date2num(np.array([stretch.first, stretch.last], "datetime64[s]"))
        colour, label = _REGIMES[stretch.state % len(_REGIMES)], f"Regime {stretch.state}"
        axes.axvspan(max(first, days[0]), last + days[1] - days[0], 0, 0.025, color=colour, linewidth=0, label=label)
    axes.set_title(_shown(chart.series), loc="left", fontweight="bold", fontsize=10)
    remarks = [] if chart.growth is None else [f"{chart.growth:+.0%}, {chart.trend}"]
    axes.set_title(", ".join(remarks + ["short history"] * chart.short_history), loc="right", color=_MUTED, fontsize=10)
    axes.xaxis.set_major_locator(locator := AutoDateLocator(minticks=3, maxticks=8))
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    axes.margins(x=0.01, y=0.08)
    _label(axes, chart.unit)


def _signals(axes: Axes, chart: ChartData, days: Any) -> None:
    for at, signal in enumerate(chart.signals):
        _line(axes, days, signal.values, color=_SIGNALS[at % len(_SIGNALS)], label=f"Signal: {_shown(signal.name)}")
    axes.yaxis.set_major_locator(MaxNLocator(3))
    _label(axes, "share" if all(signal.unit == "share" for signal in chart.signals) else "value")


def _line(axes: Axes, days: Any, values: list[float], **style: Any) -> None:
    """Draw a line, with a dot for each isolated value, which a line alone would not show."""
    seen = np.pad(~np.isnan(values), 1)
    alone = seen[1:-1] & ~seen[:-2] & ~seen[2:]
    dots = {"marker": ".", "markevery": alone.tolist()} if alone.any() else {}
    axes.plot(days, values, **{"linewidth": 1, **dots, **style})


def _label(axes: Axes, unit: Unit) -> None:
    if unit == "share":
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        axes.set_ylabel("share", color=_MUTED)


def _shown(name: str) -> str:
    name = printable(name)
    return name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "…"
