"""A copy in Kafka of what the input topics cannot restore: the settings, the published bundles and the verdicts.

Workers keep it, so the trainer needs no access to Kafka. The topic is compacted, and its keys are `deployment`,
`index`, `partitions`, `verdicts`, and `bundle/ID/N` for the pieces of a bundle, which may be too large for one record.
"""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import count, takewhile
from typing import cast

import msgspec
import redis

from hybridcast_online.bundles.bundle import Bundle
from hybridcast_online.errors import HybridcastError
from hybridcast_online.models.local import base_model_of
from streams.broker.producer import Output, Publisher
from streams.broker.range_reader import read_all
from streams.broker.topics import Cluster
from streams.settings import Settings
from streams.storage.checkpoint import Checkpoint
from streams.storage.closer_state import CloserState, CloserStore, parse_closer_state
from streams.storage.output_topics import OutputTopics
from streams.storage.registry import Entry, Index, Registry
from streams.storage.stored_settings import Deployment, stored_format

PIECE_BYTES = 512 * 1024


class BackupWriter:
    """Keeps the copy. `check_state` raises if Redis has lost data, so that an emptied registry never replaces it."""

    def __init__(
        self, settings: Settings, client: redis.Redis, publisher: Publisher, check_state: Callable[[], None]
    ) -> None:
        self._client, self._publisher, self._check_state = client, publisher, check_state
        self._registry = Registry(client, settings.prefix)
        self._checkpoint, self._topics = Checkpoint(client, settings.prefix), OutputTopics(client, settings.prefix)
        self._deployment, self._prefix = Deployment.of(settings.spec), settings.prefix
        self._copied = f"{settings.prefix}:backup"  # The number of pieces of each bundle that has been copied.
        self._kept: Index | None = None
        self._closer_store, self._kept_serial = CloserStore(client, settings.prefix), 0

    def forget_copies(self) -> None:
        """Note that the topic is a new one, which has no bundle yet."""
        self._client.delete(self._copied)

    def write_again(self) -> None:
        self._kept = None

    async def keep(self) -> None:
        """Bring the copy up to date. Every worker does, so the last record of each key ends up being the newest."""
        index, (verdicts, state) = await asyncio.to_thread(lambda: (self._registry.index(), self._closer_store.read()))
        serial = state.serial if state else 0
        # Redis has lost a publication, a rollback or a closing.
        if (self._kept and index.generation < self._kept.generation) or serial < self._kept_serial:
            await asyncio.to_thread(self._checkpoint.report_loss)
            self._kept, self._kept_serial = None, 0
        await asyncio.to_thread(self._check_state)
        if serial and (serial != self._kept_serial or not self._kept):
            await self._send({"verdicts": verdicts})
            self._kept_serial = serial
        if index == self._kept:
            return
        stored = cast(dict[bytes, bytes], await asyncio.to_thread(self._client.hgetall, self._copied))
        copied = {identity.decode(): int(pieces) for identity, pieces in stored.items()}
        for entry in index.standing():
            if entry.id not in copied:
                await self._copy(entry.id)
        partitions = msgspec.json.encode(await asyncio.to_thread(self._topics.partitions))
        redis_format = await asyncio.to_thread(stored_format, self._client, self._prefix)
        deployment = msgspec.json.encode(msgspec.structs.replace(self._deployment, redis_format=redis_format))
        await self._send({"deployment": deployment, "index": msgspec.json.encode(index), "partitions": partitions})
        self._kept = index
        # Read after the list of copies, so that a bundle which has just been published is not taken for an old one.
        listed = {entry.id for entry in (await asyncio.to_thread(self._registry.index)).entries + index.entries}
        for identity in copied.keys() - listed:
            await asyncio.to_thread(self._client.hdel, self._copied, identity)
            await self._send({_piece(identity, number): None for number in range(copied[identity])})

    async def _copy(self, identity: str) -> None:
        try:
            data = (await asyncio.to_thread(self._registry.bundle, identity)).data
        except HybridcastError:  # A damaged bundle is not served either, and `Serving` reports it.
            return
        starts = range(0, len(data), PIECE_BYTES)
        await self._send({_piece(identity, number): data[at : at + PIECE_BYTES] for number, at in enumerate(starts)})
        await asyncio.to_thread(self._client.hset, self._copied, identity, len(starts))

    async def _send(self, records: dict[str, bytes | None]) -> None:
        await self._publisher.publish([Output("backup", key, value) for key, value in records.items()])


@dataclass
class Backup:
    deployment: Deployment | None
    index: Index
    partitions: dict[str, int]  # As `OutputTopics` has them.
    records: dict[str, bytes] = field(repr=False)

    @property
    def closer_state(self) -> CloserState | None:
        return parse_closer_state(self.records.get("verdicts", b"")).state

    def bundle(self, entry: Entry) -> Bundle:
        keys = takewhile(self.records.__contains__, (_piece(entry.id, number) for number in count()))
        if not (data := b"".join(self.records[key] for key in keys)):
            raise HybridcastError("The backup topic has no copy of it.")
        bundle = Bundle.parse(data)
        base_model_of(bundle)  # Refuses a bundle whose base model this release lacks.
        return bundle


def read_backup(cluster: Cluster) -> Backup:
    records: dict[str, bytes] = {}
    for record in read_all(cluster, "backup"):
        key = (record.key or b"").decode(errors="replace")
        if record.value is None:
            records.pop(key, None)
        else:
            records[key] = record.value
    place = f"the topic {cluster.settings.topic('backup')}"
    deployment = Deployment.parse(records["deployment"], f"deployment in {place}") if "deployment" in records else None
    try:
        index = msgspec.json.decode(records.get("index", b"{}"), type=Index)
        partitions = msgspec.json.decode(records.get("partitions", b"{}"), type=dict[str, int])
        return Backup(deployment, index, partitions, records)
    except (msgspec.DecodeError, UnicodeDecodeError):
        raise HybridcastError(f"The list of bundles or of partitions in {place} is damaged.") from None


def _piece(identity: str, number: int) -> str:
    return f"bundle/{identity}/{number}"
