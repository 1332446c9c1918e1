"""Every series in order of expected growth, with its tags, in Redis.

The last write wins, as it does for a key of the forecasts topic. So whatever makes that topic end on a series' newest
forecast does the same here, and no revision has to be compared.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import msgspec
import redis

from hybridcast_online.growth import TREND_THRESHOLD
from streams.records.types import ForecastRecord

TRENDS = ("increasing", "flat", "decreasing")
MOST_TAGS, MOST_VALUES = 32, 200  # How many are offered as choices. A query can still name any other.
_AT_ONCE = 2500  # Series in one script: Lua unpacks at most 8,000 arguments, and Redis serves nobody else meanwhile.
_REMEMBERED_SETS = 20_000  # Sets of tags that one search caches.

# A score is minus the growth, so that ties are in order of name. Series share their tags, and so each distinct set
# is stored once, under a digest, with a count of its users.
_WRITE = """
local ranked, tagged, sets, users = unpack(KEYS)
local names, growths, places, tags = unpack(cmsgpack.unpack(ARGV[1]))
local digests, texts = {}, {}
for at, text in ipairs(tags) do
  digests[at] = text ~= '{}' and string.sub(redis.sha1hex(text), 1, 14)
  texts[digests[at]] = text
end
local before = redis.call('HMGET', tagged, unpack(names))
local scores, withdrawn, retagged, untagged, changes = {}, {}, {}, {}, {}
local function push(list, one, other) list[#list + 1] = one; list[#list + 1] = other end
for at, name in ipairs(names) do
  local old, new = before[at], digests[places[at]] or false
  if places[at] == 0 then push(withdrawn, name) else push(scores, growths[at] and -growths[at] or 'inf', name) end
  if old ~= new then
    if old then changes[old] = (changes[old] or 0) - 1 end
    if new then changes[new] = (changes[new] or 0) + 1; push(retagged, name, new) else push(untagged, name) end
  end
end
local function call(command, key, list) if #list > 0 then redis.call(command, key, unpack(list)) end end
call('ZADD', ranked, scores); call('ZREM', ranked, withdrawn)
call('HSET', tagged, retagged); call('HDEL', tagged, untagged)

local changed = {}
for digest in pairs(changes) do push(changed, digest) end
for from = 1, #changed, 2500 do
  local counted, used, unused = {}, {}, {}
  local part = {unpack(changed, from, math.min(from + 2499, #changed))}
  for at, count in ipairs(redis.call('HMGET', users, unpack(part))) do
    local digest = part[at]
    local left = (tonumber(count) or 0) + changes[digest]
    if left > 0 then push(counted, digest, left) else push(unused, digest) end
    if left > 0 and not count then push(used, digest, texts[digest]) end
  end
  call('HSET', users, counted); call('HSET', sets, used); call('HDEL', users, unused); call('HDEL', sets, unused)
end
"""
# Replies are packed, since the client takes longer to parse a long one than Redis does to make it.
_READ = """
local names = redis.call(ARGV[1], KEYS[1], ARGV[2], ARGV[3])
return cmsgpack.pack({names, ARGV[4] == '1' and #names > 0 and redis.call('HMGET', KEYS[2], unpack(names)) or {}})
"""
_READ_SETS = "return cmsgpack.pack(redis.call('HMGET', KEYS[3], unpack(cmsgpack.unpack(ARGV[1]))))"
_SCAN_SETS = "return cmsgpack.pack(redis.call('HSCAN', KEYS[3], ARGV[1], 'COUNT', ARGV[2]))"
_COUNT = """
local function count(low, high) return redis.call('ZCOUNT', KEYS[1], low, high) end
local rise, fall = '-' .. ARGV[1], ARGV[1]
return {count('-inf', '(' .. rise), count(rise, fall), count('(' .. fall, '(inf'), count('inf', 'inf')}
"""


class Counts(msgspec.Struct):
    increasing: int
    flat: int
    decreasing: int
    unknown: int  # Series whose forecast has no growth.


class Query(NamedTuple):
    """A name must contain each word of `search`, ignoring case. `decreasing` lists the steepest fall first."""

    search: str
    tags: dict[str, str]
    trend: str | None
    offset: int
    limit: int


class Found(NamedTuple):
    series: list[str]
    matches: int
    more: bool  # Whether the search stopped once it had its page, so that there may be more than `matches`.
    counts: Counts


class Ranking:
    def __init__(self, client: redis.Redis, prefix: str) -> None:
        self._client = client
        # The braces keep the keys of one script in one slot.
        self._keys = [f"{prefix}:{{trends}}:{name}" for name in ("ranked", "tagged", "tags", "tag_users")]

    def write(self, forecasts: Mapping[str, ForecastRecord | None]) -> None:
        """Rank these series. A forecast of None removes its series."""
        names, records = list(forecasts), list(forecasts.values())
        for at in range(0, len(names), _AT_ONCE):
            part, encode = records[at : at + _AT_ONCE], msgspec.json.Encoder(order="sorted").encode
            sets: dict[bytes, int] = {}
            places = [0 if record is None else sets.setdefault(encode(record.tags), len(sets) + 1) for record in part]
            growths = [None if record is None else record.growth for record in part]
            columns = names[at : at + _AT_ONCE], growths, places, [text.decode() for text in sets]
            self._run(_WRITE, msgspec.msgpack.encode(columns))

    def is_empty(self) -> bool:
        return not self._client.exists(self._keys[0])

    def clear(self) -> None:
        self._client.unlink(*self._keys)

    def find(self, query: Query) -> Found:
        counts = Counts(*self._run(_COUNT, TREND_THRESHOLD))
        command, ranks = _ranks(counts, query.trend)
        wanted = slice(query.offset, query.offset + query.limit)
        if not query.search.split() and not query.tags:
            return Found(self._matching(command, ranks[wanted], query, {}), len(ranks), False, counts)

        page: list[str] = []
        fits: dict[str, bool] = {}
        matches = scanned = 0
        while scanned < len(ranks) and matches <= wanted.stop:
            names = self._matching(command, ranks[scanned : scanned + _AT_ONCE], query, fits)
            page += names[max(0, wanted.start - matches) : wanted.stop - matches]
            matches, scanned = matches + len(names), scanned + _AT_ONCE
        # A series whose rank changed between two reads may have been met twice.
        return Found(list(dict.fromkeys(page)), matches, scanned < len(ranks), counts)

    def tags(self) -> dict[str, list[str] | None]:
        """The values of each tag; None for one that has too many to choose from."""
        found: dict[str, set[str]] = defaultdict(set)
        for tags in self._tag_sets():
            for name, value in tags.items():
                if (name in found or len(found) < MOST_TAGS) and len(found[name]) <= MOST_VALUES:
                    found[name].add(value)
        return {name: sorted(found[name]) if len(found[name]) <= MOST_VALUES else None for name in sorted(found)}

    def _matching(self, command: str, ranks: range, query: Query, fits: dict[str, bool]) -> list[str]:
        """`fits` remembers, from one call to the next, whether the set of tags under a digest meets the query."""
        if not ranks:
            return []
        reply = self._run(_READ, command, ranks[0], ranks[-1], int(bool(query.tags)))
        names: list[str]
        names, digests = msgspec.msgpack.decode(reply)
        if query.tags:
            if len(fits) > _REMEMBERED_SETS:
                fits.clear()
            if unknown := [digest for digest in set(digests) if digest and digest not in fits]:
                texts = msgspec.msgpack.decode(self._run(_READ_SETS, msgspec.msgpack.encode(unknown)))
                for digest, text in zip(unknown, texts, strict=True):
                    fits[digest] = query.tags.items() <= msgspec.json.decode(text or "{}").items()
            names = [name for name, digest in zip(names, digests, strict=True) if fits.get(digest)]
        for word in set(query.search.casefold().split()):
            names = [name for name in names if word in name.casefold()]
        return names

    def _tag_sets(self) -> Iterator[dict[str, str]]:
        cursor = None
        while cursor != "0":
            cursor, fields = msgspec.msgpack.decode(self._run(_SCAN_SETS, cursor or "0", _AT_ONCE))
            yield from map(msgspec.json.decode, fields[1::2])

    def _run(self, script: str, *arguments: Any) -> Any:
        return self._client.eval(script, len(self._keys), *self._keys, *arguments)


def _ranks(counts: Counts, trend: str | None) -> tuple[str, range]:
    """The command that reads a trend in its order, and its ranks in that order."""
    if trend == "decreasing":
        return "ZREVRANGE", range(counts.unknown, counts.unknown + counts.decreasing)
    if trend == "flat":
        return "ZRANGE", range(counts.increasing, counts.increasing + counts.flat)
    return "ZRANGE", range(counts.increasing if trend else sum(msgspec.structs.astuple(counts)))
