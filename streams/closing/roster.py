"""Who has reported. The dashboard's ranking has every series' newest period and tags, so few states are read."""

import logging
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import msgspec
import redis

from hybridcast_online.errors import HybridcastError, quoted
from hybridcast_online.series.spec import Spec
from hybridcast_online.series.state import SeriesState
from hybridcast_online.trends.silence import patience
from hybridcast_online.verdicts.closing import Attendance, Sampled
from hybridcast_online.verdicts.sample import draw, registered
from streams.storage.batches import batches
from streams.storage.series_store import StateStore

log = logging.getLogger(__name__)

_AT_ONCE = 2500  # Names in one script: Lua unpacks at most 8,000 arguments, and Redis serves nobody else meanwhile.
_STATES_AT_ONCE = 500
_KEYS = "reporting", "stopped", "oldest_heard", "tagged", "tags"  # `streams.dashboard.placing` writes them.

_ATTENDANCE = """
local heard = redis.call('ZCARD', KEYS[1])
if heard == 0 then return false end
local middle = math.floor(heard / 2)
local present = tonumber(redis.call('ZREVRANGE', KEYS[1], middle, middle, 'WITHSCORES')[2])
local reached = (tonumber(redis.call('GET', KEYS[3])) or 0) + ARGV[1]
local function having(period) return redis.call('ZCOUNT', KEYS[1], period, '+inf') end
return {present, having(present), heard - having(present), redis.call('ZCARD', KEYS[2]), having(reached)}
"""
# Replies are packed, since the client takes longer to parse a long one than Redis does to make it.
_NAMES = """
local key, first, last, skipped, most = KEYS[tonumber(ARGV[1])], ARGV[2], ARGV[3], ARGV[4], ARGV[5]
local start = redis.call('ZCOUNT', key, '-inf', '(' .. first) + skipped
local stop = math.min(start + most, redis.call('ZCOUNT', key, '-inf', last)) - 1
return cmsgpack.pack(stop >= start and redis.call('ZRANGE', key, start, stop) or {})
"""
_TAGS = """
local digests, texts = redis.call('HMGET', KEYS[4], unpack(cmsgpack.unpack(ARGV[1]))), {['{}'] = '{}'}
for at, digest in ipairs(digests) do
  digests[at] = digest or '{}'
  texts[digests[at]] = texts[digests[at]] or redis.call('HGET', KEYS[5], digest) or '{}'
end
return cmsgpack.pack({digests, texts})
"""


class Reading(NamedTuple):
    attendance: Attendance
    share: float  # Of the series that are not silent, those that have the newest period which the panel has reached.


class StoredRoster:
    """The `Roster` of a deployment, as of its last `read`."""

    def __init__(self, client: redis.Redis, prefix: str, spec: Spec) -> None:
        self._client, self._spec, self._store = client, spec, StateStore(client, prefix)
        self._keys = [f"{prefix}:{{trends}}:{name}" for name in _KEYS]
        self._attendance = Attendance()

    def read(self) -> Reading | None:
        """It is None while no series has a forecast."""
        if not (counts := self._run(_ATTENDANCE, patience(self._spec))):
            return None
        attendance = self._attendance = Attendance(*counts[:-1])
        return Reading(attendance, counts[-1] / (attendance.reported + attendance.missing))

    def sampled(self) -> Sampled:
        size, register = self._attendance.reported + self._attendance.missing, dict[str, dict[str, str]]()
        for names in batches(registered(self._names("reporting", "-inf", "+inf"), size), _AT_ONCE):
            digests, texts = msgspec.msgpack.decode(self._run(_TAGS, msgspec.msgpack.encode(names)))
            tags = {digest: msgspec.json.decode(text) for digest, text in texts.items()}
            register |= {name: tags[digest] for name, digest in zip(names, digests, strict=True)}
        names, groups = draw(register, size)
        return Sampled.of(list(self._states(names)), groups, self._attendance.present)

    def ending(self, first: int, end: int) -> Iterator[SeriesState]:
        return self._states(self.names_ending(first, end))

    def names_ending(self, first: int, end: int) -> list[str]:
        """The series whose newest period is from `first` up to but without `end`, whether silent or not."""
        return list({name: None for key in _KEYS[:2] for name in self._names(key, first, end - 1)})

    def any_silent_since(self, period: int) -> bool:
        return bool(self._client.zcount(self._keys[1], period, "+inf"))

    def _names(self, key: str, first: int | str, last: int | str) -> Iterator[str]:
        skipped = 0
        while page := msgspec.msgpack.decode(self._run(_NAMES, _KEYS.index(key) + 1, first, last, skipped, _AT_ONCE)):
            yield from page
            skipped += len(page)

    def _states(self, names: Sequence[str]) -> Iterator[SeriesState]:
        """One for each name. A state that cannot be read comes as one without values."""
        for part in batches(names, _STATES_AT_ONCE):
            for stored in self._store.load(part):
                try:
                    yield stored.state()
                except HybridcastError as error:
                    log.error("Closing without %s: %s", quoted(stored.series), error)
                    yield SeriesState(stored.series)

    def _run(self, script: str, *arguments: Any) -> Any:
        return self._client.eval(script, len(self._keys), *self._keys, *arguments)
