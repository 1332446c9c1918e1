"""How the network of each frequency divides the past. A change here needs new weights, from `make pretrained`."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hybridcast_online.arrays import Ints

FEWEST_YEARS = 4  # Several features read so many.


@dataclass(frozen=True)
class Layout:
    """All lengths count periods. An age counts back from the origin, whose own value has the age 0."""

    frequency: str
    year_length: float
    years: int  # Of history that the network reads.
    ages: tuple[int, ...]  # Where the history is cut into blocks, finest near the origin.
    spans: tuple[int, ...]  # Over which the latest level is measured.
    bands: tuple[int, ...]  # The first harmonic of each band of the yearly season.
    week: int = 1  # Periods in a weekly pattern, which is taken out before the network sees a series.

    @property
    def year(self) -> int:
        """The periods in a year, which is also the network's horizon."""
        return int(self.year_length)

    @property
    def context(self) -> int:
        return round(self.years * self.year_length)

    @cached_property
    def shorter(self) -> list["Layout"]:
        """Layouts of ever more years, up to this one. All that hold a whole series give it the same features."""
        return [replace(self, years=years) for years in range(FEWEST_YEARS, self.years, 2)] + [self]

    @cached_property
    def places(self) -> Ints:
        """(years, year): where in the context each coming period fell one year earlier, two years earlier and so on."""
        lags = np.round(np.arange(1, self.years + 1) * self.year_length).astype(np.int64)
        return np.asarray(self.context - lags[:, None] + np.arange(self.year))

    @cached_property
    def place_of_period(self) -> Ints:
        """(context,): the inverse of `places`. A leap period shares the place before it."""
        found = np.full(self.context, self.year - 1)
        found[self.places] = np.arange(self.year)
        return found


_WEEKLY_AGES = (
    *range(8), *range(8, 16, 2), *range(16, 52, 4), 52, 55, 59, 65, 72, 78, 85, 91, 98,
    *range(104, 208, 13), 209, 235, 261, 313, 365, 417, 470,
)  # fmt: skip
_DAILY_AGES = (
    *range(7), 7, 10, 14, 21, 28, 35, 42, 56, 70, 91, *range(121, 360, 30), 365, 386, 410, 456, 501, 547, 592, 638, 684,
    *range(730, 1400, 91),
)  # fmt: skip

LAYOUTS = {
    layout.frequency: layout
    for layout in (
        Layout("week", 52.18, 10, _WEEKLY_AGES, (1, 2, 4, 8, 13, 26, 52, 104, 260), (1, 2, 4, 7, 13)),
        Layout(
            "month", 12, 10, (*range(18), 18, 21, 24, 27, 30, 36, 42, 48, 60, 72, 96), (1, 2, 3, 4, 6, 9, 12, 24, 60),
            (1, 2, 3, 4, 5),
        ),
        Layout("day", 365.25, 4, _DAILY_AGES, (1, 3, 7, 14, 35, 91, 182, 365, 730), (1, 2, 4, 9, 27), week=7),
    )
}  # fmt: skip
