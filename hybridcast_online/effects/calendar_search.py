"""Finding the holidays and dates that matter to one series, by matching pursuit (Mallat and Zhang, 1993).

    log(value + offset) = level + season + sum over effects of size * weights + noise

1. `screen.py` correlates many series at once with a few rough profiles of every occasion.
2. Each occasion that passes gets the best of many profiles, and is kept only if `evidence.py` bears it out.
3. The strongest is taken out of the series, and the search repeats. An occasion may be found twice, as with a build-up
   before Easter and a lull after it.

A moving holiday must explain what no fixed season can: how the years differ. A floating one moves too little for that,
so it must instead fit about as well as every fixed date near it. An occasion such as every other Thursday is
measured against the other Thursdays, as `weekday_cycles.py` explains.
"""

import math
import statistics
from collections.abc import Sequence
from datetime import date
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from hybridcast_online.arrays import Floats, Ints
from hybridcast_online.effects import occasions
from hybridcast_online.effects.evidence import BARS, PER_YEAR, Measured, measure
from hybridcast_online.effects.occasions import Occasion
from hybridcast_online.effects.profiles import (
    Profile,
    curved,
    holiday_weights,
    label_shifts,
    nearest_date,
    period_edges,
)
from hybridcast_online.effects.residuals import Filter, above_level, without_short_cycle
from hybridcast_online.effects.screen import Sample, screened
from hybridcast_online.effects.weekday_cycles import weekday_bias
from hybridcast_online.series.periods import Grid
from hybridcast_online.series.state import Effect

MOST_EFFECTS = {"day": 40, "week": 8, "month": 3, "quarter": 1}
MOST_CONFIRMED = 3  # Occasions that are fitted in full in each round.
MOST_REFUSED = {"day": 30, "week": 6, "month": 3, "quarter": 3}  # The search ends after so many, which bounds its time.
LEAST_PRECISION = 0.3  # With less, the date has hardly crossed from one period into another, and a size is a guess.
RIVAL_DAYS = 9  # How far from a floating holiday its rival dates lie.
RIVAL_LEAD = 4.0  # The squared standard errors by which a rival may fit better, by chance,
RIVAL_SHARE = 0.03  # and the share of the holiday's own gain.
PREFERENCE = 1.03  # An occasion must gain this many times as much as one before it in the list, to be taken instead.


class _Fit(NamedTuple):
    effect: Effect
    gain: float  # How much it lowers the sum of the squared residuals.
    logs: Floats  # (periods,)


def find_calendars(samples: Sequence[Sample], grid: Grid, countries: tuple[str, ...]) -> list[list[Effect]]:
    """The effects in each of these series, which end in the same period. All take each round together."""
    found: list[list[Effect]] = [[] for _ in samples]
    refused: list[set[Occasion]] = [set() for _ in samples]
    left = dict(enumerate(samples))
    while left:
        searched, left = left, {}
        for (row, sample), passed in zip(
            searched.items(), screened([*searched.values()], grid, countries), strict=True
        ):
            candidates = [occasion for occasion in passed if occasion not in refused[row]]
            if candidates and (fit := _Round(sample, grid, found[row]).strongest(candidates, refused[row])):
                found[row].append(fit.effect)
                if len(found[row]) < MOST_EFFECTS[grid.frequency]:
                    left[row] = sample._replace(logs=(sample.logs - fit.logs) * sample.seen)
    return found


class _Round:
    """The search for one more effect in a series from which those that were `found` have been taken out."""

    def __init__(self, sample: Sample, grid: Grid, found: Sequence[Effect]) -> None:
        self._seen, self._grid, self._found = sample.seen, grid, {effect.key for effect in found}
        self._edges = period_edges(grid, sample.first, sample.first + len(sample.logs)) // 24
        # The weekly pattern is estimated anew, since an effect that has just been taken out may have distorted it.
        self._logs = without_short_cycle(sample.logs, sample.seen, grid)
        # Without a season and with one, so that whether an occasion is a moving one is the index.
        filters = (Filter.of(sample.seen, self._edges, grid, seasonal) for seasonal in (False, True))
        self._filters, self._residuals = zip(*(one.fitted_to(self._logs) for one in filters), strict=True)
        self._gaps = self._above_level(self._logs)

    def strongest(self, candidates: list[Occasion], refused: set[Occasion]) -> _Fit | None:
        """The best of the first few `candidates` that are borne out. Those that are not are added to `refused`."""
        best = None
        while candidates and not best and len(refused) < MOST_REFUSED[self._grid.frequency]:
            for occasion in sorted(candidates[:MOST_CONFIRMED], key=_precedence):
                if (fit := self._confirmed(occasion)) is None:
                    refused.add(occasion)
                elif best is None or fit.gain > PREFERENCE * best.gain:
                    best = fit
            candidates = candidates[MOST_CONFIRMED:]
        return best

    def _confirmed(self, occasion: Occasion) -> _Fit | None:
        """Fit the occasion's best profile, and return it if the past bears it out."""
        moving, again = occasion.kind == "moving", occasion.key in self._found
        series_filter, residuals = self._filters[moving], self._residuals[moving]
        dates = occasion.days(int(self._edges[0]), int(self._edges[-1]))
        profiles = _profiles(occasion.kind, occasion.length, self._grid, again)
        plain = holiday_weights(profiles, dates, self._edges, self._grid.frequency)
        bias = weekday_bias(occasion, self._logs, self._seen, int(self._edges[0]))
        if bias.any():
            residuals = residuals - series_filter(bias)
        curvature = self._curvature(plain, self._above_level(self._logs - bias) if bias.any() else self._gaps)
        choices = curved(plain, curvature)
        gains = _gains(choices, residuals, series_filter)
        best, owners = int(np.argmax(gains)), nearest_date(dates, self._edges)

        measured = measure(choices[best], owners, residuals, series_filter)
        if measured is None or not measured.clears(BARS[occasion.kind]):
            return None
        if occasion.weekday is not None and measured.has_lapsed():
            return None
        if moving and not self._repeats(choices[best], owners, measured):
            return None
        if occasion.kind == "floating" and not again:
            allowed = (1 + RIVAL_SHARE) * gains[best] + RIVAL_LEAD * measured.noise**2
            if self._best_rival(dates, curvature) > allowed:
                return None
        size, uncertainty = measured.next_size(PER_YEAR.get(occasion.kind, 1))
        # Occasions are compared without the season, which would hide most of a floating holiday's gain.
        logs = size * choices[best]
        explained = self._filters[False](logs + bias)
        gain = float(explained @ (2 * self._residuals[False] - explained))
        return _Fit(Effect(occasion.key, size, uncertainty, curvature, *profiles[best]), gain, logs)

    def _above_level(self, logs: Floats) -> Floats:
        return above_level(logs, self._seen, 2 * self._filters[False].width + 1)

    def _curvature(self, choices: Floats, gaps: Floats) -> float:
        """The rough size of the peak as a share of the level, from the periods that have most of the best choice."""
        weights = self._seen * choices[np.argmax((choices @ gaps) ** 2 / (choices**2 @ self._seen + 1e-9))]
        if not weights.any():
            return 0.0
        height = statistics.median(gaps[weights > 0.7 * weights.max()].tolist())
        return round(math.expm1(min(max(height, -2.3), 3.5)), 2)

    def _repeats(self, weights: Floats, owners: Ints, measured: Measured) -> bool:
        """Whether a moving holiday shows without its strongest year, which has also shaped the season.

        Two years leave no season to compare with, so each must then stand out clearly by itself.
        """
        sign, bar = np.sign(measured.sizes @ measured.precisions), BARS["moving"]
        if len(measured.sizes) == 2:
            plain = measure(weights, owners, self._residuals[False], self._filters[False])
            if plain is None or self._grid.frequency not in ("day", "week"):
                return False
            return bool((sign * plain.sizes * np.sqrt(plain.precisions) > bar.without_strongest * plain.noise).all())
        rest = Filter.of(self._seen & ~measured.strongest, self._edges, self._grid, seasonal=True)
        rest = rest._replace(persistence=self._filters[True].persistence)
        filtered = rest(weights)
        precision = float(filtered @ filtered)
        evidence = sign * float(filtered @ rest(self._logs)) / (measured.noise * math.sqrt(precision + 1e-9))
        return bool(precision > LEAST_PRECISION and evidence > bar.without_strongest)

    def _best_rival(self, dates: Ints, curvature: float) -> float:
        """The greatest gain of any fixed date near a floating holiday."""
        years = [date.fromordinal(day + 1).year for day in dates.tolist()]
        usual = np.array([date(year, 3, 1).toordinal() - 1 for year in years])  # After any leap day.
        usual += round(float((dates - usual).mean()))
        choices = holiday_weights(_rival_profiles(self._grid), usual, self._edges, self._grid.frequency)
        return float(_gains(curved(choices, curvature), self._residuals[False], self._filters[False]).max())


def _precedence(occasion: Occasion) -> int:
    return occasions.WORLD.index(occasion) if occasion in occasions.WORLD else len(occasions.WORLD)


def _gains(choices: Floats, residuals: Floats, series_filter: Filter) -> Floats:
    """(profiles,): by how much each profile, at its best size, lowers the sum of the squared residuals."""
    filtered = series_filter(choices)
    return np.asarray((filtered @ residuals) ** 2 / (np.einsum("ij,ij->i", filtered, filtered) + 1e-6))


@cache
def _profiles(kind: str, length: int, grid: Grid, again: bool) -> tuple[Profile, ...]:
    """The profiles to choose from, simplest first. An occasion that is fitted `again` may lie further from its date."""
    daily = grid.frequency == "day"
    shifts: Sequence[int] = (0,)
    rises: Sequence[int] = (0, 1, 2, 4, 7, 11, 18) if daily else (0, 2, 4, 7, 11)
    falls: Sequence[int] = (0, 1, 2, 5) if daily else (0, 2)
    if kind in PER_YEAR:
        rises = (0, 1, 2)
    elif kind == "moving":
        shifts, rises, falls = (0, -1, -2, 1) if daily else (0, -1, 1, -3), (0, 2, 4, 7, 11, 18), (0, 2, 5, 10)
    profiles = [Profile(*values) for values in product(shifts, sorted({1, length}), rises, falls)]
    if again and kind in ("moving", "floating"):
        days = range(-7, 8) if daily else (-21, -14, -7, 7, 14)
        profiles += [Profile(day, 1, 0, 0) for day in days] + [Profile(day, 7, 0, 0) for day in (-13, -6, 1, length)]
    return tuple(profile._replace(shift=profile.shift + late) for late in label_shifts(grid) for profile in profiles)


@cache
def _rival_profiles(grid: Grid) -> tuple[Profile, ...]:
    shifts = range(-RIVAL_DAYS, RIVAL_DAYS + label_shifts(grid)[-1] + 1)
    shapes = (1, 0, 0), (1, 3, 0), (1, 7, 1), (1, 11, 2), (1, 2, 2), (1, 5, 5), (1, 0, 5), (7, 0, 0), (1, 11, 11)
    return tuple(Profile(shift, *shape) for shift in shifts for shape in shapes)
