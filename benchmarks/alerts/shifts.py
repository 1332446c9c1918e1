"""Level shifts and seasonal switches in fashion100's last year: untouched, and with one planted in each series."""

from collections.abc import Iterator

import numpy as np

from benchmarks.alerts.common import WEEKLY, fashion, raised, trained
from benchmarks.parts import header, row
from hybridcast_online.alerts import level_shift, seasonal_switch
from hybridcast_online.alerts.policy import USUAL_FALSE_ALARMS, Policy
from hybridcast_online.predictor import Predictor
from hybridcast_online.tables.panel import Column, Panel

WITHIN = 8  # Weeks, the first of the step included.
DRAWS = 3  # Of the week, for each series.
CHANGES = (1.5, 52), (0.6, 52), (3, 1)  # The factor, and for how many weeks.
SETTINGS = (0.05, USUAL_FALSE_ALARMS, 1.0)


def level_shifts(validation: bool) -> Iterator[str]:
    panel, since = fashion(validation)
    yield header("`false_alarms`", "Alerts per series-year", "Rises caught", "Falls caught", "Both", "Spikes alerting")
    for setting in SETTINGS:
        policy = Policy(setting)
        untouched = raised(level_shift.KIND, panel, since, Predictor(WEEKLY), policy)
        rate = np.mean([len(alerts) for alerts in untouched.values()])
        up, down, spikes = (_caught(panel, since, factor, weeks, policy) for factor, weeks in CHANGES)
        both = (up + down) / 2
        yield row([f"{setting:g}", f"{rate:.2f}", f"{up:.1%}", f"{down:.1%}", f"{both:.1%}", f"{spikes:.1%}"])


def _caught(panel: Panel, since: int, factor: float, weeks: int, policy: Policy) -> float:
    """The share of changes that an alert follows soon: in their direction, or in any after a spike."""
    random, counts, onsets = np.random.default_rng(0), {}, {}
    for series, (periods, values, *_) in panel.counts.items():
        for draw in range(DRAWS):
            onset = onsets[name := f"{series} {draw}"] = since + int(random.integers(52 - WITHIN + 1))
            changed = values * np.where((periods >= onset) & (periods < onset + weeks), factor, 1)
            counts[name] = Column(periods[periods < onset + WITHIN], changed[periods < onset + WITHIN])
    found = raised(level_shift.KIND, Panel(panel.grid, counts, {}), since, Predictor(WEEKLY), policy)
    hits = [
        any(alert.period >= onsets[name] and (weeks == 1 or alert.magnitude * (factor - 1) > 0) for alert in alerts)
        for name, alerts in found.items()
    ]
    return float(np.mean(hits))


def seasonal_switches(validation: bool) -> Iterator[str]:
    """A switch is planted by swapping the halves of the last year. It matters where that moves values by a fifth."""
    panel, since = fashion(validation)
    predictor, swapped = trained("de4s", panel, since), {}
    for series, (periods, values, *_) in panel.counts.items():
        year = values[-52:]
        if np.mean(np.abs(np.roll(year, 26) - year)) >= 0.2 * year.mean():
            swapped[series] = Column(periods, np.append(values[:-52], np.roll(year, 26)))
    yield header(
        "`false_alarms`", "Alerts per series-year", f"Planted switches caught, of {len(swapped)}", "Median weeks"
    )
    for setting in SETTINGS:
        untouched, planted = (
            raised(seasonal_switch.KIND, watched, since, predictor, Policy(setting))
            for watched in (panel, Panel(panel.grid, swapped, {}))
        )
        delays = [alerts[0].period + 1 - since for alerts in planted.values() if alerts]
        rate, delay = (
            np.mean([len(alerts) for alerts in untouched.values()]),
            f"{np.median(delays):.0f}" if delays else "",
        )
        yield row([f"{setting:g}", f"{rate:.2f}", f"{len(delays) / len(swapped):.0%}", delay])
