"""Time zones: their names, and what their clocks show.

Periods are counted on the local clock, so that a daily pattern keeps its place in every model. An hour that the clocks
skip is therefore a period that never has a value. An hour that they repeat is one period with two values, of which the
second has `fold` set, as in `datetime`.
"""

from collections.abc import Sequence
from datetime import UTC, datetime, time, timedelta
from difflib import get_close_matches
from functools import cache, lru_cache
from zoneinfo import ZoneInfo, available_timezones

from hybridcast_online.errors import HybridcastError, quoted

_QUARTERS = [timedelta(minutes=minutes) for minutes in (0, 15, 30, 45)]  # Some clocks change in the middle of an hour.


@cache
def zone_named(name: str) -> ZoneInfo:
    """Only an exact IANA name will do, although some file systems would find others, so that all machines agree."""
    names = available_timezones() - {"localtime"}
    if name in names:
        return ZoneInfo(name)
    known = {key.lower(): full for full in sorted(names) for key in (full.rpartition("/")[2], full)}
    nearest = get_close_matches(name.lower().replace(" ", "_"), known, 1, 0.8)
    example = known[nearest[0]] if nearest else "Europe/Berlin"
    raise HybridcastError(f"The time zone {quoted(name)} is not an IANA name, such as {example}.")


def localised(moments: Sequence[datetime], timezone: str, hourly: bool) -> list[datetime]:
    """The moments in the zone. One without an offset is in UTC, unless it is a date, which is returned as it is.

    A table cannot tell a date from its midnight. So the moments without an offset are dates if all are midnights and
    the periods are not known to be hours.
    """
    zone = zone_named(timezone)
    in_utc = hourly or any(moment.tzinfo is None and moment.time() != time() for moment in moments)
    instants = (moment.replace(tzinfo=UTC) if in_utc and moment.tzinfo is None else moment for moment in moments)
    return [moment.astimezone(zone) if moment.tzinfo else moment for moment in instants]


@lru_cache(maxsize=16384)
def beginnings(hour: datetime, timezone: str) -> tuple[datetime, ...]:
    """When an hour on the zone's clock begins: usually once, but never if it is skipped and twice if it is repeated."""
    zone = zone_named(timezone)
    for quarter in _QUARTERS:
        first, second = ((hour + quarter).replace(tzinfo=zone, fold=fold) for fold in (0, 1))
        if first.timestamp() <= second.timestamp():  # Inside a gap, the first reading is the later one.
            return (first,) if first.timestamp() == second.timestamp() else (first, second)
    return ()
