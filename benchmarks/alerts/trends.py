"""Which of fashion100's series are in a trend's episode when its last year begins, and what that year brings."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from benchmarks.alerts.common import MAX_SIGNALS, fashion, trained
from benchmarks.parts import header, row, verdict
from hybridcast_online.alerts.policy import Policy
from hybridcast_online.alerts.trends import KINDS
from hybridcast_online.arrays import Floats, Mask
from hybridcast_online.growth import TREND_THRESHOLD
from hybridcast_online.playback import Playback
from hybridcast_online.tables.panel import Panel

LIVE = 53  # Weeks streamed before the last year.
RETRAINING = 26  # Weeks between bundles.
RULE_WEEKS = 13


class Calls(NamedTuple):
    open: Mask  # (series, LIVE): whether the episode is open after each week
    probabilities: Floats | None  # (series,): after the last


def episodes(validation: bool) -> Iterator[str]:
    panel, since = fashion(validation, signal=True)
    values = np.array([column.values for column in panel.counts.values()])
    growth = values[:, -52:].mean(axis=1) / values[:, -104:-52].mean(axis=1) - 1
    methods = {
        "`auto` with the signal": _streamed(panel, since),
        "`auto` without": _streamed(Panel(panel.grid, panel.counts, {}), since),
        "Year-on-year rule": _rule(values[:, :-52]),
    }
    yield header("Kind", "Method", "Series", "Precision", "Recall", "Median lead, weeks", "Brier score", "Target")
    for kind, sign in KINDS.items():
        came = sign * growth > TREND_THRESHOLD
        for at, (name, calls) in enumerate(methods.items()):
            weekly, probabilities = calls[kind]
            called, right = weekly[:, -1], weekly[:, -1] & came
            precision, leads = right.sum() / max(called.sum(), 1), weekly[right, ::-1].cumprod(axis=1).sum(axis=1)
            met = verdict(precision >= 0.6 and called.sum() >= 10)
            cells = [
                f"{called.sum()} | {precision:.0%} | {right.sum() / came.sum():.0%}",
                f"{np.median(leads):.0f}" if len(leads) else "",
                "" if probabilities is None else f"{np.mean((probabilities - came) ** 2):.3f}",
                f"≥ 60% of ≥ 10: {met}" if sign > 0 and not at else "",
            ]
            yield row([f"`{kind}`", name, *cells])
        yield row(
            [f"`{kind}`", "Every series", str(len(came)), f"{came.mean():.0%}", "100%", "", f"{came.var():.3f}", ""]
        )


def _streamed(panel: Panel, since: int) -> dict[str, Calls]:
    """As a deployment that trains now and then, each time on the weeks before."""
    first, active = since - LIVE, []
    playback = Playback(trained("auto", panel, first), Policy(), MAX_SIGNALS)
    playback.backfill(panel.between(None, first - 1))
    for week in range(first, since):
        if week > first and (week - first) % RETRAINING == 0:
            playback.swap(trained("auto", panel, week))
        list(playback.play(panel.between(week, week)))
        active.append([list(playback.states[series].active) for series in panel.counts])
    return {
        kind: Calls(
            np.array([[kind in open_kinds for open_kinds in week] for week in active]).T,
            np.array([playback.states[series].judged[kind].probability for series in panel.counts]),
        )
        for kind in KINDS
    }


def _rule(values: Floats) -> dict[str, Calls]:
    """The latest weeks are more than 5% above the same ones a year earlier, or below."""
    sums = sliding_window_view(values, RULE_WEEKS, axis=1).sum(axis=2)
    now, earlier = sums[:, -LIVE:], sums[:, -LIVE - 52 : -52]
    return {kind: Calls(sign * (now - earlier) > TREND_THRESHOLD * earlier, None) for kind, sign in KINDS.items()}
