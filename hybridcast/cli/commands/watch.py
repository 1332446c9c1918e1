"""`hybridcast watch`."""

import sys
import time
from contextlib import ExitStack, closing, suppress
from fnmatch import fnmatchcase

import msgspec

from hybridcast.cli.console import note, result
from hybridcast.cli.display import record_line
from hybridcast_online.errors import HybridcastError
from streams.broker.preflight import greet_kafka
from streams.broker.resuming import ResumingSubscription
from streams.broker.subscriptions import Subscription
from streams.broker.topics import connect_kafka
from streams.records.types import RECORDS
from streams.settings import Settings
from streams.webhooks.client import Webhook
from streams.webhooks.forwarder import Forwarder, resume


def run(
    settings: Settings,
    topic: str,
    series: str | None,
    from_beginning: bool,
    as_json: bool,
    idle_exit: float | None,
    webhook: str | None,
    webhook_format: str | None,
) -> None:
    if webhook is None and webhook_format:
        raise HybridcastError("--webhook-format needs --webhook.")
    if webhook is not None and topic != "alerts":
        raise HybridcastError(f"--webhook posts alerts, not {topic}; use it with `watch alerts`.")
    receiver = None if webhook is None else Webhook(webhook)
    with connect_kafka(settings) as cluster, ExitStack() as stack, suppress(KeyboardInterrupt):
        subscription: Subscription | ResumingSubscription
        forwarder = None
        if receiver:
            subscription = stack.enter_context(closing(resume(cluster, receiver, series, from_beginning, note)))
            forwarder = Forwarder(subscription, receiver, webhook_format, idle_exit, note)
        else:
            subscription = stack.enter_context(closing(Subscription(cluster, topic, from_beginning)))
        note(f"Watching {settings.topic(topic)}.")
        heard = time.monotonic()
        while idle_exit is None or time.monotonic() - heard < idle_exit:
            quiet = True
            for key, value in subscription.poll(0.2):
                quiet = False
                name = (key or b"").decode(errors="replace")
                wanted = series is None or name == series or fnmatchcase(name, series)
                if wanted and (forwarder is None or forwarder.forward(value)):
                    _show(topic, name, value, as_json)
            if not quiet:
                heard = time.monotonic()
        greet_kafka(settings)  # Raises if the silence was that of a broker which has gone.


def _show(topic: str, series: str, value: bytes | None, as_json: bool) -> None:
    if value is None:
        (note if as_json else result)(f"The forecast of {series} is withdrawn.")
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
