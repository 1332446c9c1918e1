"""How the network of each frequency divides the past. A change here needs new weights, from `make pretrained`."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hybridcast_online.arrays import Ints
from hybridcast_online.series.spec import DETAILED_CYCLES

FEWEST_YEARS = 4  # Several features read so many.


@dataclass(frozen=True)
class Cycle:
    """A cycle whose season the network reads. A place is one of the periods of the coming turn."""

    length: float
    turns: int  # That are read.
    bands: tuple[int, ...]  # The first harmonic of each band of the season.
    detailed_turns: int | None = None  # The latest ones, which the anomaly pass reads, if it does not read all.

    @property
    def places(self) -> int:
        return int(self.length)

    @property
    def context(self) -> int:
        return round(self.turns * self.length)

    @property
    def detail(self) -> int:
        """The periods in the detailed turns."""
        return round((self.detailed_turns or self.turns) * self.length)

    @cached_property
    def periods(self) -> Ints:
        """(turns, places): where in the context each place fell one turn earlier, two turns earlier and so on."""
        lags = np.round(np.arange(1, self.turns + 1) * self.length).astype(np.int64)
        return np.asarray(self.context - lags[:, None] + np.arange(self.places))

    @cached_property
    def place_of_period(self) -> Ints:
        """(context,): the inverse of `periods`. A leap period shares the place before it."""
        found = np.full(self.context, self.places - 1)
        found[self.periods] = np.arange(self.places)
        return found


@dataclass(frozen=True)
class Layout:
    """All lengths count periods. An age counts back from the origin, whose own value has the age 0."""

    frequency: str
    cycle: Cycle  # The year. For hours, the week takes its place wherever a year is spoken of.
    ages: tuple[int, ...]  # Where the history is cut into blocks, finest near the origin.
    spans: tuple[int, ...]  # Over which the latest level is measured.
    inner: Cycle | None = None  # A cycle of a whole number of periods within it.
    week: int = 1  # Periods in a weekly pattern, which is taken out before the network sees a series.
    is_precise: bool = False  # Whether many series repeat their inner cycle to a fraction of a percent.

    @property
    def year(self) -> int:
        """The periods in a year, which is also the network's horizon."""
        return self.cycle.places

    @property
    def context(self) -> int:
        return self.cycle.context

    @cached_property
    def shorter(self) -> list["Layout"]:
        """Layouts of ever more years, up to this one. All that hold a whole series give it the same features."""
        years = range(FEWEST_YEARS, self.cycle.turns)
        return [replace(self, cycle=replace(self.cycle, turns=turns)) for turns in years] + [self]


def spaced(last: int, gaps: int) -> Ints:
    """Steps from 0 to `last`, with so many gaps between them, which widen from 1."""
    return np.asarray(np.round(np.arange(gaps + 1) ** (np.log(last) / np.log(gaps))).astype(np.int64))


_WEEKLY_AGES = (
    *range(8), *range(8, 16, 2), *range(16, 52, 4), 52, 55, 59, 65, 72, 78, 85, 91, 98,
    *range(104, 208, 13), 209, 235, 261, 313, 365, 417, 470,
)  # fmt: skip
_DAILY_AGES = (
    *range(7), 7, 10, 14, 21, 28, 35, 42, 56, 70, 91, *range(121, 360, 30), 365, 386, 410, 456, 501, 547, 592, 638, 684,
    *range(730, 1400, 91),
)  # fmt: skip
_HOURLY_AGES = (
    *range(8), 8, 10, 12, 16, 20, 24, 28, 36, 48, 60, *range(72, 168, 24), 168, 172, 180, *range(192, 336, 48),
    *range(336, 1344, 168),
)  # fmt: skip
_MONTHLY_AGES = (*range(18), 18, 21, 24, 27, 30, 36, 42, 48, 60, 72, 96)

LAYOUTS = {
    layout.frequency: layout
    for layout in (
        Layout(
            "week", Cycle(52.18, 10, (1, 2, 4, 7, 13), DETAILED_CYCLES), _WEEKLY_AGES,
            (1, 2, 4, 8, 13, 26, 52, 104, 260),
        ),
        Layout("month", Cycle(12, 10, (1, 2, 3, 4, 5)), _MONTHLY_AGES, (1, 2, 3, 4, 6, 9, 12, 24, 60)),
        Layout(
            "day", Cycle(365.25, 4, (1, 2, 4, 9, 27)), _DAILY_AGES, (1, 3, 7, 14, 35, 91, 182, 365, 730),
            inner=Cycle(14, 12, (1, 2, 3, 4, 5)), week=7,
        ),
        Layout(
            "hour", Cycle(168, 8, (1, 3, 6, 16, 30)), _HOURLY_AGES, (1, 2, 4, 12, 24, 72, 168, 336, 672),
            inner=Cycle(24, 14, (1, 2, 3, 5, 8)), is_precise=True,
        ),
    )
}  # fmt: skip
