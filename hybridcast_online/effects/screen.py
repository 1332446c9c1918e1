"""A cheap first look for the occasions that may matter to a series. Most series have none, and end here."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hybridcast_online.arrays import Floats, Ints, Mask, places_of
from hybridcast_online.effects import occasions
from hybridcast_online.effects.evidence import BARS, LEAST_NOISE
from hybridcast_online.effects.occasions import Occasion
from hybridcast_online.effects.profiles import Profile, holiday_weights, label_shifts, period_edges
from hybridcast_online.effects.residuals import CLIPPED, Filter, above_level, noise, noises, without_short_cycle
from hybridcast_online.effects.weekday_cycles import passed_weekdays
from hybridcast_online.series.periods import Grid

SEARCHED = {"day": 6 * 365, "week": 6 * 52, "month": 12 * 12, "quarter": 16 * 4}  # The latest periods, at most.
# Months cannot tell the other holidays from these, or from the season.
IN_MONTHS = {"easter", "carnival", "ramadan", "eid_al_fitr", "eid_al_adha", "lunar_new_year", "mid_autumn", "diwali"}
PASSING = 0.75  # The share of its bar that a rough profile must reach,
PASSING_CLIPPED = 0.55  # and the share with every residual clipped, so that one burst cannot pass.
PASSING_DATE = 3.8  # Standard errors, clipped likewise.


class Sample(NamedTuple):
    """The part of one series that is searched."""

    logs: Floats  # (periods,): 0 where not `seen`.
    seen: Mask
    first: int


class _Probes(NamedTuple):
    """A few rough profiles of each occasion, for one filter."""

    occasions: list[Occasion]  # Of each probe.
    weights: Floats  # (probes, periods)
    evidence: Floats  # (probes,): what its occasion needs,
    size: Floats  # and likewise.


def screened(samples: Sequence[Sample], grid: Grid, countries: tuple[str, ...]) -> list[list[Occasion]]:
    """For series that end in the same period: the occasions that each one's residuals follow, strongest first."""
    counts, strengths = [len(sample.logs) for sample in samples], [dict[Occasion, float]() for _ in samples]
    end, width = samples[0].first + counts[0], max(counts)
    logs, seen = np.zeros((len(samples), width)), np.zeros((len(samples), width), bool)
    for row, (sample, count) in enumerate(zip(samples, counts, strict=True)):
        logs[row, -count:], seen[row, -count:] = without_short_cycle(sample.logs, sample.seen, grid), sample.seen
    edges = period_edges(grid, end - width, end) // 24

    for seasonal in False, True:
        if (probes := _probes(grid, end, countries, seasonal)).occasions:
            norms = np.array([_norms(grid, end, count, countries, seasonal) for count in counts])
            series_filter, residuals = Filter.of(seen, edges, grid, seasonal).fitted_to(logs)
            for row, probe, strength in _passed(probes, norms, residuals, series_filter):
                occasion = probes.occasions[probe]
                strengths[row][occasion] = max(strength, strengths[row].get(occasion, 0))
    if grid.frequency == "day":
        for own, sample, count, row_logs in zip(strengths, samples, counts, logs, strict=True):
            even = row_logs[-count:]
            own.update(_passed_days(even, sample.logs - even, sample.seen, int(edges[-1 - count])))
    return [sorted(own, key=own.__getitem__, reverse=True) for own in strengths]


def _passed(probes: _Probes, norms: Floats, residuals: Floats, filters: Filter) -> Iterator[tuple[int, int, float]]:
    """Yield each series with each probe that its residuals follow, and by how many standard errors."""
    scale = np.maximum(noises(residuals, filters.seen) / filters.noise_kept(), LEAST_NOISE)
    weights, persistence, residuals = probes.weights[:, -residuals.shape[1] :].T, filters.persistence, residuals / scale
    lengths = np.sqrt(np.maximum((1 + persistence**2) * norms[:, 0] - 2 * persistence * norms[:, 1], 0.02))
    strengths = np.abs(filters.transposed(residuals) @ weights) / lengths
    passing = (strengths > PASSING * probes.evidence) & (strengths * scale / lengths > PASSING * probes.size)
    if passing.any():
        clipped = filters.transposed(residuals.clip(-CLIPPED, CLIPPED))
        passing &= np.abs(clipped @ weights) > PASSING_CLIPPED * probes.evidence * lengths
    rows, columns = places_of(passing)
    # Two occasions can have the same probe. Unrounded, the other series in the product would decide their order.
    return zip(rows.tolist(), columns.tolist(), strengths[rows, columns].round(7).tolist(), strict=True)


def _occasions(edges: Ints, grid: Grid, countries: tuple[str, ...], seasonal: bool) -> list[Occasion]:
    """Those that are looked for in these periods. The moving ones are measured beside a season, and the others not."""
    start, end = int(edges[0]), int(edges[-1])
    world, is_fine = occasions.WORLD if end - start > 365 else (), grid.frequency in ("day", "week")
    if seasonal:
        return [one for one in world if one.kind == "moving" and (is_fine or one.key in IN_MONTHS)]
    if not is_fine:
        return []
    floating = [one for one in world if one.kind == "floating"]
    monthly = occasions.MONTHLY if grid.frequency == "day" else ()
    return [*floating, *occasions.public_holidays(countries, start, end), *monthly]


@lru_cache(maxsize=32)
def _probes(grid: Grid, end: int, countries: tuple[str, ...], seasonal: bool) -> _Probes:
    """For the longest span that is searched before the period `end`. A shorter series reads its last periods."""
    count = SEARCHED[grid.frequency]
    edges = period_edges(grid, end - count, end) // 24
    rows, owners = [np.empty((0, count))], list[Occasion]()
    for occasion in _occasions(edges, grid, countries, seasonal):
        shapes = {(0, 1, 0, 0), (0, occasion.length, 0, 0)}
        shapes |= {(-1, 1, 8, 2), (0, occasion.length, 3, 5)} if occasion.kind == "moving" else set()
        profiles = tuple(Profile(shift + late, *rest) for late in label_shifts(grid) for shift, *rest in sorted(shapes))
        rows.append(holiday_weights(profiles, occasion.days(int(edges[0]), int(edges[-1])), edges, grid.frequency))
        owners += [occasion] * len(profiles)
    bars = [BARS[occasion.kind] for occasion in owners]
    evidence, size = np.array([(bar.evidence, bar.size) for bar in bars]).reshape(-1, 2).T
    return _Probes(owners, np.vstack(rows), evidence, size)


@lru_cache(maxsize=1024)
def _norms(grid: Grid, end: int, count: int, countries: tuple[str, ...], seasonal: bool) -> Floats:
    """(2, probes): the sum of the squares of the filtered weights, and that of the products of neighbours.

    They are for the last `count` periods, and NaN for an occasion that is not looked for there, which so cannot pass.
    """
    probes, edges = _probes(grid, end, countries, seasonal), period_edges(grid, end - count, end) // 24
    filtered = Filter.of(np.ones(count, bool), edges, grid, seasonal)(probes.weights[:, -count:])
    norms = [np.einsum("pt,pt->p", filtered, filtered), np.einsum("pt,pt->p", filtered[:, 1:], filtered[:, :-1])]
    wanted = {occasion.key for occasion in _occasions(edges, grid, countries, seasonal)}
    return np.where([occasion.key in wanted for occasion in probes.occasions], norms, np.nan)


def _passed_days(logs: Floats, pattern: Floats, seen: Mask, first_day: int) -> Iterator[tuple[Occasion, float]]:
    """Yield the occasions on which a daily series stands out from the month around them, and by how much.

    `pattern` (periods,) is the weekly pattern, which has been taken out of `logs`.
    """
    gaps = above_level(logs, seen, 29)
    scale = max(noise(gaps[seen]), LEAST_NOISE)
    yield from _passed_dates(gaps / scale, seen, first_day)
    yield from passed_weekdays(gaps / scale, pattern / scale, seen, first_day)


def _passed_dates(gaps: Floats, seen: Mask, first_day: int) -> Iterator[tuple[Occasion, float]]:
    """The dates of the year that stand out in most years. `gaps` are in standard deviations."""
    places = _places_in_year(first_day, len(gaps))
    roots = np.sqrt(np.maximum(np.bincount(places, seen), 1))
    clipped, whole = (np.abs(np.bincount(places, part)) / roots for part in (gaps.clip(-CLIPPED, CLIPPED), gaps))
    for place in np.flatnonzero(clipped > PASSING_DATE).tolist():
        if (month_and_day := (place // 31 + 1, place % 31 + 1)) != (2, 29):
            yield occasions.yearly_date(*month_and_day), float(whole[place])


@lru_cache(maxsize=32)
def _places_in_year(first_day: int, count: int) -> Ints:
    """Each day's place in a year of twelve months of 31 days."""
    days = np.datetime64("0001-01-01") + np.arange(first_day, first_day + count)
    months = days.astype("datetime64[M]")
    return np.asarray(months.astype(np.int64) % 12 * 31 + (days - months).astype(np.int64))
