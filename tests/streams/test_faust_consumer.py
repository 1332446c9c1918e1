"""The consumer on a real broker, with the seek of a rebalance landing at its worst moments."""

import asyncio
import threading
from contextlib import closing, suppress

import pytest
from kafka import KafkaConsumer, OffsetAndMetadata

from streams.broker import faust_consumer
from streams.broker.topics import client_options

RECORDS = 30


@pytest.fixture
def consume(deployment, monkeypatch):
    """The offsets that an agent is given, from a commit at 1 to the end. It awaits `during` in each batch."""
    monkeypatch.setattr(faust_consumer, "FETCH_RECORDS", 5)
    monkeypatch.setattr(faust_consumer, "BURST_RECORDS", 5)
    monkeypatch.setattr(faust_consumer, "BATCH_RECORDS", 10)
    ends = deployment.produce([b"record"] * RECORDS, partition=0)
    with closing(
        KafkaConsumer(**client_options(deployment.settings, blocking=True), group_id=deployment.settings.prefix)
    ) as earlier:
        earlier.commit(dict.fromkeys(ends, OffsetAndMetadata(1, "", -1)))

    async def consume(during):
        app, offsets = faust_consumer.batch_app(deployment.settings, deployment.cluster.embedded), []
        failure = asyncio.get_running_loop().create_future()

        @app.agent(app.topic(deployment.settings.topic("counts")))
        async def agent(stream):
            async for event in stream.noack().events():
                offsets.extend(record.offset for record in event.value.records)
                await during(app.batch_consumer, event.value)
                try:
                    app.batch_consumer.finish(event.value)
                except RuntimeError as error:
                    failure.set_exception(error)
                event.ack()

        await app.start()
        try:
            while not await asyncio.to_thread(deployment.cluster.has_handled, ends):
                with suppress(TimeoutError):
                    await asyncio.wait_for(asyncio.shield(failure), 0.1)
        finally:
            await app.stop()
        return offsets

    return lambda during=lambda *_: asyncio.sleep(0): asyncio.run(consume(during))


def test_a_seek_amid_the_fetches_of_a_batch_skips_no_record(consume, monkeypatch):
    fetch, move = faust_consumer.BatchConsumer._read_on, faust_consumer._Thread.move
    seeking, moved, may_return = [], threading.Event(), threading.Event()

    async def slow_move(thread, partition, offset):
        await move(thread, partition, offset)
        if seeking:
            moved.set()
            await asyncio.to_thread(may_return.wait, 10)

    async def overtaken_fetch(consumer, partitions, timeout):
        if not seeking:
            seeking.append(asyncio.create_task(consumer.perform_seek()))
            await asyncio.to_thread(moved.wait, 1)
            while not (fetched := await fetch(consumer, partitions, timeout)):
                pass
            return fetched
        if not may_return.is_set():
            may_return.set()
            await asyncio.wait(seeking, timeout=1)
        return await fetch(consumer, partitions, timeout)

    monkeypatch.setattr(faust_consumer._Thread, "move", slow_move)
    monkeypatch.setattr(faust_consumer.BatchConsumer, "_read_on", overtaken_fetch)
    assert set(consume()) == set(range(1, RECORDS))


def test_a_seek_while_the_agent_is_busy_is_no_fault(consume):
    rewound = []

    async def rewind_once(consumer, fetch):
        if fetch.follows and not rewound:
            rewound.append(fetch)
            await consumer.perform_seek()

    assert set(consume(rewind_once)) == set(range(1, RECORDS))
    assert rewound


def test_a_steady_flow_of_signals_does_not_hold_up_the_counts(deployment):
    """Whenever the agent has finished a batch, the consumer already knows of another signal."""
    settings, batches = deployment.settings, []

    async def consume():
        app, done = faust_consumer.batch_app(settings, deployment.cluster.embedded), asyncio.Event()

        @app.agent(app.topic(settings.topic("counts"), settings.topic("signals")))
        async def agent(stream):
            async for event in stream.noack().events():
                batches.append({record.topic for record in event.value.records})
                if len(batches) == 1:
                    await asyncio.to_thread(deployment.produce, [b"count"], partition=0)
                await asyncio.to_thread(deployment.produce, [b"signal"], "signals", partition=0)
                await asyncio.sleep(0.5)
                app.batch_consumer.finish(event.value)
                event.ack()
                if settings.topic("counts") in batches[-1] or len(batches) == 8:
                    done.set()

        await app.start()
        try:
            await done.wait()
        finally:
            await app.stop()

    deployment.produce([b"signal"], "signals", partition=0)
    asyncio.run(consume())
    assert settings.topic("counts") in set().union(*batches[:4])
