"""Formatting numbers for the messages of alerts."""

import math

from hybridcast_online.anomalies.account import NEGLIGIBLE
from hybridcast_online.series.spec import Spec

MULTIPLE = 3  # From this ratio on, "5 times" reads better than "400% above".


def number(value: float) -> str:
    return f"{value:,.0f}" if 999.5 <= abs(value) < 1e15 else f"{value:.3g}"


def percentage(share: float) -> str:
    """A share, to three significant digits and without an exponent down to a millionth of a percent."""
    if not 1e-8 <= abs(share) < 1e-6:
        return f"{number(100 * share)}%"
    return f"{100 * share:.{2 - math.floor(math.log10(abs(100 * share)))}f}%"


def amount(value: float, in_shares: bool) -> str:
    """One of a series' values, in its unit."""
    return percentage(value) if in_shares else number(value)


def is_nothing(usual: float, reached: float) -> bool:
    """Whether a change is from so little that a ratio would mean nothing."""
    return abs(usual) <= NEGLIGIBLE * abs(reached - usual)


def subject(in_shares: bool) -> str:
    return "its share" if in_shares else "it"


def periods(count: int, spec: Spec) -> str:
    return spec.grid.frequency if count == 1 else f"{count} {spec.grid.frequency}s"


def beside(change: float) -> str:
    """A relative change, as words to put before what it is relative to."""
    if math.isinf(change):
        return "up from nothing"
    if 1 + change >= MULTIPLE:
        return f"{number(float(f'{1 + change:.2g}'))} times"
    if not (percent := round(100 * abs(change))):
        return "level with"
    return f"{number(percent)}% {'above' if change > 0 else 'below'}"


def chance(probability: float) -> str:
    return "over 99%" if probability > 0.99 else f"{probability:.0%}"


def sentence(clause: str) -> str:
    return f"{clause[0].upper()}{clause[1:]}."
