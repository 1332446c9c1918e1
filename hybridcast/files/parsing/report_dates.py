"""The first and last day of a report, as the lines above its table state them."""

import re
from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

from hybridcast.files.parsing.spellings import spelling
from hybridcast_online.series.periods import parse_moment

_COMPACT = re.compile(r"(?<!\d)(?:19|20)\d{6}(?!\d)", re.ASCII)
_WRITTEN = re.compile(
    r"\d{4}[-/]\d\d?[-/]\d\d?|\d\d?[./]\d\d?[./]\d{4}|[^\W\d]{3,10}\.? \d\d?, ?\d{4}|\d\d?\.? [^\W\d]{3,10}\.? \d{4}"
)
_STARTS, _ENDS = re.compile(r"\W*(start|from|since)\b", re.I), re.compile(r"\W*(end|to|until)\b", re.I)


class ReportDates(NamedTuple):
    first: datetime
    last: datetime
    analytics: bool  # Whether they are in Google Analytics' form, as digits alone in comments.

    def __str__(self) -> str:
        return f"{self.first:%Y-%m-%d} to {self.last:%Y-%m-%d}"


def report_dates(lines: Sequence[str]) -> ReportDates | None:
    """Find the lowest pair of dates that stand on one line, or on two that follow each other."""
    for at in reversed(range(len(lines))):
        for group in [lines[at]], lines[max(0, at - 1) : at + 1]:
            text = "\n".join(group)
            analytics = all(line.startswith("#") for line in group) and len(_COMPACT.findall(text)) == 2
            if len(group) == 2 and not analytics and not (_STARTS.match(group[0]) and _ENDS.match(group[1])):
                continue
            found = [spelling(date) for date in (_COMPACT if analytics else _WRITTEN).findall(text)]
            if len(found) != 2 or not (found[0] and found[1]):
                continue
            pairs = {
                (first, last) for first, last in zip(found[0].dates, found[1].dates, strict=True) if first and last
            }
            if len(pairs) == 1:
                first, last = map(parse_moment, pairs.pop())
                if first <= last:
                    return ReportDates(first, last, analytics)
    return None


def has_date(line: str) -> bool:
    return bool(_COMPACT.search(line) or _WRITTEN.search(line))
