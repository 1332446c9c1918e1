"""Noticing that Redis has lost state which Kafka will not deliver again.

Before offsets are committed they are written to a checkpoint in Redis. A Redis that lacks the checkpoint was emptied,
and one whose checkpoint is behind has gone back in time. The checkpoint is kept in several keys, so that each server
of a cluster has one.

The writes of a batch that is still under way are covered by a token. A writer raises its token after each group of
writes, and then reads the writes back. A replica applies writes in order, so a server that has the token has the writes
too, and one that takes over without them is found out at the writer's next check. A sweep has no offsets, so its
writer keeps the token, and goes on checking it, until a later batch has advanced the checkpoint.
"""

import secrets
from collections.abc import Iterable, Mapping
from functools import cache
from itertools import count
from typing import Any

import msgspec
import redis
from redis.crc import REDIS_CLUSTER_HASH_SLOTS, key_slot

from hybridcast_online.errors import HybridcastError
from streams.storage.client import run_script

# The offset after the last record of each log. A key is a `Log`, or either Kafka client's (topic, partition) pair.
Offsets = Mapping[Any, int]

CHECKPOINT_KEYS = 16
TOKEN_SECONDS = 24 * 3600  # Checks renew a token. One that expires even so only costs a needless healing.

WHOLE, BEHIND, REBUILDING, EMPTIED = "whole", "behind", "rebuilding", "emptied"

# Each key of the checkpoint is a hash of its `status`, an offset for each log, and the tags of any `more` keys.
# It has one name in format 1, and another behind the fence (`fence.py`). Every script starts by finding it.
_FIND_KEY = """
local is_fenced = redis.call('TYPE', KEYS[1]).ok == 'string' or redis.call('EXISTS', KEYS[2]) == 1
local key = is_fenced and KEYS[2] or KEYS[1]
"""
_CHECK_AND_ADVANCE = """
local wanted, next_status, needed, advance, token, next_token, token_seconds = unpack(ARGV)
local status = redis.call('HGET', key, 'status') or 'emptied'
local more = redis.call('HGET', key, 'more') or ''
if status ~= wanted then return {status, more} end
local function noted(log) return tonumber(redis.call('HGET', key, log)) or 0 end
local lost = (tonumber(redis.call('GET', KEYS[3])) or 0) < tonumber(token)
for log, offset in pairs(cjson.decode(needed)) do lost = lost or noted(log) < tonumber(offset) end
if lost then
  if status == 'whole' then redis.call('HSET', key, 'status', 'behind') end
  return {'behind', more}
end
if next_token ~= '0' then
  redis.call('SET', KEYS[3], next_token, 'EX', token_seconds)
elseif token ~= '0' and redis.call('TTL', KEYS[3]) < token_seconds / 2 then
  redis.call('EXPIRE', KEYS[3], token_seconds)
end
for log, offset in pairs(cjson.decode(advance)) do
  if noted(log) < tonumber(offset) then redis.call('HSET', key, log, offset) end
end
if status ~= next_status then redis.call('HSET', key, 'status', next_status) end
return {'ok', more}
"""
_SET_STATUS = """
local status = redis.call('HGET', key, 'status') or 'emptied'
if string.find(ARGV[2], status, 1, true) then redis.call('HSET', key, 'status', ARGV[1]) end
"""
# The gravest first.
_LOSSES = {
    EMPTIED: "Redis has been emptied, in whole or in part; restore it with `hybridcast rebuild`.",
    REBUILDING: "Redis is being restored; if `hybridcast rebuild` was interrupted, run it again.",
    BEHIND: "Redis has lost its latest state, and is behind Kafka's offsets; a worker will replay what is missing.",
}


class StateLostError(HybridcastError):
    """The state in Redis must not be used until it has been restored."""

    def __init__(self, status: str, message: str | None = None) -> None:
        super().__init__(message or _LOSSES[status])
        self.status = status


class Checkpoint:
    """An instance has one token, so only one writer at a time may call `note_writes` on it."""

    def __init__(self, client: redis.Redis, prefix: str) -> None:
        self._client, self._prefix = client, prefix
        self._more: set[int] = set()  # The tags of keys for servers that have none of the fixed ones.
        self._writer = secrets.token_hex(8)
        self._tokens = count(1)
        self._token = 0  # What every server must have, or 0 while offsets cover every write.
        self._status = WHOLE  # What the keys must say, which differs for whoever is restoring the state.

    @property
    def has_token(self) -> bool:
        """Whether some writes are covered by the token alone, and by no offset."""
        return bool(self._token)

    def establish(self) -> None:
        """Create the checkpoint of a deployment that has handled nothing yet."""
        self._set_status(WHOLE, EMPTIED)

    def check(self, handled: Offsets) -> None:
        """Raise unless the state covers the offsets `handled`, and the writes noted since the last `advance`.

        A loss is noted in Redis, so that every worker stops until it is healed.
        """
        self._run(handled)

    def note_writes(self) -> None:
        """Have later checks cover what has been written so far. The caller must then read those writes back."""
        token = next(self._tokens)
        self._run({}, next_token=token)
        self._token = token

    def advance(self, handled: Offsets, ends: Offsets) -> None:
        """Check as `check` does, and note that the state now covers `ends`. They take the place of the token."""
        self._run(handled, ends)
        if ends:
            self._token = 0

    def covered(self, logs: Iterable[Any]) -> dict[Any, int]:
        """How far every server has each log."""
        noted = self._read(self._keys())
        return {log: min(int(fields.get(_field(log).encode(), 0)) for fields in noted) for log in logs}

    def mark(self) -> object:
        """Return a value that changes whenever records have been handled."""
        return self._read(self._keys()[:1])[0]

    def ping(self) -> None:
        """Return once every server has answered. A cluster's own ping asks only one."""
        run_script(self._client, "return 1", self._keys(), keys=2)

    def spread(self) -> None:
        """Give a key to each server of a cluster that has none. It costs no request if there is no such server."""
        cluster: Any = self._client
        if not isinstance(cluster, redis.RedisCluster):
            return
        owners = {slot: nodes[0].name for slot, nodes in dict(cluster.nodes_manager.slots_cache).items()}
        bare = set(owners.values()) - {owners.get(_slot(tag)) for tag in (*_tags(), *self._more)}
        if not bare:
            return
        self.check({})
        fields: Any = self.mark()
        added = {next(tag for tag in count() if owners.get(_slot(tag)) == server) for server in bare} - self._more
        for tag in added:
            self._client.hset(_names(self._prefix, tag)[0], mapping=fields)
        more = " ".join(map(str, sorted(self._more | added)))
        self._on_each(self._keys(), "redis.call('HSET', key, 'more', ARGV[1])", more)
        self._more = self._more | added

    def report_loss(self) -> None:
        """Have a worker heal the state."""
        self._set_status(BEHIND, WHOLE)

    def begin_healing(self, even_if_emptied: bool) -> None:
        """Stop the workers from using the state. Raises if it is for `rebuild` to restore."""
        self._begin(BEHIND, WHOLE, *([EMPTIED] if even_if_emptied else []))

    def begin_rebuild(self) -> None:
        """Stop the workers from using the state, and from healing it."""
        self._begin(REBUILDING, WHOLE, BEHIND, EMPTIED)

    def end_restoring(self, restored: Offsets) -> None:
        """Let the workers use the state again. Raises if Redis has lost state again meanwhile."""
        self._run({}, restored, next_status=WHOLE)
        self._status, self._token = WHOLE, 0

    def _begin(self, status: str, *replaced: str) -> None:
        self._status = status
        self._learn(fields.get(b"more") for fields in self._read(self._keys()))
        self._set_status(status, *replaced)
        self.note_writes()

    def _set_status(self, status: str, *replaced: str) -> None:
        self._on_each(self._keys(), _SET_STATUS, status, " ".join(replaced))

    def _read(self, keys: list[tuple[str, str]]) -> list[dict[bytes, bytes]]:
        answers = self._on_each(keys, "return redis.call('HGETALL', key)")
        return [dict(zip(words[::2], words[1::2], strict=True)) for words in answers]

    def _on_each(self, keys: list[tuple[str, str]], script: str, *arguments: str) -> list[Any]:
        return run_script(self._client, _FIND_KEY + script, [(*names, *arguments) for names in keys], keys=2)

    def _run(self, needed: Offsets, ends: Offsets | None = None, next_token: int = 0, next_status: str = "") -> None:
        ends = ends or {}
        # Release 1 knows no lineages, and reads a partition's offset under its bare name.
        advance = _encoded({**{log[:2]: end for log, end in ends.items()}, **ends})
        statuses = self._status, next_status or self._status
        arguments = *statuses, _encoded(needed), advance, self._token, next_token, TOKEN_SECONDS
        calls = [(*names, f"{names[0]}:{self._writer}", *arguments) for names in self._keys()]
        answers = run_script(self._client, _FIND_KEY + _CHECK_AND_ADVANCE, calls, keys=3)
        learnt = self._learn(more for _, more in answers)
        if found := {status.decode() for status, _ in answers} - {"ok"}:
            self._token = 0  # The caller starts its work over.
            status = next((status for status in _LOSSES if status in found), BEHIND)
            if status == BEHIND and self._status == REBUILDING:
                raise StateLostError(status, "Redis lost writes during the rebuild; run `hybridcast rebuild` again.")
            raise StateLostError(status)
        if learnt:
            self._run(needed, ends, next_token, next_status)

    def _learn(self, lists: Iterable[Any]) -> bool:
        """Take in the tags that the keys list, and tell whether any is new."""
        new = {int(tag) for tags in lists for tag in (tags or b"").split()} - self._more
        self._more = self._more | new
        return bool(new)

    def _keys(self) -> list[tuple[str, str]]:
        return [_names(self._prefix, tag) for tag in (*_tags(), *self._more)]


def fixed_keys(prefix: str) -> list[tuple[str, str]]:
    """Both names of each key that every release checks."""
    return [_names(prefix, tag) for tag in _tags()]


def _names(prefix: str, tag: int) -> tuple[str, str]:
    return f"{prefix}:witness:{{{tag}}}", f"{prefix}:checkpoint:{{{tag}}}"


def _field(log: Any) -> str:
    return "/".join(map(str, log)).rstrip("/")


def _encoded(offsets: Offsets) -> bytes:
    return msgspec.json.encode({_field(log): str(end) for log, end in offsets.items()})


def _slot(tag: int) -> int:
    return key_slot(b"%d" % tag)


@cache
def _tags() -> list[int]:
    """For each equal range of slots, the first number that hashes into it."""
    width = REDIS_CLUSTER_HASH_SLOTS // CHECKPOINT_KEYS
    return [next(tag for tag in count() if _slot(tag) // width == part) for part in range(CHECKPOINT_KEYS)]
