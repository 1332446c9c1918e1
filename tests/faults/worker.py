"""The real worker, which kills or freezes itself at a step of the order of effects when it finds an order to.

An order is a file in the folder FAULT_ORDERS, named after the step and holding a signal's name. The first worker to
reach the step takes it, by renaming it to its own process id.
"""

import asyncio
import os
import signal
from pathlib import Path

from hybridcast.cli.main import main
from streams.broker.faust_consumer import BatchConsumer
from streams.broker.producer import Publisher
from streams.storage.closer_state import CloserStore
from streams.storage.series_store import StateStore
from streams.worker import _Worker

STEPS = ("before-write", "amid-write", "before-produce", "amid-produce", "before-note", "before-commit", "after-commit")
AMID_CLOSING = "amid-closing"  # Verdicts are stored, and their alerts are not yet sent.


def ordered(step):
    return Path(os.environ["FAULT_ORDERS"], step).exists()


def reach(step):
    orders = Path(os.environ["FAULT_ORDERS"])
    try:
        taken = (orders / step).rename(orders / str(os.getpid()))
    except FileNotFoundError:
        return
    signal.raise_signal(signal.Signals[taken.read_text()])


def wrap(owner, name):
    def decorate(wrapper):
        original = getattr(owner, name)
        setattr(owner, name, lambda self, *arguments: wrapper(original, self, *arguments))

    return decorate


def plant_faults():
    @wrap(StateStore, "compare_and_set")
    def write(original, store, writes):
        if not writes:
            return {}
        reach("before-write")
        if not ordered("amid-write"):
            return original(store, writes)
        half = original(store, writes[::2])
        reach("amid-write")
        return half | original(store, writes[1::2])

    @wrap(Publisher, "publish")
    async def produce(original, publisher, outputs):
        if not any(output.topic == "forecasts" for output in outputs):
            return await original(publisher, outputs)
        reach("before-produce")
        if ordered("amid-produce"):
            await original(publisher, outputs[:1])
            reach("amid-produce")
        await original(publisher, outputs)
        return reach("before-note")

    @wrap(BatchConsumer, "_commit")
    async def commit(original, consumer, offsets):
        reach("before-commit")
        committed = await original(consumer, offsets)
        reach("after-commit")
        return committed


def plant_closer_fault():
    @wrap(CloserStore, "replace")
    def store_verdicts(original, store, old, new):
        stored = original(store, old, new)
        if stored and new.unsent:
            reach(AMID_CLOSING)
        return stored


def commit_too_early():
    """Take step 4 before step 1, which is the mistake that a fault run has to catch."""

    @wrap(_Worker, "_handle")
    async def handle(original, worker, fetch):
        await asyncio.to_thread(worker._checkpoint.advance, {}, fetch.logs)
        worker._consumer.finish(fetch)
        while worker._consumer._uncommitted:
            await worker._consumer.commit()
        await original(worker, fetch)


if __name__ == "__main__":
    plant_faults()
    plant_closer_fault()
    if os.environ.get("FAULT_COMMIT_TOO_EARLY"):
        commit_too_early()
    main()
