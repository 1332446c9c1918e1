"""Every series in order of score, of expected growth, of growth so far and of stage, with its tags, in Redis.

The last write wins, as it does for a key of the forecasts topic. So whatever makes that topic end on a series' newest
forecast does the same here, and no revision has to be compared.
"""

import heapq
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import msgspec
import redis

from hybridcast_online.series.periods import Grid, parse_moment
from hybridcast_online.series.spec import Spec
from hybridcast_online.trends.silence import SILENT, patience, rank_of_present
from streams.dashboard import orders, placing
from streams.dashboard.orders import Query, Span
from streams.dashboard.placing import KEYS, RANKED_KEYS
from streams.records.types import ForecastRecord

MOST_TAGS, MOST_VALUES = 32, 200  # How many are offered as choices. A query can still name any other.
_AT_ONCE = 2500  # Series in one script: Lua unpacks at most 8,000 arguments, and Redis serves nobody else meanwhile.
_WALK_FACTOR = 4  # A walk is given up once it has read a quarter as many series as a filter lets through.
_REMEMBERED_SETS = 20_000  # Sets of tags that one search caches.
_ENOUGH_SCORED = 0.9  # The share of the series that the order by score must have. Until then, growth stands in for it.
_WITHDRAWN = (0,) * len(RANKED_KEYS)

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
_SIZES = """
local sizes = {}
for at, key in ipairs(ARGV) do sizes[at] = redis.call('ZCARD', KEYS[tonumber(key)]) end
return sizes
"""

_Run = tuple[str, range]  # An order, and ranks in it.


class Counts(msgspec.Struct):
    increasing: int
    flat: int
    decreasing: int
    unknown: int  # Series whose forecast has no growth, and those that are silent.


class Found(NamedTuple):
    series: list[str]
    matches: int
    more: bool  # Whether the search stopped once it had its page, so that there may be more than `matches`.
    counts: Counts
    stages: dict[str, int]  # Of all series, as `counts` are.
    sort: str  # The one that was used.
    pending: int  # Series that an earlier release has ranked, and so that some orders lack.


class Ranking:
    def __init__(self, client: redis.Redis, prefix: str) -> None:
        self._client = client
        # The braces keep the keys of one script in one slot.
        self._keys = [f"{prefix}:{{trends}}:{name}" for name in KEYS]

    def write(self, forecasts: Mapping[str, ForecastRecord | None], spec: Spec) -> None:
        """Rank these series, and then set apart all that are silent. A forecast of None removes its series."""
        if not forecasts:
            return
        names, records, grid = list(forecasts), list(forecasts.values()), spec.grid
        periods = {label: _period(label, grid) for label in {record.as_of for record in records if record}}
        for at in range(0, len(names), _AT_ONCE):
            part, encode = records[at : at + _AT_ONCE], msgspec.json.Encoder(order="sorted").encode
            sets: dict[bytes, int] = {}
            places = [0 if record is None else sets.setdefault(encode(record.tags), len(sets) + 1) for record in part]
            scores = ((*orders.scores(record), periods[record.as_of]) if record else _WITHDRAWN for record in part)
            columns = list(zip(*scores, strict=True))
            batch = names[at : at + _AT_ONCE], columns, places, [text.decode() for text in sets]
            count = self._run(placing.WRITE, msgspec.msgpack.encode(batch))
        rule = msgspec.msgpack.encode([count, rank_of_present(count), patience(spec), _AT_ONCE])
        while self._run(placing.SETTLE, rule):
            pass

    def are_silent(self, records: Sequence[ForecastRecord], grid: Grid) -> list[bool]:
        """Whether each series has fallen too far behind the panel's present, as the workers last found that."""
        oldest_heard = self.oldest_heard()
        return [_period(record.as_of, grid) < oldest_heard for record in records]

    def oldest_heard(self) -> int:
        """The oldest period at which a series is not silent."""
        stored: Any = self._client.get(self._keys[KEYS.index("oldest_heard")])
        return int(stored or 0)

    def is_whole(self) -> bool:
        """Whether there are series, and as many in every order. Release 1 wrote one order, and release 2 three."""
        sizes = set(self._sizes(*RANKED_KEYS))
        return len(sizes) == 1 and sizes != {0}

    def clear(self) -> None:
        self._client.unlink(*self._keys)

    def find(self, query: Query) -> Found:
        ranked, scored = self._sizes("ranked", "scored")
        if query.sort == "score" and scored < _ENOUGH_SCORED * ranked:
            query = query._replace(sort="growth")
        listed, required = orders.listed_spans(query), orders.required_spans(query)
        ranks = self._locate([*orders.TREND_SPANS, *orders.STAGE_SPANS.values(), *listed, *required])
        stages = {stage: len(ranks[span]) for stage, span in orders.STAGE_SPANS.items()}
        counts = Counts(*(len(ranks[span]) for span in orders.TREND_SPANS))
        counts.unknown += stages[SILENT]
        page, matches, more = self._search(query, listed, sorted(required, key=lambda span: len(ranks[span])), ranks)
        # A series whose rank changed between two reads may have been met twice.
        return Found(list(dict.fromkeys(page)), matches, more, counts, stages, query.sort, max(ranked - scored, 0))

    def tags(self) -> dict[str, list[str] | None]:
        """The values of each tag; None for one that has too many to choose from."""
        found: dict[str, set[str]] = defaultdict(set)
        for tags in self._tag_sets():
            for name, value in tags.items():
                if (name in found or len(found) < MOST_TAGS) and len(found[name]) <= MOST_VALUES:
                    found[name].add(value)
        return {name: sorted(found[name]) if len(found[name]) <= MOST_VALUES else None for name in sorted(found)}

    def _search(
        self, query: Query, listed: list[Span], required: list[Span], ranks: dict[Span, range]
    ) -> tuple[list[str], int, bool]:
        """The first three fields of `Found`. The smallest of the `required` spans comes first."""
        runs = [(span.order, ranks[span][::-1] if query.lowest_first else ranks[span]) for span in listed]
        length = sum(len(run) for _, run in runs)
        if not (required or query.search.split() or query.tags):
            return [name for piece in _page(runs, query) for name in self._matching(*piece, query, {})], length, False

        # Walking the list is quickest if matches come early. If they do not, the smallest required span is read
        # instead, so that a query costs little more than that span.
        page, fits = [], dict[str, bool]()
        matches, scanned, end = 0, 0, query.offset + query.limit
        for order, run in _pieces(runs):
            if matches > end:
                break
            if required and len(ranks[required[0]]) < min(_WALK_FACTOR * (scanned + len(run)), length - scanned):
                return *self._gather(listed, required, ranks[required[0]], query), False
            names = self._within(required, self._matching(order, run, query, fits))
            page += names[max(0, query.offset - matches) : end - matches]
            matches, scanned = matches + len(names), scanned + len(run)
        return page, matches, scanned < length

    def _sizes(self, *keys: str) -> list[int]:
        return list(self._run(_SIZES, *map(_key_number, keys)))

    def _locate(self, spans: Sequence[Span]) -> dict[Span, range]:
        """The ranks of each span's series in its order."""
        bounds = [(_key_number(order), repr(low), repr(high)) for order, low, high in spans]
        found = self._run(_LOCATE, msgspec.msgpack.encode(bounds))
        return {span: range(*ends) for span, ends in zip(spans, found, strict=True)}

    def _gather(self, listed: list[Span], required: list[Span], ranks: range, query: Query) -> tuple[list[str], int]:
        """The page and the number of matches, from every series of the first required span, which has `ranks`."""
        sign, choose = (-1, heapq.nlargest) if query.lowest_first else (1, heapq.nsmallest)
        first: list[tuple[int, float, str]] = []
        dropped, end, fits = 0, query.offset + query.limit, dict[str, bool]()
        for order, run in _pieces([(required[0].order, ranks)]):
            found = self._scored(listed[0].order, self._within(required[1:], self._matching(order, run, query, fits)))
            first += [
                (sign * at, score, name)
                for at, (_, low, high) in enumerate(listed)
                for score, name in found
                if low <= score <= high
            ]
            if len(first) > 2 * end:
                dropped, first = dropped + len(first) - end, choose(end, first)
        return [name for _, _, name in choose(end, first)[query.offset :]], dropped + len(first)

    def _within(self, spans: list[Span], names: list[str]) -> list[str]:
        for span in spans:
            names = [name for score, name in self._scored(span.order, names) if span.holds(score)]
        return names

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
    return 1 + KEYS.index(order)


@lru_cache(maxsize=8192)
def _period(label: str, grid: Grid) -> int:
    return grid.containing(parse_moment(label))


def _pieces(runs: Sequence[_Run]) -> Iterator[_Run]:
    """The runs, cut into pieces that one script can read."""
    return ((order, run[at : at + _AT_ONCE]) for order, run in runs for at in range(0, len(run), _AT_ONCE))


def _page(runs: Sequence[_Run], query: Query) -> Iterator[_Run]:
    """The pieces of the runs that make up the query's page."""
    start, end = query.offset, query.offset + query.limit
    for order, run in runs:
        yield from _pieces([(order, run[max(start, 0) : max(end, 0)])])
        start, end = start - len(run), end - len(run)
