"""`related` on public panels: planted leaders, strangers, and one series against 100,000, as Markdown.

With --validation the panels are those on which its constants were chosen.
"""

import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from benchmarks import data
from benchmarks.parts import header, row, run
from hybridcast_online.arrays import Floats
from hybridcast_online.gather import gather
from hybridcast_online.relations import LONGEST_LEADS, related_series
from hybridcast_online.series.history import History
from hybridcast_online.series.periods import Grid
from hybridcast_online.series.spec import Spec
from hybridcast_online.series.state import SeriesState

CHOSEN_ON = {
    "fashion_searches/vis2_gtrends_data.csv": "week",
    "trends/symptom_searches.csv": "week",
    "trends/ticker_searches.csv": "week",
    "trends/flu_states.csv": "week",
    "trends/stack_overflow_tags.csv": "month",
    "social/wikipedia_daily.csv": "day",
}
SCORED_ON = {
    "social/tiktok_hashtags.csv": "week",
    "social/github_stars.csv": "week",
    "trends/tech_searches.csv": "week",
    "trends/wikipedia_views.csv": "week",
    f"fashion100/{data.COUNTS}": "week",
    "social/twitter_media.csv": "day",
    "social/reddit_wsb.csv": "day",
    "trends/steam_players.csv": "month",
}
SEARCHES = 100  # On each panel, for each column.
FEWEST_VALUES = 52  # That differ from the one before, in a series that is asked about.
SHARES = (0.5, 0.25)  # Of the variance of a planted leader's changes, which the series that it leads has too.


class Wide(NamedTuple):
    values: Floats  # (series, periods)
    start: int
    spec: Spec

    @classmethod
    def read(cls, file: str, frequency: str) -> "Wide":
        table, grid = data.by_period(file), Grid(frequency)
        values = table.to_numpy().T
        return cls(values[_changes(values) > 0], grid.containing(table.index[0]), Spec.of(grid))

    def state(self, name: str, values: Floats, shift: int = 0) -> SeriesState:
        return SeriesState(name, History(self.start + shift, values, np.ones(len(values), np.uint32)))


def planted_and_shifted(validation: bool) -> Iterator[str]:
    shares = (f"Leaders found, sharing {share:.0%}" for share in SHARES)
    yield header("Panel", "Searches", *shares, "Any, shifted at random", "Any, shifted by years", "Any, as it is")
    outcomes = []
    for name, panel in _panels(validation):
        random = np.random.default_rng(0)
        targets = random.permutation(np.flatnonzero(_changes(panel.values) >= FEWEST_VALUES))[:SEARCHES]
        outcomes += (found := [_searches(panel, target, random) for target in targets.tolist()])
        yield row([name, str(len(found)), *(f"{share:.0%}" for share in np.mean(found, axis=0))])
    yield row(["All", str(len(outcomes)), *(f"{share:.1%}" for share in np.mean(outcomes, axis=0))])


def _panels(validation: bool) -> Iterator[tuple[str, Wide]]:
    """For validation, each weekly panel comes again as a young one, and as a sparse one."""
    for file, frequency in (CHOSEN_ON if validation else SCORED_ON).items():
        folder, name = file.removesuffix(".csv").split("/")
        yield (name := name if folder in ("social", "trends") else folder), (panel := Wide.read(file, frequency))
        if validation and frequency == "week":
            yield f"{name}, two years", panel._replace(values=panel.values[:, -104:])
            sizes = np.nan_to_num(np.abs(panel.values))
            events = np.random.default_rng(0).poisson(0.2 * sizes / sizes.mean(axis=1, keepdims=True))
            yield f"{name}, sparse", panel._replace(values=events.astype(float))


def _searches(panel: Wide, target: int, random: np.random.Generator) -> list[bool]:
    own, others, spec = panel.values[target], np.delete(panel.values, target, axis=0), panel.spec
    state, longest = panel.state("target", own), LONGEST_LEADS[spec.grid.frequency]
    frame = gather([state], [panel.start + int(np.flatnonzero(~np.isnan(own))[-1])], spec)
    real = [panel.state(str(at), values) for at, values in enumerate(others)]

    leads = {f"leader {share}": int(random.integers(1, longest + 1)) for share in SHARES}
    hosts = others[random.choice(np.flatnonzero(_changes(others) >= FEWEST_VALUES), len(SHARES))]
    leaders = [
        panel.state(name, _mixed(own, host, share, random), -leads[name])
        for name, host, share in zip(leads, hosts, SHARES, strict=True)
    ]
    found = {relation.name: relation.lead for relation in related_series(frame, real + leaders).found}

    turns = random.integers(2 * longest + 1, len(own) - 2 * longest, len(others))
    at_random = [panel.state(str(at), np.roll(values, turns[at])) for at, values in enumerate(others)]
    years = np.round(random.choice([-1, 1], len(others)) * spec.cycles[-1].length).astype(int).tolist()
    by_years = [panel.state(str(at), values, years[at]) for at, values in enumerate(others)]
    any_found = [bool(related_series(frame, strangers).found) for strangers in (at_random, by_years)]
    return [*(found.get(name) == lead for name, lead in leads.items()), *any_found, bool(found.keys() - leads.keys())]


def _mixed(own: Floats, host: Floats, share: float, random: np.random.Generator) -> Floats:
    """Another real series, moved in time, with so much of `own` multiplied in that it makes `share` of the changes."""
    host = np.roll(np.resize(host[~np.isnan(host)], len(own)), random.integers(len(own) // 4, 3 * len(own) // 4))
    mine, theirs = (np.arcsinh(10 * values / np.nanmean(np.abs(values))) for values in (own, host))
    size, their_size = np.nanstd(np.diff(mine)), np.nanstd(np.diff(theirs + 0 * mine))
    return np.asarray(np.sinh(share**0.5 * mine + (1 - share) ** 0.5 * theirs * size / max(their_size, 1e-9)))


def _changes(values: Floats) -> Floats:
    return np.asarray((np.abs(np.diff(values, axis=1)) > 0).sum(axis=1))


def against_many(_: bool) -> Iterator[str]:
    """The others are real series, each moved in time and given noise of its own, and one planted leader."""
    yield header("Panel", "Series", "Periods", "CPU seconds", "Found")
    for file in "social/github_stars.csv", "social/wikipedia_daily.csv":
        panel, random = Wide.read(file, (CHOSEN_ON | SCORED_ON)[file]), np.random.default_rng(0)
        own, *others = panel.values[np.argsort(-_changes(panel.values), kind="stable")][:1000]
        states = [panel.state("leader", _mixed(own, others[0], SHARES[0], random), -3)]
        for at in range(99_999):
            moved = np.roll(others[at % len(others)], random.integers(50, len(own) - 50))
            states.append(panel.state(str(at), moved * random.uniform(0.95, 1.05, len(own))))
        began = time.process_time()
        frame = gather([panel.state("target", own)], [panel.start + len(own) - 1], panel.spec)
        found = ", ".join(f"{one.name} at {one.lead}" for one in related_series(frame, states).found)
        seconds = f"{time.process_time() - began:.1f}"
        yield row([file[7:-4], f"{len(states):,}", f"{len(own)} {panel.spec.grid.frequency}s", seconds, found])


if __name__ == "__main__":
    run(__doc__, {"quality": planted_and_shifted, "scale": against_many})
