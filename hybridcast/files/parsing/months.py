"""The names of months and weekdays in many languages, from Babel."""

from functools import cache
from typing import Literal

from hybridcast.files.parsing.headings import folded

# Each tier is loaded only for a word that those before it lack. In the first two, any start of a name will do.
_TIERS = ("en", "de de_AT fr es it pt nl pl tr ru sv da", "cs sk fi nb hu ro el uk bg id ms ca sl lt lv et he ar fa")
_NOT_IN_BABEL = {"maerz": 3, "mrz": 3}
_WIDTHS: tuple[Literal["wide", "abbreviated"], ...] = "wide", "abbreviated"
_CONTEXTS: tuple[Literal["format", "stand-alone"], ...] = "format", "stand-alone"


def month_named(word: str) -> int | None:
    """Return the number of the month that a folded word names."""
    if len(word) < 3:
        return None
    return next((_months(tier)[word] for tier in _TIERS if word in _months(tier)), _NOT_IN_BABEL.get(word))


@cache
def weekday_names() -> frozenset[str]:
    from babel.dates import get_day_names

    locales = " ".join(_TIERS[:2]).split()
    names = (name for locale in locales for width in _WIDTHS for name in get_day_names(width, locale=locale).values())
    return frozenset(folded(name).strip(".") for name in names)


@cache
def _months(tier: str) -> dict[str, int]:
    from babel.dates import get_month_names

    meanings: dict[str, set[int]] = {}
    for locale in tier.split():
        for width in _WIDTHS:
            for context in _CONTEXTS:
                for month, name in get_month_names(width, context, locale).items():
                    word = folded(name).strip(".").rpartition("_")[2]
                    # Short names in the last tier are everyday words elsewhere, such as the Czech "pro" and "led".
                    shortest = max(4, len(word)) if tier == _TIERS[-1] else 3
                    for length in range(shortest, len(word) + 1):
                        meanings.setdefault(word[:length], set()).add(month)
    return {word: months.pop() for word, months in meanings.items() if len(months) == 1}
