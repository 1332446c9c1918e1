"""Noticing that Redis has lost state which Kafka will not deliver again.

Before offsets are committed they are written to a checkpoint in Redis. A Redis that lacks the checkpoint was emptied,
and one whose checkpoint is behind has gone back in time. The checkpoint is kept in several keys, spread evenly over
the slots of a cluster so that each server has one.
"""

from collections.abc import Mapping
from functools import cache
from itertools import count
from typing import Any

import msgspec
import redis
from redis.crc import REDIS_CLUSTER_HASH_SLOTS, key_slot

from hybridcast_online.errors import HybridcastError
from streams.storage.client import run_script

# The offset after the last record of each partition. A key is either Kafka client's (topic, partition) pair.
Offsets = Mapping[Any, int]

CHECKPOINT_KEYS = 16

# Each key of the checkpoint is a hash of its `status` and an offset for each partition.
_CHECK_AND_ADVANCE = """
local status = redis.call('HGET', KEYS[1], 'status') or 'emptied'
if status ~= ARGV[1] then return status end
local function noted(partition) return tonumber(redis.call('HGET', KEYS[1], partition)) or 0 end
for partition, offset in pairs(cjson.decode(ARGV[2])) do
  if noted(partition) < tonumber(offset) then return 'behind' end
end
for partition, offset in pairs(cjson.decode(ARGV[3])) do
  if noted(partition) < tonumber(offset) then redis.call('HSET', KEYS[1], partition, offset) end
end
if status ~= 'whole' then redis.call('HSET', KEYS[1], 'status', 'whole') end
return 'whole'
"""
_LOSSES = {
    b"emptied": "Redis has been emptied, in whole or in part; restore it with `hybridcast rebuild`.",
    b"behind": "Redis has lost its latest state, and is behind Kafka's offsets; restore it with `hybridcast rebuild`.",
    b"rebuilding": "Redis is being restored; if `hybridcast rebuild` was interrupted, run it again.",
}


class StateLostError(HybridcastError):
    """The state in Redis must not be used until a rebuild has finished."""


class Checkpoint:
    def __init__(self, client: redis.Redis, prefix: str) -> None:
        self._client = client
        self._keys = [f"{prefix}:witness:{{{tag}}}" for tag in _tags()]  # The stored name of a checkpoint.

    def establish(self) -> None:
        """Create the checkpoint of a deployment that has handled nothing yet."""
        run_script(self._client, "redis.call('HSETNX', KEYS[1], 'status', 'whole')", [[key] for key in self._keys])

    def check(self, handled: Offsets, advance_to: Offsets | None = None) -> None:
        """Raise unless the state covers the offsets `handled`. Then note that it covers those in `advance_to` too."""
        self._run("whole", handled, advance_to or {})

    def mark(self) -> object:
        """Return a value that changes whenever records have been handled."""
        return self._client.hgetall(self._keys[0])

    def ping(self) -> None:
        """Return once every server has answered. A cluster's own ping asks only one."""
        run_script(self._client, "return 1", [[key] for key in self._keys])

    def begin_rebuild(self) -> None:
        """Stop the workers from using the state."""
        run_script(self._client, "redis.call('HSET', KEYS[1], 'status', 'rebuilding')", [[key] for key in self._keys])

    def end_rebuild(self, restored: Offsets) -> None:
        """Let the workers use the state again. Raises if Redis was emptied again meanwhile."""
        self._run("rebuilding", {}, restored)

    def _run(self, status: str, handled: Offsets, advance_to: Offsets) -> None:
        arguments = status, _encoded(handled), _encoded(advance_to)
        for found in run_script(self._client, _CHECK_AND_ADVANCE, [(key, *arguments) for key in self._keys]):
            if found != b"whole":
                raise StateLostError(_LOSSES.get(found, _LOSSES[b"emptied"]))


def _encoded(offsets: Offsets) -> bytes:
    return msgspec.json.encode({f"{topic}/{number}": str(end) for (topic, number), end in offsets.items()})


@cache
def _tags() -> list[int]:
    """For each equal range of slots, the first number that hashes into it."""
    width = REDIS_CLUSTER_HASH_SLOTS // CHECKPOINT_KEYS
    return [next(tag for tag in count() if key_slot(b"%d" % tag) // width == part) for part in range(CHECKPOINT_KEYS)]
