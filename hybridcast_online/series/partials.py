"""Partial values: the running count of a period that is not over. They are kept beside the history, never in it.

A period is divided into `SLOTS`, each of which keeps one partial value, and only the latest periods are kept. Which one
a slot keeps depends on the records alone, so their order, their batches and their replays make no difference.
"""

from datetime import UTC, datetime, timedelta, tzinfo
from functools import lru_cache
from operator import attrgetter
from typing import Annotated

import msgspec
from msgspec import Meta

from hybridcast_online.arrays import LARGEST_VALUE
from hybridcast_online.errors import RejectionError, quoted
from hybridcast_online.series.history import History
from hybridcast_online.series.periods import YEARS, Grid
from hybridcast_online.series.zones import zone_named

SLOTS = 14  # Half days of a week.
PERIODS_KEPT = 9  # The running one, and eight to learn from. Thirteen were no better.

_ELAPSED, _PRECEDENCE = attrgetter("elapsed"), attrgetter("timestamp", "elapsed")


class Partial(msgspec.Struct, array_like=True, frozen=True, gc=False):
    elapsed: Annotated[float, Meta(ge=0, lt=1)]  # The share of the period's time that has been counted.
    value: Annotated[float, Meta(ge=-LARGEST_VALUE, le=LARGEST_VALUE)] | None  # None withdraws those before it.
    total: Annotated[float, Meta(gt=0, le=LARGEST_VALUE)] | None
    timestamp: int

    @property
    def said(self) -> tuple[float, float | None, float | None]:
        """What a repeat has in common with it."""
        return self.elapsed, self.value, self.total


Partials = dict[int, Annotated[list[Partial], Meta(min_length=1)]]  # By period, each in order of time.


def put(partials: Partials, period: int, partial: Partial) -> bool:
    """Keep a partial value, unless its slot has one that takes precedence. Tell whether it was kept."""
    slot, kept = _slot(partial), partials.get(period, [])
    if any(_slot(other) == slot and _PRECEDENCE(other) > _PRECEDENCE(partial) for other in kept):
        return False
    partials[period] = sorted([partial, *(other for other in kept if _slot(other) != slot)], key=_ELAPSED)
    return True


def newest(partials: list[Partial]) -> Partial:
    """As with any value, the later timestamp wins. Within one second, the one that has counted furthest does."""
    return max(partials, key=_PRECEDENCE)


def current(partials: Partials, counts: History) -> tuple[int, Partial] | None:
    """The newest period that has partial values, and the one that stands, unless the history has overtaken it."""
    if not partials:
        return None
    period, as_of = max(partials), counts.newest()
    partial = newest(partials[period])
    if as_of is not None and (period <= as_of or (partial.total is not None) not in counts.kinds()):
        return None
    return (
        None if partial.value is None or partial.timestamp <= counts.timestamp_of(period, False) else (period, partial)
    )


def trimmed(partials: Partials, end: int) -> Partials:
    """The latest periods, in order. `end` is the history's, so a series that stops sending them is left with none."""
    first = max([end - 1, *partials]) + 1 - PERIODS_KEPT
    return {period: partials[period] for period in sorted(partials) if period >= first}


def erased(partials: Partials, timestamp: int) -> Partials:
    """Without those that were sent up to and including the second `timestamp`."""
    later = {period: [one for one in kept if one.timestamp > timestamp] for period, kept in partials.items()}
    return {period: kept for period, kept in later.items() if kept}


def read_through(text: str, grid: Grid) -> datetime:
    """The instant up to which something has been counted. A date includes its whole day, on the local clock."""
    try:
        moment = datetime.fromisoformat(text := text.strip().replace("/", "-"))
        if moment.year not in YEARS:
            raise ValueError
        if len(text) == len("2024-12-30") and "W" not in text:
            return (moment + timedelta(days=1)).replace(tzinfo=_zone(grid)).astimezone(UTC)
        if len(text) > len("2024-12-30"):
            return moment.astimezone(UTC) if moment.tzinfo and grid.timezone else moment.replace(tzinfo=UTC)
    except ValueError:
        pass
    raise RejectionError("bad_through", f"{quoted(text)} is neither a date nor a time such as 2024-12-30T14:00.")


def elapsed_at(through: datetime, period: int, grid: Grid, fold: bool = False) -> float:
    """The share of a period that has passed at an instant. It is outside 0 to 1 for one outside the period."""
    beginning, end = _bounds(period, grid, fold)
    return (through - beginning) / (end - beginning)


def end_of(period: int, grid: Grid, fold: bool = False) -> datetime:
    return _bounds(period, grid, fold)[1]


def through_label(period: int, elapsed: float, grid: Grid) -> str:
    """The time at which that share of a period has passed, to the second, as records write it."""
    beginning, end = _bounds(period, grid, False)
    seconds = min(round(elapsed * (length := (end - beginning).total_seconds())), length - (elapsed < 1))
    moment = beginning + timedelta(seconds=seconds)
    return (moment.astimezone(_zone(grid)) if grid.timezone else moment.replace(tzinfo=None)).isoformat()


@lru_cache(maxsize=256)
def _bounds(period: int, grid: Grid, fold: bool) -> tuple[datetime, datetime]:
    """In UTC, so that their difference is the time that passes."""
    by_start, zone = Grid(grid.frequency, grid.weekday), _zone(grid)
    beginning, end = (
        by_start.moment(at).replace(tzinfo=zone, fold=fold).astimezone(UTC) for at in (period, period + 1)
    )
    return beginning, beginning + timedelta(hours=1) if grid.frequency == "hour" else end


def _zone(grid: Grid) -> tzinfo:
    return zone_named(grid.timezone) if grid.timezone else UTC


def _slot(partial: Partial) -> int:
    """Slots are centred on the ends of half days, so that a count which comes a little early or late keeps its own."""
    return round(partial.elapsed * SLOTS)
