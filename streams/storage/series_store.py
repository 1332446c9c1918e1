"""Series state in Redis. Each series is one hash, which is read and written apart from all others."""

import logging
import secrets
from collections.abc import Iterator, Sequence
from itertools import repeat
from typing import cast

import msgspec
import redis

from hybridcast_online.errors import HybridcastError, quoted
from hybridcast_online.series.ingest import mend_timestamps
from hybridcast_online.series.sealing import Seal, decode_parts, encode_parts
from hybridcast_online.series.state import SeriesState, decode_state, encode_state, is_format_1
from streams.records.decoding import latest_timestamp
from streams.storage.batches import ARGUMENTS_AT_ONCE, batches
from streams.storage.client import KeyedScript, replies, run_script
from streams.storage.fence import Fence

log = logging.getLogger(__name__)

# A key of another type, or one that lacks its state, reads as a state that does not decode.
_LOAD = """
local found = {}
for at, key in ipairs(KEYS) do
  local fields = redis.pcall('HMGET', key, 'version', 'state', 'unsent', 'sealed')
  if fields.err and not string.find(fields.err, 'WRONGTYPE') then return fields end
  local exists = fields.err or fields[1] or fields[3] or fields[4]
  found[at] = {fields[1] or '', fields[2] or (exists and '' or false), fields[3] or false, fields[4] or false}
end
return found
"""
# The client repeats a command whose reply was lost, so a write that finds its own new version has succeeded.
_COMPARE_AND_SET = """
local stored = {}
for at, key in ipairs(KEYS) do
  local old, new, state, unsent, sealed = unpack(ARGV, 5 * at - 4, 5 * at)
  local version = redis.call('HGET', key, 'version') or ''
  if version == old and sealed == '' then
    redis.call('HSET', key, 'version', new, 'state', state, 'unsent', unsent)
  elseif version == old then
    redis.call('HSET', key, 'version', new, 'state', state, 'unsent', unsent, 'sealed', sealed)
  end
  stored[at] = (version == old or version == new) and 1 or 0
end
return stored
"""
# Redis at `maxmemory` lets a script finish once that has removed something, so the old state is removed first.
_SHRINK = """
local old, new, state, sealed = unpack(ARGV)
if redis.call('HGET', KEYS[1], 'version') ~= old then return 0 end
redis.call('HDEL', KEYS[1], 'state')
redis.call('HSET', KEYS[1], 'version', new, 'state', state, 'unsent', '1')
if sealed ~= '' then redis.call('HSET', KEYS[1], 'sealed', sealed) end
return 1
"""
_NOTE_SENT = """
local noted = {}
for at, key in ipairs(KEYS) do
  local fields = redis.pcall('HMGET', key, 'version', 'unsent')
  noted[at] = fields[1] == ARGV[at] and 1 or 0
  if noted[at] == 1 and fields[2] ~= '0' then redis.call('HSET', key, 'unsent', '0') end
end
return noted
"""
_PAGE = 500


class Stored(msgspec.Struct, gc=False):
    """A series' encoded state, as read or as it is to be written; by default, that of a series that has none.

    `version` is random and new with each write. A counter would repeat its values after Redis has lost writes, and let
    a frozen worker overwrite what it has not read.
    """

    series: str
    version: bytes = b""
    data: bytes | None = None  # The hot part, or in format 1 the whole state.
    unsent: bool = False  # Whether the broker has yet to acknowledge this state's outputs.
    sealed: bytes | None = None  # A write without it leaves the stored one in place.
    seal: Seal | None = None  # Set when `state` has read format 2.

    def state(self) -> SeriesState:
        if self.data is None:
            return SeriesState(self.series)
        if is_format_1(self.data):
            state = decode_state(self.data)
            mend_timestamps(state, latest_timestamp())  # Releases 1 and 2 accepted any timestamp.
        else:
            state, self.seal = decode_parts(self.data, self.sealed or b"")
        if state.series != self.series:
            raise HybridcastError(f"The stored value is the state of {quoted(state.series)}.")
        if not self.unsent:
            state.unsent = []
        return state

    def successor(self, state: SeriesState, unsent: bool, converts: bool = False) -> "Stored | None":
        """The write that replaces this with `state`, or None if there is no change. Call `state` first.

        It has format 2 if this has, or with `converts`.
        """
        if self.data is None and not len(state.counts.values) and _is_blank(state):
            return None
        data, sealed = encode_parts(state, self.seal) if converts or self.seal else (encode_state(state), None)
        return None if data == self.data else Stored(self.series, self.version, data, unsent, sealed)


class StateStore:
    """A batch goes through `load`, each `Stored.state`, `changes`, `compare_and_set` and `note_sent`.

    States are written in format 1 until the `fence` is up, and from then on in format 2. Both are always read.
    """

    def __init__(self, client: redis.Redis, prefix: str) -> None:
        self._client, self.fence = client, Fence(client, prefix)
        self._series = f"{prefix}:series:"
        # A walk over all series uses this sorted set. A SCAN cursor would not survive a restart or a cluster change.
        self._names = f"{prefix}:names"
        self._load, self._compare_and_set, self._note_sent = (
            KeyedScript(client, script) for script in (_LOAD, _COMPARE_AND_SET, _NOTE_SENT)
        )

    def load(self, series: Sequence[str]) -> list[Stored]:
        if not self.fence.is_up:
            self.fence.look()
        found = self._load([self._series + name for name in series])
        return [
            Stored(name, version, data, unsent == b"1", sealed)
            for name, (version, data, unsent, sealed) in zip(series, found, strict=True)
        ]

    def changes(self, loaded: Sequence[Stored], states: Sequence[SeriesState], unsent: Sequence[bool]) -> list[Stored]:
        """The writes for those of the states that differ from what was `loaded`. It asks nothing of Redis."""
        return list(filter(None, map(Stored.successor, loaded, states, unsent, repeat(self.fence.is_up))))

    def compare_and_set(self, writes: Sequence[Stored]) -> dict[str, bytes]:
        """Store each state if Redis still has its `version`. Return the new versions of those that were stored."""
        self.list_names([write.series for write in writes if not write.version])
        new = secrets.token_hex(8).encode()
        arguments: list[bytes] = []
        for write in writes:
            assert write.data is not None
            arguments += write.version, new, write.data, b"1" if write.unsent else b"0", write.sealed or b""
        ahead = self.fence.commands if any(write.sealed for write in writes) else ()
        done = self._compare_and_set([self._series + write.series for write in writes], arguments, ahead)
        return {write.series: new for write, stored in zip(writes, done, strict=True) if stored}

    def convert(self, series: Sequence[str]) -> None:
        """Put these series in format 2, and change nothing that they hold. One that cannot be read is left alone."""
        while series:
            writes = []
            for stored in self.load(series):
                if stored.data and is_format_1(stored.data):
                    try:
                        writes.append(stored.successor(stored.state(), stored.unsent, converts=True))
                    except HybridcastError as error:
                        log.error("Cannot convert %s: %s", quoted(stored.series), error)
            written = self.compare_and_set(due := list(filter(None, writes)))
            series = [write.series for write in due if write.series not in written]

    def shrink(self, writes: Sequence[Stored]) -> int:
        """Compare-and-set states that replace longer ones, even in a full Redis, as unsent. Count those stored."""
        new = secrets.token_hex(8)
        calls = [(self._series + write.series, write.version, new, write.data, write.sealed or b"") for write in writes]
        return sum(run_script(self._client, _SHRINK, calls))

    def note_sent(self, versions: dict[str, bytes]) -> list[str]:
        """Note that the outputs of these versions were acknowledged. Return the series whose version has changed."""
        noted = self._note_sent([self._series + name for name in versions], list(versions.values()))
        return [series for series, done in zip(versions, noted, strict=True) if not done]

    def outdated(self, versions: dict[str, bytes]) -> list[str]:
        """The series that no longer have these versions."""
        pipe = self._client.pipeline(transaction=False)
        for name in versions:
            pipe.hget(self._series + name, "version")
        found = replies(pipe, "WRONGTYPE")
        return [series for (series, version), now in zip(versions.items(), found, strict=True) if now != version]

    def discard(self, series: str) -> None:
        """Drop a value that cannot be read."""
        self._client.delete(self._series + series)

    def list_names(self, series: Sequence[str]) -> None:
        """Make these series part of every later walk."""
        for part in batches(series, ARGUMENTS_AT_ONCE // 2):
            self._client.zadd(self._names, dict.fromkeys(part, 0))

    def count(self, after: str = "") -> int:
        return self._client.zlexcount(self._names, f"({after}", "+")

    def page(self, after: str) -> list[str]:
        """The next series in order of name. A walk starts after the empty name, and ends at an empty page."""
        names = self._client.zrangebylex(self._names, f"({after}", "+", 0, _PAGE)
        return [name.decode() for name in cast(list[bytes], names)]

    def pages(self) -> Iterator[list[str]]:
        page = [""]
        while page := self.page(page[-1]):
            yield page

    def states(self) -> Iterator[SeriesState]:
        """Every state that can be read."""
        for page in self.pages():
            for stored in self.load(page):
                try:
                    yield stored.state()
                except HybridcastError as error:
                    log.error("Skipping %s: %s", quoted(stored.series), error)


def _is_blank(state: SeriesState) -> bool:
    return encode_state(state) == encode_state(SeriesState(state.series))
