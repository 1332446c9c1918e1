"""The latest alerts, in Redis."""

import hashlib
import heapq
from collections.abc import Iterable, Sequence
from typing import Any

import msgspec
import redis

from hybridcast_online.alerts.ledger import retraction_id
from streams.records.types import AlertRecord
from streams.storage.batches import ARGUMENTS_AT_ONCE, batches

KEPT_ALERTS = 10_000
_AT_ONCE = 2500  # Lua unpacks at most 8,000 arguments.
_DIGEST_LENGTH = 12

# A member is the digest of an alert's series and then its id. A repeat keeps the place of the first.
_ADD = """
local times, records = unpack(cmsgpack.unpack(ARGV[1]))
redis.call('ZADD', KEYS[1], 'NX', unpack(times))
redis.call('HSET', KEYS[2], unpack(records))
local dropped = redis.call('ZRANGE', KEYS[1], 0, -1 - ARGV[2])
if #dropped > 0 then redis.call('ZREM', KEYS[1], unpack(dropped)); redis.call('HDEL', KEYS[2], unpack(dropped)) end
"""
_FORGET = """
local digests, dropped = cmsgpack.unpack(ARGV[1]), {}
for _, member in ipairs(redis.call('ZRANGE', KEYS[1], 0, -1)) do
  if digests[string.sub(member, 1, ARGV[2])] then dropped[#dropped + 1] = member end
end
for from = 1, #dropped, ARGV[3] do
  local last = math.min(from + ARGV[3] - 1, #dropped)
  redis.call('ZREM', KEYS[1], unpack(dropped, from, last)); redis.call('HDEL', KEYS[2], unpack(dropped, from, last))
end
"""
# The newest records that contain a text. Searching in Redis saves sending all the others.
_CONTAINING = """
local found, members = {}, redis.call('ZREVRANGE', KEYS[1], ARGV[2], ARGV[3])
for _, text in ipairs(#members > 0 and redis.call('HMGET', KEYS[2], unpack(members)) or {}) do
  if text and #found < tonumber(ARGV[4]) and string.find(text, ARGV[1], 1, true) then found[#found + 1] = text end
end
return found
"""


class Feed:
    def __init__(self, client: redis.Redis, prefix: str) -> None:
        self._client = client
        self._times, self._records = f"{prefix}:{{alerts}}:times", f"{prefix}:{{alerts}}:records"

    def add(self, raised: Iterable[tuple[float, AlertRecord]]) -> None:
        """Add alerts. Each comes with the time at which it was raised, in seconds."""
        newest = heapq.nlargest(KEPT_ALERTS, raised, key=lambda pair: pair[0])
        for at in range(0, len(newest), _AT_ONCE):
            times, records = [], []
            for seconds, alert in newest[at : at + _AT_ONCE]:
                member = _digest(alert.series) + alert.id
                times += [repr(seconds), member]
                records += [member, msgspec.json.encode(alert).decode()]
            self._run(_ADD, msgspec.msgpack.encode([times, records]), KEPT_ALERTS)

    def forget(self, series: Sequence[str]) -> None:
        if series:
            digests = dict.fromkeys(map(_digest, series), True)
            self._run(_FORGET, msgspec.msgpack.encode(digests), _DIGEST_LENGTH, _AT_ONCE)

    def latest(self, limit: int, kind: str | None = None) -> list[AlertRecord]:
        """The most recently raised alerts, of any kind or of one, newest first."""
        if kind is None:
            return self._read(self._client.zrevrange(self._times, 0, limit - 1))
        # A tag can be called "kind" too. The brace that closes the tags, just before the field, tells the two apart.
        field = b'},"kind":' + msgspec.json.encode(kind)
        texts: dict[bytes, None] = {}  # An alert that a new one has pushed down may be met twice.
        for at in range(0, KEPT_ALERTS, _AT_ONCE):
            if len(texts) < limit:
                texts |= dict.fromkeys(self._run(_CONTAINING, field, at, at + _AT_ONCE - 1, limit - len(texts)))
        return [msgspec.json.decode(text, type=AlertRecord) for text in texts]

    def of(self, series: str) -> list[AlertRecord]:
        """One series' alerts, latest period first, and within a period the last raised first."""
        times = dict(self._client.zscan_iter(self._times, f"{_digest(series)}*", KEPT_ALERTS))
        return sorted(self._read(sorted(times, key=times.__getitem__)), key=lambda alert: alert.period)[::-1]

    def retracted(self, alerts: Sequence[AlertRecord]) -> list[str]:
        """The ids of those that a retraction in the feed names. It is newer than its alert, and so is kept as long."""
        retractions = self._read([_digest(alert.series) + retraction_id(alert.id) for alert in alerts])
        return [retraction.retracts for retraction in retractions if retraction.retracts]

    def _read(self, members: Any) -> list[AlertRecord]:
        texts = [
            text for part in batches(members, ARGUMENTS_AT_ONCE) for text in self._client.hmget(self._records, part)
        ]
        return [msgspec.json.decode(text, type=AlertRecord) for text in texts if text]

    def _run(self, script: str, *arguments: Any) -> Any:
        return self._client.eval(script, 2, self._times, self._records, *arguments)


def _digest(series: str) -> str:
    return hashlib.sha256(series.encode()).hexdigest()[:_DIGEST_LENGTH]
