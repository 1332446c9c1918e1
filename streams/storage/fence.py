"""The fence that keeps releases 1 and 2 away from format 2. They would reject a series' records, and commit them.

They read the key `deployment` only when they start, and refuse its format by name. While they run, they check the
checkpoint after they load states and before they commit. So the fence moves the checkpoint to other keys, and leaves
strings in its place. Redis's WRONGTYPE then ends such a worker, which frees its partitions. A status that it does not
know would make it wait, and hold them.

Raising the fence is safe at any time, and can be repeated. Every write that may be a series' first in format 2 is sent
behind the commands that raise it, on the same connection. A server that has such a state therefore has the fence too,
even if it has just taken over from one that had the fence and did not pass it on.
"""

from typing import Any

import redis

from hybridcast_online.series.sealing import SEALED_FORMAT
from streams.storage.checkpoint import fixed_keys
from streams.storage.client import run_commands
from streams.storage.stored_settings import deployment_key, stored_format

NOTICE = "This deployment has format 2. A worker that stops with WRONGTYPE at this key needs a newer hybridcast."

_SET_FORMAT = """
local stored = redis.call('GET', KEYS[1])
local deployment = stored and cjson.decode(stored)
if deployment and deployment.format < tonumber(ARGV[1]) then
  deployment.format = tonumber(ARGV[1])
  redis.call('SET', KEYS[1], cjson.encode(deployment))
end
"""
_MOVE_CHECKPOINT = """
local kind = redis.call('TYPE', KEYS[1]).ok
if kind == 'hash' then redis.call('RENAMENX', KEYS[1], KEYS[2]) end
if kind ~= 'string' then redis.call('SET', KEYS[1], ARGV[1]) end
"""


class Fence:
    """`is_up` stays true once the fence has been seen, since a Redis that no longer shows it has lost writes."""

    def __init__(self, client: redis.Redis, prefix: str) -> None:
        self._client, self._prefix = client, prefix
        self.is_up = False
        self.commands: list[tuple[Any, ...]] = [
            ("EVAL", _SET_FORMAT, 1, deployment_key(prefix), SEALED_FORMAT),
            *(("EVAL", _MOVE_CHECKPOINT, 2, *keys, NOTICE) for keys in fixed_keys(prefix)),
        ]

    def look(self) -> bool:
        """Tell whether Redis shows the fence now."""
        if shown := stored_format(self._client, self._prefix) == SEALED_FORMAT:
            self.is_up = True
        return shown

    def put_up(self) -> None:
        run_commands(self._client, self.commands)
        self.is_up = True
