"""`hybridcast watch`."""

import math
import sys
import time
from collections.abc import Sequence
from contextlib import ExitStack, closing, suppress

import msgspec

from hybridcast.cli.console import note, result
from hybridcast.cli.display import record_line
from hybridcast_online.errors import HybridcastError
from streams.broker.preflight import greet_kafka
from streams.broker.resuming import ResumingSubscription
from streams.broker.subscriptions import Subscription
from streams.broker.topics import connect_kafka
from streams.records.types import RECORDS
from streams.schema_registry.client import SchemaRegistryError
from streams.schema_registry.reading import is_framed
from streams.settings import Settings
from streams.webhooks.client import Webhook
from streams.webhooks.forwarder import DIGEST_QUIET, DigestForwarder, Forwarder, resume
from streams.webhooks.selection import Selection

_REPEAT_SECONDS = 60  # How often a lasting outage is reported again.


def run(
    settings: Settings,
    topic: str,
    series: str | None,
    from_beginning: bool,
    as_json: bool,
    idle_exit: float | None,
    webhook: str | None,
    webhook_format: str | None,
    kinds: Sequence[str] = (),
    tags: Sequence[str] = (),
    webhook_interval: float | None = None,
    digest: bool = False,
    digest_wait: float | None = None,
) -> None:
    posting = {"--webhook-format": webhook_format, "--webhook-interval": webhook_interval, "--digest": digest or None}
    if webhook is None and (given := [flag for flag, value in posting.items() if value is not None]):
        raise HybridcastError(f"{given[0]} needs --webhook.")
    if digest_wait is not None and not digest:
        raise HybridcastError("--digest-wait needs --digest.")
    if webhook is not None and topic != "alerts":
        raise HybridcastError(f"--webhook posts alerts, not {topic}; use it with `watch alerts`.")
    if kinds and topic != "alerts":
        raise HybridcastError(f"--kind picks alerts, not {topic}; use it with `watch alerts`.")
    if tags and topic not in ("alerts", "forecasts"):
        raise HybridcastError(f"--tag picks alerts or forecasts; {topic} records have no tags.")
    selection, receiver = Selection(series, kinds, tags), None if webhook is None else Webhook(webhook)
    waiting = _RegistryWait(idle_exit)
    with connect_kafka(settings) as cluster, ExitStack() as stack, suppress(KeyboardInterrupt):
        subscription: Subscription | ResumingSubscription
        forwarder: Forwarder | None = None
        if receiver:
            subscription = stack.enter_context(
                closing(resume(cluster, receiver, selection, from_beginning, note, waiting))
            )
            options = subscription, receiver, webhook_format, idle_exit, note, webhook_interval
            forwarder = DigestForwarder(*options, digest_wait or DIGEST_QUIET) if digest else Forwarder(*options)
        else:
            subscription = stack.enter_context(closing(Subscription(cluster, topic, from_beginning, waiting)))
        note(f"Watching {settings.topic(topic)}.")
        heard, ending = time.monotonic(), False
        while not ending:
            quiet = True
            for key, value in subscription.poll(0.2):
                quiet = False
                name = (key or b"").decode(errors="replace")
                if selection.wants(name, value) and (forwarder is None or forwarder.forward(value)):
                    _show(topic, name, value, as_json)
            if not quiet:
                heard = time.monotonic()
            ending = quiet and idle_exit is not None and time.monotonic() - heard >= idle_exit
            for alert, value in forwarder.post_due(ending) if forwarder else ():
                _show(topic, alert.series, value, as_json)
        greet_kafka(settings)  # Raises if the silence was that of a broker which has gone.


class _RegistryWait:
    """Reports an outage of the schema registry, and ends the command once it has lasted for --idle-exit."""

    def __init__(self, idle_exit: float | None) -> None:
        self._patience = math.inf if idle_exit is None else idle_exit
        self._began = self._failed = self._noted = -math.inf

    def __call__(self, error: SchemaRegistryError) -> None:
        now = time.monotonic()
        if now - self._failed > _REPEAT_SECONDS:
            self._began = now
        self._failed = now
        if now - self._began >= self._patience:
            raise error
        if now - self._noted > _REPEAT_SECONDS:
            note(f"Waiting: {error}")
            self._noted = now


def _show(topic: str, series: str, value: bytes | None, as_json: bool) -> None:
    if value is None:
        (note if as_json else result)(f"The forecast of {series} is withdrawn.")
        return
    if is_framed(value):
        note("Skipped a record that no worker wrote, or whose schema is not in the registry.")
        return
    try:
        record = msgspec.json.decode(value, type=RECORDS[topic])
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        note(f"Skipped a record that no worker wrote: {error}.")
        return
    if as_json:
        sys.stdout.buffer.write(value + b"\n")  # As it came, with any fields of a newer worker.
        sys.stdout.buffer.flush()
    else:
        result(record_line(record))
