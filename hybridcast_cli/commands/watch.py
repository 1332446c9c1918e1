"""`hybridcast watch`."""

import sys
import time
from contextlib import closing, suppress
from fnmatch import fnmatchcase

import msgspec

from hybridcast_cli.console import note, result
from hybridcast_cli.display import describe
from streams.greeting import greet_kafka
from streams.records import RECORDS
from streams.settings import Settings
from streams.subscribing import Subscription
from streams.topics import connect_kafka


def run(
    settings: Settings, topic: str, series: str | None, from_beginning: bool, as_json: bool, idle_exit: float | None
) -> None:
    with (
        connect_kafka(settings) as cluster,
        closing(Subscription(cluster, topic, from_beginning)) as subscription,
        suppress(KeyboardInterrupt),
    ):
        note(f"Watching {settings.topic(topic)}.")
        heard = time.monotonic()
        while idle_exit is None or time.monotonic() - heard < idle_exit:
            for key, value in subscription.poll(0.2):
                name = (key or b"").decode(errors="replace")
                if series is None or name == series or fnmatchcase(name, series):
                    _show(topic, name, value, as_json)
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
        result(describe(record))
