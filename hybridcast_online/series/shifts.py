"""A shift of a whole panel, or of the series with one tag, as each of those series is told of it."""

from collections.abc import Mapping, Sequence

import msgspec

Tag = tuple[str, str]  # A name and its value.
MOST_ALLOWED_FOR = 8  # Of the latest shifts, by one series.


class Shift(msgspec.Struct, frozen=True, array_like=True):
    """From the period `onset` on, a series that has followed it runs at `factor * value + added`.

    A series may have gone `reach` times as far, and still have only moved with the rest.
    """

    onset: int
    tag: Tag | None
    factor: float
    added: float
    reach: float

    def applies_to(self, tags: Mapping[str, str]) -> bool:
        return self.tag is None or tags.get(self.tag[0]) == self.tag[1]


def shifts_of(tags: Mapping[str, str], shifts: Sequence[Shift]) -> tuple[Shift, ...]:
    """Those of a panel's shifts that a series with these tags allows for."""
    return tuple(shift for shift in shifts if shift.applies_to(tags))[-MOST_ALLOWED_FOR:]
