"""Planned events and shared signals in Redis. They are few, so every worker holds them all in memory."""

import logging
import secrets
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import msgspec
import numpy as np
import redis

from hybridcast_online.series.events import MOST_PLANNED, Audience
from hybridcast_online.series.history import History
from hybridcast_online.series.shared import MOST_SHARED_SIGNALS, Shared, SharedSignal
from hybridcast_online.series.spec import Spec
from streams.records.shared import EventEntry, SharedChange, SignalEntry
from streams.storage.checkpoint import Checkpoint

log = logging.getLogger(__name__)

# A field holds "timestamp offset entry", and the entry of a withdrawn event is empty. ARGV is a new version, and then
# a field, a timestamp, an offset and an entry for each change. A timestamp of -1 says that the record has none.
_APPLY = """
local superseded = 0
for at = 2, #ARGV, 4 do
  local timestamp, offset, entry = ARGV[at + 1], ARGV[at + 2], ARGV[at + 3]
  local kept = redis.call('HGET', KEYS[1], ARGV[at]) or '-1 -1 '
  local _, ends, kept_timestamp, kept_offset = string.find(kept, '^(%S+) (%S+) ')
  if timestamp == '-1' then timestamp = kept_timestamp end
  local later = tonumber(timestamp) - tonumber(kept_timestamp)
  if later > 0 or (later == 0 and tonumber(offset) >= tonumber(kept_offset)) then
    redis.call('HSET', KEYS[1], ARGV[at], timestamp .. ' ' .. offset .. ' ' .. entry)
    if entry ~= string.sub(kept, ends + 1) then redis.call('HSET', KEYS[1], 'version', ARGV[1]) end
  else
    superseded = superseded + 1
  end
end
return superseded
"""
_AT_ONCE = 1000
_ENTRIES = msgspec.msgpack.Decoder(EventEntry | SignalEntry)


class SharedStore:
    """One hash, in which the latest record for each field wins, whatever the order in which they are applied.

    `version` is random and new with each change, so that it also changes when Redis goes back in time. It is empty
    while nothing has been shared.
    """

    def __init__(self, client: redis.Redis, prefix: str, spec: Spec) -> None:
        self._client, self._key, self._spec = client, f"{prefix}:shared", spec
        self._loaded = "", Shared()

    def apply(self, changes: Sequence[SharedChange], checkpoint: Checkpoint) -> int:
        """Write the changes under the checkpoint's token, and return how many a later record had overtaken."""
        if not changes:
            return 0
        superseded = self._write(changes)
        checkpoint.note_writes()
        self._write(changes)  # In case Redis lost them before it got the token.
        return superseded

    def _write(self, changes: Sequence[SharedChange]) -> int:
        superseded = 0
        for at in range(0, len(changes), _AT_ONCE):
            arguments: list[Any] = [secrets.token_hex(8)]
            for change in changes[at : at + _AT_ONCE]:
                entry = msgspec.msgpack.encode(change.entry) if change.entry else b""
                arguments += change.key, change.timestamp, change.offset, entry
            reply: Any = self._client.eval(_APPLY, 1, self._key, *arguments)
            superseded += reply
        return superseded

    def version(self) -> str:
        version: Any = self._client.hget(self._key, "version")
        return str(version.decode()) if version else ""

    def refresh(self) -> Shared:
        """What is shared now. Costs one small read unless that has changed, and then it also prunes the signals."""
        if self.version() != self._loaded[0]:
            fields: Any = self._client.hgetall(self._key)
            version = fields.pop(b"version", b"").decode()
            packed = {field: fields[field].split(b" ", 2)[2] for field in sorted(fields)}
            entries = {field: _ENTRIES.decode(entry) for field, entry in packed.items() if entry}
            self._loaded = version, self._assembled(self._pruned(entries))
        return self._loaded[1]

    def _pruned(self, entries: dict[bytes, EventEntry | SignalEntry]) -> list[EventEntry | SignalEntry]:
        """Delete each signal's values from before its window, and return the other entries.

        A signal's newest period never goes back, so those values can never count again, and the version stays.
        """
        values = {field: entry for field, entry in entries.items() if isinstance(entry, SignalEntry)}
        by_period = sorted(values.values(), key=lambda value: value.period)
        newest = {(value.audience, value.name): value.period for value in by_period}
        old = {
            field
            for field, value in values.items()
            if value.period <= newest[value.audience, value.name] - self._spec.window
        }
        if old:
            self._client.hdel(self._key, *old)
        return [entry for field, entry in entries.items() if field not in old]

    def _assembled(self, entries: list[EventEntry | SignalEntry]) -> Shared:
        events = [(entry.audience, entry.event) for entry in entries if isinstance(entry, EventEntry)]
        by_signal: dict[tuple[Audience, str], list[SignalEntry]] = defaultdict(list)
        for entry in entries:
            if isinstance(entry, SignalEntry):
                by_signal[entry.audience, entry.name].append(entry)
        for what, count, most in (
            ("events", len(events), MOST_PLANNED),
            ("signals", len(by_signal), MOST_SHARED_SIGNALS),
        ):
            if count > most:
                log.error("Only the first %d of %d shared %s are used", most, count, what)
        signals = [
            (audience, SharedSignal(name, self._history(values)))
            for (audience, name), values in list(by_signal.items())[:MOST_SHARED_SIGNALS]
        ]
        return Shared(events[:MOST_PLANNED], signals)

    def _history(self, entries: list[SignalEntry]) -> History:
        """A signal with totals has no use for a value without one."""
        periods, values, totals = np.array([(entry.period, entry.value, entry.total) for entry in entries]).T
        has_totals = not np.isnan(totals).all()
        values = np.where(totals > 0, values, np.nan) if has_totals else values
        history, sent = History(), np.ones(len(entries), np.int64)
        folds = np.array([entry.fold for entry in entries]) if self._spec.grid.has_zoned_hours else None
        history.merge(periods.astype(np.int64), values, sent, self._spec.window, totals if has_totals else None, folds)
        return history
