"""A shift of a whole panel, or of the series with one tag, as each of those series is told of it."""

from collections.abc import Mapping

import msgspec

Tag = tuple[str, str]  # A name and its value.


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
