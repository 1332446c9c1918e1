"""What is being forecast: on which grid, with what seasons, how far ahead and from how much history."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import inf
from typing import NamedTuple, Self

from hybridcast_online.arrays import LARGEST_VALUE
from hybridcast_online.errors import HybridcastError, quoted
from hybridcast_online.series.periods import Grid

LONGEST_HORIZON = 1000
LONGEST_WINDOW = 10_000
DETAILED_CYCLES = 4


class Cycle(NamedTuple):
    length: float
    harmonics: int


class _Defaults(NamedTuple):
    year: int
    horizon: int
    window: int
    refit_interval: int
    cycles: tuple[Cycle, ...]


_DEFAULTS = {
    "hour": _Defaults(8760, 48, 1344, 48, (Cycle(24, 11), Cycle(168, 6))),
    "day": _Defaults(365, 365, 1461, 28, (Cycle(7, 3), Cycle(365.25, 10))),
    "week": _Defaults(52, 52, 520, 13, (Cycle(52.18, 12),)),
    "month": _Defaults(12, 12, 240, 3, (Cycle(12, 6),)),
    "quarter": _Defaults(4, 4, 120, 2, (Cycle(4, 2),)),
    "year": _Defaults(1, 3, 100, 1, ()),
}


@dataclass(frozen=True)
class Spec:
    """`horizon`, `season` and `window` (the history kept per series) count periods. Season 1 is none.

    `holidays` are the countries whose public holidays may matter, and `bounds` the least and the greatest forecast.
    """

    grid: Grid
    horizon: int
    season: int
    window: int
    holidays: tuple[str, ...] = ()
    bounds: tuple[float, float] | None = None

    @classmethod
    def of(cls, grid: Grid, horizon: int | None = None, season: int | None = None, window: int | None = None) -> Self:
        """Fill in the frequency's defaults."""
        defaults = _DEFAULTS[grid.frequency]
        if season is None:
            season = _usual_season(grid)
        return cls(
            grid,
            defaults.horizon if horizon is None else horizon,
            season,
            max(defaults.window, 4 * season) if window is None else window,
        )

    def __post_init__(self) -> None:
        windows = max(2 * self.warm_up, 3 * self.refit_interval), LONGEST_WINDOW
        for name, low, high in ("horizon", 1, LONGEST_HORIZON), ("season", 1, 1000), ("window", *windows):
            value = getattr(self, name)
            if not isinstance(value, int) or not low <= value <= high:
                raise HybridcastError(f"The {name} must be a whole number from {low} to {high}, not {value!r}.")

    @cached_property
    def year(self) -> int:
        """How many periods back "a year earlier" is."""
        return _DEFAULTS[self.grid.frequency].year

    def as_weekly(self, per_year: float) -> float:
        """Convert a yearly rate of alarms to that of a weekly series with the same rate per period.

        The rate is unchanged for periods longer than a week.
        """
        return per_year * min(1, 52 / self.year)

    @cached_property
    def growth_span(self) -> int:
        """How many forecast periods growth is measured over."""
        return min(self.horizon, self.year)

    @cached_property
    def warm_up(self) -> int:
        """How many values a series needs before a model with `needs_warm_up` serves it."""
        return max(self.season, 8)

    @cached_property
    def unwatched(self) -> int:
        """How many values must come before one can be called unusual. For hours, the first weekend would be a drop."""
        return self.full_history if self.grid.frequency == "hour" else self.warm_up

    @cached_property
    def full_history(self) -> int:
        """How many values it takes to see the longest cycle. With fewer, a history is flagged as short."""
        longest = max((int(cycle.length) for cycle in self.cycles), default=0)
        return max(self.warm_up, min(longest, self.window // 2))

    @cached_property
    def short_cycle(self) -> int:
        """The periods of the cycle within the longest: 7 for days, 24 for hours, and 1 where there is none."""
        return self.season if len(self.cycles) > 1 else 1

    @cached_property
    def context(self) -> int:
        """How many of the latest periods a corrector sees."""
        return min(2 * max(self.season, self.horizon, 8), self.window)

    @cached_property
    def lookback(self) -> int:
        """How many periods a network sees at most: the context, or two of the longest cycle if that is more."""
        return min(max([self.context, *(2 * round(cycle.length) for cycle in self.cycles)]), self.window)

    @cached_property
    def detail(self) -> int:
        """How many of the latest periods the anomaly pass reads, so that an old series costs no more than a young one.

        Days and hours keep no more than that by default, and longer periods than weeks come too seldom to matter.
        """
        return DETAILED_CYCLES * max(self.year, self.season) + 1 if self.grid.frequency == "week" else LONGEST_WINDOW

    @cached_property
    def assured_window(self) -> int:
        """How many periods up to a series' newest value are kept, even if missing periods have been sent since."""
        return self.window - self.refit_interval

    @cached_property
    def refit_interval(self) -> int:
        """How many periods a local model runs before it is refitted."""
        return _DEFAULTS[self.grid.frequency].refit_interval

    @cached_property
    def cycles(self) -> tuple[Cycle, ...]:
        """The seasonal cycles. With the usual season they are all of the frequency's, at true length: 52.18 weeks."""
        if self.season == _usual_season(self.grid):
            return _DEFAULTS[self.grid.frequency].cycles
        return (Cycle(self.season, min(12, self.season // 2)),) if self.season > 1 else ()


def parse_bounds(bounds: str | Sequence[float | None]) -> tuple[float, float]:
    """Read `LO,HI` or a pair. An end that is empty or None is open."""
    try:
        low, high = bounds.split(",") if isinstance(bounds, str) else bounds
        low, high = (default if end in ("", None) else float(str(end)) for end, default in ((low, -inf), (high, inf)))
        if low < high and (low, high) != (-inf, inf):
            return max(low, -LARGEST_VALUE), min(high, LARGEST_VALUE)
    except (TypeError, ValueError):
        pass
    raise HybridcastError(f"The bounds must be a lower and a higher number, such as 0,100, not {quoted(bounds)}.")


def _usual_season(grid: Grid) -> int:
    cycles = _DEFAULTS[grid.frequency].cycles
    return round(cycles[0].length) if cycles else 1
