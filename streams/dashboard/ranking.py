"""Every series in order of expected growth, of growth so far and of stage, with its tags, in Redis.

The last write wins, as it does for a key of the forecasts topic. So whatever makes that topic end on a series' newest
forecast does the same here, and no revision has to be compared.
"""

import heapq
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import msgspec
import redis

from hybridcast_online.trends.standing import STAGES
from streams.dashboard import orders
from streams.dashboard.orders import ORDERS, Query, Span
from streams.records.types import ForecastRecord

MOST_TAGS, MOST_VALUES = 32, 200  # How many are offered as choices. A query can still name any other.
_AT_ONCE = 2500  # Series in one script: Lua unpacks at most 8,000 arguments, and Redis serves nobody else meanwhile.
_WALK_FACTOR = 4  # A walk is given up once it has read a quarter as many series as a filter lets through.
_REMEMBERED_SETS = 20_000  # Sets of tags that one search caches.

# Series share their tags, and so each distinct set is stored once, under a digest, with a count of its users.
_WRITE = """
local tagged, sets, users = unpack(KEYS)
local names, scores, places, tags = unpack(cmsgpack.unpack(ARGV[1]))
local digests, texts = {}, {}
for at, text in ipairs(tags) do
  digests[at] = text ~= '{}' and string.sub(redis.sha1hex(text), 1, 14)
  texts[digests[at]] = text
end
local before = redis.call('HMGET', tagged, unpack(names))
local withdrawn, retagged, untagged, changes = {}, {}, {}, {}
local function push(list, one, other) list[#list + 1] = one; list[#list + 1] = other end
for at, name in ipairs(names) do
  local old, new = before[at], digests[places[at]] or false
  if places[at] == 0 then push(withdrawn, name) end
  if old ~= new then
    if old then changes[old] = (changes[old] or 0) - 1 end
    if new then changes[new] = (changes[new] or 0) + 1; push(retagged, name, new) else push(untagged, name) end
  end
end
local function call(command, key, list) if #list > 0 then redis.call(command, key, unpack(list)) end end
for order, column in ipairs(scores) do
  local scored = {}
  for at, name in ipairs(names) do if places[at] ~= 0 then push(scored, column[at], name) end end
  call('ZADD', KEYS[3 + order], scored); call('ZREM', KEYS[3 + order], withdrawn)
end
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
local names = redis.call('ZRANGE', KEYS[tonumber(ARGV[1])], ARGV[2], ARGV[3])
return cmsgpack.pack({names, ARGV[4] == '1' and #names > 0 and redis.call('HMGET', KEYS[1], unpack(names)) or {}})
"""
_READ_SCORES = "return cmsgpack.pack(redis.call('ZMSCORE', KEYS[tonumber(ARGV[1])], unpack(cmsgpack.unpack(ARGV[2]))))"
_READ_SETS = "return cmsgpack.pack(redis.call('HMGET', KEYS[2], unpack(cmsgpack.unpack(ARGV[1]))))"
_SCAN_SETS = "return cmsgpack.pack(redis.call('HSCAN', KEYS[2], ARGV[1], 'COUNT', ARGV[2]))"
_LOCATE = """
local found = {}
for at, span in ipairs(cmsgpack.unpack(ARGV[1])) do
  local key, low, high = KEYS[span[1]], span[2], span[3]
  found[at] = {redis.call('ZCOUNT', key, '-inf', '(' .. low), redis.call('ZCOUNT', key, '-inf', high)}
end
return found
"""
_SIZES = "return {redis.call('ZCARD', KEYS[4]), redis.call('ZCARD', KEYS[5]), redis.call('ZCARD', KEYS[6])}"
_KEYS = ("tagged", "tags", "tag_users", *ORDERS)


class Counts(msgspec.Struct):
    increasing: int
    flat: int
    decreasing: int
    unknown: int  # Series whose forecast has no growth.


class Found(NamedTuple):
    series: list[str]
    matches: int
    more: bool  # Whether the search stopped once it had its page, so that there may be more than `matches`.
    counts: Counts
    stages: dict[str, int]  # Of all series, as `counts` are.


class Ranking:
    def __init__(self, client: redis.Redis, prefix: str) -> None:
        self._client = client
        # The braces keep the keys of one script in one slot.
        self._keys = [f"{prefix}:{{trends}}:{name}" for name in _KEYS]

    def write(self, forecasts: Mapping[str, ForecastRecord | None]) -> None:
        """Rank these series. A forecast of None removes its series."""
        names, records = list(forecasts), list(forecasts.values())
        for at in range(0, len(names), _AT_ONCE):
            part, encode = records[at : at + _AT_ONCE], msgspec.json.Encoder(order="sorted").encode
            sets: dict[bytes, int] = {}
            places = [0 if record is None else sets.setdefault(encode(record.tags), len(sets) + 1) for record in part]
            scores = list(zip(*(orders.scores(record) if record else (0, 0, 0) for record in part), strict=True))
            columns = names[at : at + _AT_ONCE], scores, places, [text.decode() for text in sets]
            self._run(_WRITE, msgspec.msgpack.encode(columns))

    def is_whole(self) -> bool:
        """Whether there are series, and as many in every order. Release 1 wrote `ranked` alone."""
        sizes = set(self._run(_SIZES))
        return len(sizes) == 1 and sizes != {0}

    def clear(self) -> None:
        self._client.unlink(*self._keys)

    def find(self, query: Query) -> Found:
        listed, required = orders.listed_spans(query), orders.required_span(query)
        ranks = self._locate([*orders.TREND_SPANS, *orders.STAGE_SPANS, *listed, *([required] if required else [])])
        counts = Counts(*(len(ranks[span]) for span in orders.TREND_SPANS))
        stages = {stage: len(ranks[span]) for stage, span in zip(STAGES, orders.STAGE_SPANS, strict=True)}
        runs = [ranks[span][::-1] if query.lowest_first else ranks[span] for span in listed]
        order, length = listed[0].order, sum(map(len, runs))
        if not (required or query.search.split() or query.tags):
            page = [name for run in _page(runs, query) for name in self._matching(order, run, query, {})]
            return Found(page, length, False, counts, stages)

        # Walking the list is quickest if matches come early. If they do not, the required span is read instead, so
        # that a query costs little more than that span.
        page, fits = [], dict[str, bool]()
        matches, scanned, end = 0, 0, query.offset + query.limit
        for run in _pieces(runs):
            if matches > end:
                break
            if required and len(ranks[required]) < min(_WALK_FACTOR * (scanned + len(run)), length - scanned):
                return Found(*self._gather(listed, required, ranks[required], query), False, counts, stages)
            names = self._matching(order, run, query, fits)
            if required:
                names = [name for score, name in self._scored(required.order, names) if required.holds(score)]
            page += names[max(0, query.offset - matches) : end - matches]
            matches, scanned = matches + len(names), scanned + len(run)
        # A series whose rank changed between two reads may have been met twice.
        return Found(list(dict.fromkeys(page)), matches, scanned < length, counts, stages)

    def tags(self) -> dict[str, list[str] | None]:
        """The values of each tag; None for one that has too many to choose from."""
        found: dict[str, set[str]] = defaultdict(set)
        for tags in self._tag_sets():
            for name, value in tags.items():
                if (name in found or len(found) < MOST_TAGS) and len(found[name]) <= MOST_VALUES:
                    found[name].add(value)
        return {name: sorted(found[name]) if len(found[name]) <= MOST_VALUES else None for name in sorted(found)}

    def _locate(self, spans: Sequence[Span]) -> dict[Span, range]:
        """The ranks of each span's series in its order."""
        bounds = [(_key_number(order), repr(low), repr(high)) for order, low, high in spans]
        found = self._run(_LOCATE, msgspec.msgpack.encode(bounds))
        return {span: range(*ends) for span, ends in zip(spans, found, strict=True)}

    def _gather(self, listed: list[Span], required: Span, ranks: range, query: Query) -> tuple[list[str], int]:
        """The page and the number of matches, from every series of the required span."""
        sign, choose = (-1, heapq.nlargest) if query.lowest_first else (1, heapq.nsmallest)
        first: list[tuple[int, float, str]] = []
        dropped, end, fits = 0, query.offset + query.limit, dict[str, bool]()
        for run in _pieces([ranks]):
            found = self._scored(listed[0].order, self._matching(required.order, run, query, fits))
            first += [
                (sign * at, score, name)
                for at, (_, low, high) in enumerate(listed)
                for score, name in found
                if low <= score <= high
            ]
            if len(first) > 2 * end:
                dropped, first = dropped + len(first) - end, choose(end, first)
        page = [name for _, _, name in choose(end, first)[query.offset :]]
        return list(dict.fromkeys(page)), dropped + len(first)

    def _scored(self, order: str, names: list[str]) -> list[tuple[float, str]]:
        """The score in an order of each of the series that it has."""
        if not names:
            return []
        scores = msgspec.msgpack.decode(self._run(_READ_SCORES, _key_number(order), msgspec.msgpack.encode(names)))
        return [(float(score), name) for score, name in zip(scores, names, strict=True) if score]

    def _matching(self, order: str, ranks: range, query: Query, fits: dict[str, bool]) -> list[str]:
        """The series at these ranks, which may count down, that meet the search and the tags.

        `fits` remembers, from one call to the next, whether the set of tags under a digest meets the query.
        """
        reply = self._run(_READ, _key_number(order), *sorted([ranks[0], ranks[-1]]), int(bool(query.tags)))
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
        return names[:: ranks.step]

    def _tag_sets(self) -> Iterator[dict[str, str]]:
        cursor = None
        while cursor != "0":
            cursor, fields = msgspec.msgpack.decode(self._run(_SCAN_SETS, cursor or "0", _AT_ONCE))
            yield from map(msgspec.json.decode, fields[1::2])

    def _run(self, script: str, *arguments: Any) -> Any:
        return self._client.eval(script, len(self._keys), *self._keys, *arguments)


def _key_number(order: str) -> int:
    """The place of an order's key among a script's KEYS."""
    return 1 + _KEYS.index(order)


def _pieces(runs: Sequence[range]) -> Iterator[range]:
    """The runs of ranks, cut into pieces that one script can read."""
    return (run[at : at + _AT_ONCE] for run in runs for at in range(0, len(run), _AT_ONCE))


def _page(runs: Sequence[range], query: Query) -> Iterator[range]:
    """The pieces of the runs that make up the query's page."""
    start, end = query.offset, query.offset + query.limit
    for run in runs:
        yield from _pieces([run[max(start, 0) : max(end, 0)]])
        start, end = start - len(run), end - len(run)
