"""The series that stand for a panel and for each of its tags. Their names and tags alone decide, in any order."""

import zlib
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hybridcast_online.arrays import Ints
from hybridcast_online.series.shifts import Tag

FEWEST_SERIES = 20  # Fewer move together by chance, and their own alerts are few enough to read.
FOR_PANEL, FOR_TAG = 200, 40  # The members that stand for each.
MOST_TAGS = 200
SIZES, ONE_IN = (600, 5000), 50  # A sample has one series in so many, within these sizes.
_REGISTERED = 50_000  # About as many series as have their tags read.


class Group(NamedTuple):
    tag: Tag | None  # None for the whole panel.
    rows: Ints  # Its members' places in the sample.
    size: float  # How many of the panel's series it has.


class Sample(NamedTuple):
    series: list[str]
    groups: list[Group]  # The largest first.


def registered(names: Iterable[str], panel_size: int) -> list[str]:
    """Those of a panel's names that a sample is drawn from, which in all but a large panel is every one."""
    limit = 2**32 * _REGISTERED / max(panel_size, 1)
    return [name for name in names if zlib.crc32(name.encode()) < limit]


def draw(register: Mapping[str, Mapping[str, str]], panel_size: int) -> Sample:
    """Draw from the tags of the `registered` series. The smallest tags are left out once the sample is full.

    Each group takes its members with the lowest hashes, so groups share members, and keep them from period to period.
    """
    names = sorted(register, key=lambda name: (zlib.crc32(name.encode()), name))
    members: dict[Tag, list[str]] = defaultdict(list)
    for name in names:
        for tag in register[name].items():
            members[tag].append(name)
    tags = [tag for tag, own in members.items() if FEWEST_SERIES <= len(own) < len(names)]
    tags.sort(key=lambda tag: (-len(members[tag]), tag))

    rows: dict[str, int] = {}
    most = min(max(panel_size // ONE_IN, SIZES[0]), SIZES[1])

    def group(tag: Tag | None, own: Sequence[str], wanted: int) -> Group:
        places = [rows.setdefault(name, len(rows)) for name in own[:wanted]]
        return Group(tag, np.array(places, np.int64), len(own) * panel_size / max(len(names), 1))

    groups = [group(None, names, FOR_PANEL)]
    for tag in tags[:MOST_TAGS]:
        if len(rows) + sum(name not in rows for name in members[tag][:FOR_TAG]) <= most:
            groups.append(group(tag, members[tag], FOR_TAG))
    return Sample(list(rows), groups if len(names) >= FEWEST_SERIES else [])
