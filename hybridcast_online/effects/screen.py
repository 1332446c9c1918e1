"""A cheap first look for the occasions that may matter to a series. Most series have none, and end here."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hybridcast_online.arrays import Floats, Ints, Mask
from hybridcast_online.effects import occasions
from hybridcast_online.effects.evidence import BARS, LEAST_NOISE
from hybridcast_online.effects.occasions import Occasion
from hybridcast_online.effects.profiles import Profile, holiday_weights, label_shifts, period_edges
from hybridcast_online.effects.residuals import CLIPPED, Filter, above_level, noise
from hybridcast_online.effects.weekday_cycles import passed_weekdays
from hybridcast_online.series.periods import Grid

# Months cannot tell the other holidays from these, or from the season.
IN_MONTHS = {"easter", "carnival", "ramadan", "eid_al_fitr", "eid_al_adha", "lunar_new_year", "mid_autumn", "diwali"}
PASSING = 0.75  # The share of its bar that a rough profile must reach,
PASSING_CLIPPED = 0.55  # and the share with every residual clipped, so that one burst cannot pass.
PASSING_DATE = 3.8  # Standard errors, clipped likewise.


class Probes(NamedTuple):
    """A few rough profiles of each occasion, for one filter and one span of periods."""

    filter: Filter
    occasions: list[Occasion]  # Of each probe.
    weights: Floats  # (probes, periods)
    squares: Floats  # (probes,): the sum of the squares of the filtered weights,
    products: Floats  # and that of the products of neighbours.
    evidence: Floats  # (probes,): what its occasion needs,
    size: Floats  # and likewise.

    def passed(self, residuals: Floats, series_filter: Filter) -> Iterator[tuple[int, float]]:
        """Yield each probe that a series' residuals follow, and by how many standard errors."""
        scale = max(noise(residuals[series_filter.seen]) / series_filter.noise_kept(), LEAST_NOISE)
        persistence = series_filter.persistence
        lengths = np.sqrt(np.maximum((1 + persistence**2) * self.squares - 2 * persistence * self.products, 0.02))
        strengths = np.abs(self.weights @ series_filter.transposed(residuals / scale)) / lengths
        passing = (strengths > PASSING * self.evidence) & (strengths * scale / lengths > PASSING * self.size)
        if len(rows := np.flatnonzero(passing)):
            clipped = series_filter.transposed((residuals / scale).clip(-CLIPPED, CLIPPED))
            rows = rows[np.abs(self.weights[rows] @ clipped) > PASSING_CLIPPED * (self.evidence * lengths)[rows]]
            yield from zip(rows.tolist(), strengths[rows].tolist(), strict=True)


@lru_cache(maxsize=32)
def probes_for(grid: Grid, first: int, count: int, countries: tuple[str, ...]) -> tuple[Probes, Probes]:
    """For `count` periods from `first`: the probes for a filter without a season, and those for one with a season."""
    edges = period_edges(grid, first, first + count) // 24
    start, end = int(edges[0]), int(edges[-1])
    world: Sequence[Occasion] = occasions.WORLD if end - start > 365 else ()
    others = []
    if grid.frequency in ("day", "week"):
        others = [occasion for occasion in world if occasion.kind == "floating"]
        others += occasions.public_holidays(countries, start, end)
        others += occasions.MONTHLY if grid.frequency == "day" else ()
    else:
        world = tuple(occasion for occasion in world if occasion.key in IN_MONTHS)
    moving = [occasion for occasion in world if occasion.kind == "moving"]
    return _probes(others, edges, grid, seasonal=False), _probes(moving, edges, grid, seasonal=True)


def _probes(chosen: Sequence[Occasion], edges: Ints, grid: Grid, seasonal: bool) -> Probes:
    count = len(edges) - 1
    rows, owners = [np.empty((0, count))], list[Occasion]()
    for occasion in chosen:
        shapes = {(0, 1, 0, 0), (0, occasion.length, 0, 0)}
        shapes |= {(-1, 1, 8, 2), (0, occasion.length, 3, 5)} if occasion.kind == "moving" else set()
        profiles = tuple(Profile(shift + late, *rest) for late in label_shifts(grid) for shift, *rest in sorted(shapes))
        rows.append(holiday_weights(profiles, occasion.days(int(edges[0]), int(edges[-1])), edges, grid.frequency))
        owners += [occasion] * len(profiles)
    weights, probe_filter = np.vstack(rows), Filter.of(np.ones(count, bool), edges, grid, seasonal)
    filtered = probe_filter(weights) if owners else weights
    squares, products = (filtered**2).sum(axis=1), (filtered[:, 1:] * filtered[:, :-1]).sum(axis=1)
    bars = [BARS[occasion.kind] for occasion in owners]
    evidence, size = np.array([(bar.evidence, bar.size) for bar in bars]).reshape(-1, 2).T
    return Probes(probe_filter, owners, weights, squares, products, evidence, size)


def passed_days(logs: Floats, pattern: Floats, seen: Mask, first_day: int) -> Iterator[tuple[Occasion, float]]:
    """Yield the occasions on which a daily series stands out from the month around them, and by how much.

    `pattern` (periods,) is the weekly pattern, which has been taken out of `logs`.
    """
    gaps = above_level(logs, seen, 29)
    scale = max(noise(gaps[seen]), LEAST_NOISE)
    yield from _passed_dates(gaps / scale, seen, first_day)
    yield from passed_weekdays(gaps / scale, pattern / scale, seen, first_day)


def _passed_dates(gaps: Floats, seen: Mask, first_day: int) -> Iterator[tuple[Occasion, float]]:
    """The dates of the year that stand out in most years. `gaps` are in standard deviations."""
    days = np.datetime64("0001-01-01") + np.arange(first_day, first_day + len(gaps))
    months = days.astype("datetime64[M]")
    places = months.astype(np.int64) % 12 * 31 + (days - months).astype(np.int64)
    roots = np.sqrt(np.maximum(np.bincount(places, seen), 1))
    clipped, whole = (np.abs(np.bincount(places, part)) / roots for part in (gaps.clip(-CLIPPED, CLIPPED), gaps))
    for place in np.flatnonzero(clipped > PASSING_DATE).tolist():
        if (month_and_day := (place // 31 + 1, place % 31 + 1)) != (2, 29):
            yield occasions.yearly_date(*month_and_day), float(whole[place])
