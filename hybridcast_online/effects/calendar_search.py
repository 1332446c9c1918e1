"""Finding the holidays and dates that matter to one series, by matching pursuit (Mallat and Zhang, 1993).

    log(value + offset) = level + season + sum over effects of size * weights + noise

1. `screen.py` correlates the series with a few rough profiles of every occasion.
2. Each occasion that passes gets the best of many profiles, and is kept only if `evidence.py` bears it out.
3. The strongest is taken out of the series, and the search repeats. An occasion may be found twice, as with a build-up
   before Easter and a lull after it.

A moving holiday must explain what no fixed season can: how the years differ. A floating one moves too little for that,
so it must instead fit about as well as every fixed date near it. An occasion such as every other Thursday is
measured against the other Thursdays, as `weekday_cycles.py` explains.
"""

import math
from collections.abc import Sequence
from datetime import date
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from hybridcast_online.arrays import Floats, Ints, Mask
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
from hybridcast_online.effects.screen import passed_days, probes_for
from hybridcast_online.effects.weekday_cycles import weekday_bias
from hybridcast_online.series.periods import Grid
from hybridcast_online.series.state import Effect

YEARS_SEARCHED = {"day": 6, "week": 6, "month": 12, "quarter": 16}
MOST_EFFECTS = {"day": 40, "week": 8, "month": 3, "quarter": 1}
MOST_CONFIRMED = 3  # Occasions that are fitted in full in each round.
MOST_REFUSED = {"day": 30, "week": 6, "month": 3, "quarter": 3}  # The search ends after so many, which bounds its time.
LEAST_PRECISION = 0.3  # With less, the date has hardly crossed from one period into another, and a size is a guess.
RIVAL_DAYS = 9  # How far from a floating holiday its rival dates lie.
RIVAL_LEAD = 4.0  # The squared standard errors by which a rival may fit better, by chance,
RIVAL_SHARE = 0.03  # and the share of the holiday's own gain.
PREFERENCE = 1.03  # An occasion must gain this many times as much as one before it in the list, to be taken instead.


class _Fit(NamedTuple):
    occasion: Occasion
    effect: Effect
    gain: float  # How much it lowers the sum of the squared residuals.
    logs: Floats  # (periods,)


def find_calendar(logs: Floats, seen: Mask, first: int, grid: Grid, countries: tuple[str, ...]) -> list[Effect]:
    """The effects in `logs` (periods,), which start at the period `first` and count only where `seen`."""
    search, found = _Search(logs, seen, first, grid, countries), list[Effect]()
    while len(found) < MOST_EFFECTS[grid.frequency] and (fit := search.strongest()):
        found.append(fit.effect)
        search.take_out(fit)
    return found


class _Search:
    """Its two filters, without a season and with one, are indexed by whether an occasion is a moving one."""

    def __init__(self, logs: Floats, seen: Mask, first: int, grid: Grid, countries: tuple[str, ...]) -> None:
        self._seen, self._grid = seen, grid
        self._edges = period_edges(grid, first, first + len(logs)) // 24
        self._probes = probes_for(grid, first, len(logs), countries)
        self._refused: set[Occasion] = set()
        self._found: set[Occasion] = set()
        self._look_at(logs)

    def _look_at(self, logs: Floats) -> None:
        """The weekly pattern is estimated anew, since an effect that has just been taken out may have distorted it."""
        self._with_pattern, self._logs = logs, without_short_cycle(logs, self._seen, self._grid)
        fitted = [probes.filter._replace(seen=self._seen).fitted_to(self._logs) for probes in self._probes]
        self._filters, self._residuals = zip(*fitted, strict=True)

    def take_out(self, fit: _Fit) -> None:
        self._found.add(fit.occasion)
        self._look_at((self._with_pattern - fit.logs) * self._seen)

    def strongest(self) -> _Fit | None:
        candidates, best = self._screened(), None
        while candidates and not best and len(self._refused) < MOST_REFUSED[self._grid.frequency]:
            for occasion in sorted(candidates[:MOST_CONFIRMED], key=_precedence):
                if (fit := self._confirmed(occasion)) is None:
                    self._refused.add(occasion)
                elif best is None or fit.gain > PREFERENCE * best.gain:
                    best = fit
            del candidates[:MOST_CONFIRMED]
        return best

    def _screened(self) -> list[Occasion]:
        """The occasions that pass the screen and have not been refused, strongest first."""
        strengths: dict[Occasion, float] = {}
        for probes, series_filter, residuals in zip(self._probes, self._filters, self._residuals, strict=True):
            for row, strength in probes.passed(residuals, series_filter):
                strengths[probes.occasions[row]] = max(strength, strengths.get(probes.occasions[row], 0))
        if self._grid.frequency == "day":
            pattern = self._with_pattern - self._logs
            strengths.update(passed_days(self._logs, pattern, self._seen, int(self._edges[0])))
        ranked = sorted(strengths, key=lambda occasion: -strengths[occasion])
        return [occasion for occasion in ranked if occasion not in self._refused]

    def _confirmed(self, occasion: Occasion) -> _Fit | None:
        """Fit the occasion's best profile, and return it if the past bears it out."""
        moving, again = occasion.kind == "moving", occasion in self._found
        series_filter, residuals = self._filters[moving], self._residuals[moving]
        dates = occasion.days(int(self._edges[0]), int(self._edges[-1]))
        profiles = _profiles(occasion.kind, occasion.length, self._grid, again)
        plain = holiday_weights(profiles, dates, self._edges, self._grid.frequency)
        bias = weekday_bias(occasion, self._logs, self._seen, int(self._edges[0]))
        if bias.any():
            residuals = residuals - series_filter(bias)
        curvature = self._curvature(plain, self._logs - bias)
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
        return _Fit(occasion, Effect(occasion.key, size, uncertainty, curvature, *profiles[best]), gain, logs)

    def _curvature(self, choices: Floats, logs: Floats) -> float:
        """The rough size of the peak as a share of the level, from the periods that have most of the best choice."""
        gaps = above_level(logs, self._seen, 2 * self._filters[False].width + 1)
        weights = self._seen * choices[np.argmax((choices @ gaps) ** 2 / (choices**2 @ self._seen + 1e-9))]
        if not weights.any():
            return 0.0
        height = float(np.median(gaps[weights > 0.7 * weights.max()]))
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
        rest = self._filters[True]._replace(seen=self._seen & ~measured.strongest)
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
