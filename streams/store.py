"""Series state in Redis. Each series is one hash, and no command touches two."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple, cast

import msgspec
import redis
from redis.backoff import ExponentialBackoff
from redis.retry import Retry

from hybridcast_online.errors import HybridcastError, quoted
from hybridcast_online.periods import Grid
from hybridcast_online.spec import Spec
from hybridcast_online.state import SeriesState, decode_state
from streams.settings import Settings

log = logging.getLogger(__name__)

_COMPARE_AND_SET = """
if (redis.call('HGET', KEYS[1], 'version') or '0') ~= ARGV[1] then return 0 end
redis.call('HSET', KEYS[1], 'state', ARGV[2], 'unsent', ARGV[3])
redis.call('HINCRBY', KEYS[1], 'version', 1)
return 1
"""
_NOTE_SENT = """
if redis.call('HGET', KEYS[1], 'version') ~= ARGV[1] then return 0 end
redis.call('HSET', KEYS[1], 'unsent', '0')
return 1
"""
_PAGE = 500


class Stored(NamedTuple):
    """A series' encoded state. `version` counts the writes, from 0 for a series that has none."""

    series: str
    version: int
    data: bytes | None
    unsent: bool  # Whether the broker has yet to acknowledge this state's outputs.

    def state(self) -> SeriesState:
        if self.data is None:
            return SeriesState(self.series)
        state = decode_state(self.data)
        if not self.unsent:
            state.unsent = []
        return state


@contextmanager
def connect_redis(settings: Settings) -> Iterator[redis.Redis]:
    """A client that has been seen to work. An error of Redis that ends the block becomes one sentence."""
    try:
        retry = Retry(ExponentialBackoff(cap=0.5, base=0.05), 2)
        client = redis.Redis.from_url(settings.redis, socket_connect_timeout=3, socket_timeout=10, retry=retry)
        client.connection_pool.make_connection()  # Does not connect, but refuses an unknown option in the URL.
    except (ValueError, TypeError):
        raise HybridcastError("The setting redis (HYBRIDCAST_REDIS) is not a URL like redis://host:6379/0.") from None
    try:
        with client:
            client.ping()
            yield client
    except redis.RedisError as error:
        cause = str(error).rstrip(".")
        raise HybridcastError(f"Cannot use Redis at {settings.redis_address} (HYBRIDCAST_REDIS): {cause}.") from None


class StateStore:
    def __init__(self, client: redis.Redis, prefix: str) -> None:
        self._client = client
        self._series = f"{prefix}:series:"
        self._deployment = f"{prefix}:deployment"
        self._compare_and_set = client.register_script(_COMPARE_AND_SET)
        self._note_sent = client.register_script(_NOTE_SENT)

    def load(self, series: Sequence[str]) -> list[Stored]:
        pipe = self._client.pipeline(transaction=False)
        for name in series:
            pipe.hmget(self._series + name, ["version", "state", "unsent"])
        return [
            Stored(name, int(version or 0), data, unsent == b"1")
            for name, (version, data, unsent) in zip(series, pipe.execute(), strict=True)
        ]

    def compare_and_set(self, writes: Sequence[Stored]) -> list[bool]:
        """Store each as the successor of its `version`; False where another writer has been first."""
        return self._run(self._compare_and_set, [(w.series, w.version, w.data, int(w.unsent)) for w in writes])

    def note_sent(self, versions: dict[str, int]) -> list[str]:
        """Note that the outputs of these versions were acknowledged; return the series that have moved on since."""
        noted = self._run(self._note_sent, list(versions.items()))
        return [series for series, done in zip(versions, noted, strict=True) if not done]

    def page(self, cursor: int) -> tuple[int, list[str]]:
        """Some series, and the cursor of the next page. A walk starts and ends at 0, and may repeat a series."""
        cursor, keys = self._client.scan(cursor, match=self._series + "*", count=_PAGE)
        return cursor, [key.decode()[len(self._series) :] for key in cast(list[bytes], keys)]

    def states(self) -> Iterator[SeriesState]:
        """Every state that can be read, once."""
        cursor, seen = 0, set[str]()
        while True:
            cursor, series = self.page(cursor)
            for stored in self.load(list(set(series) - seen)):
                try:
                    yield stored.state()
                except HybridcastError as error:
                    log.error("Skipping %s: %s", quoted(stored.series), error)
            seen.update(series)
            if not cursor:
                return

    def spec(self) -> Spec | None:
        """What the stored states were made for; None before a worker has run."""
        stored = self._client.get(self._deployment)
        if stored is None:
            return None
        try:
            fields = msgspec.json.decode(stored)
            return Spec(
                Grid(fields["frequency"], fields["weekday"]), fields["horizon"], fields["season"], fields["window"]
            )
        except (msgspec.DecodeError, KeyError, TypeError):
            raise HybridcastError(f"The Redis key {self._deployment} is damaged.") from None

    def claim(self, spec: Spec) -> None:
        """Record the spec, or refuse it if the stored states were made for another: their periods would be misread."""
        self._client.set(self._deployment, msgspec.json.encode(_fields(spec)), nx=True)
        for name, stored in _fields(self.spec() or spec).items():
            if stored != (wanted := _fields(spec)[name]):
                raise HybridcastError(
                    f"The state in Redis has the {name} {stored}, not {wanted}; "
                    f"set HYBRIDCAST_{name.upper()} to match, or use another HYBRIDCAST_PREFIX."
                )

    def _run(self, script: Any, calls: Sequence[tuple[Any, ...]]) -> list[bool]:
        pipe = self._client.pipeline(transaction=False)
        for series, *arguments in calls:
            script(keys=[self._series + series], args=arguments, client=pipe)
        return [bool(result) for result in pipe.execute()]


def _fields(spec: Spec) -> dict[str, str | int]:
    grid = {"frequency": spec.grid.frequency, "weekday": spec.grid.weekday}
    return {**grid, "horizon": spec.horizon, "season": spec.season, "window": spec.window}


def deployed_spec(client: redis.Redis, settings: Settings) -> Spec:
    """What the workers forecast, or will once they start with these settings."""
    return StateStore(client, settings.prefix).spec() or settings.spec
